"""Writing a phantom, with its truth."""

from functools import partial
from pathlib import Path

from anisodiff.core.volume import Volume
from anisodiff.evaluation.phantoms import Phantom
from anisodiff.io.atomic import Outputs
from anisodiff.io.registry import data_files
from anisodiff.io.saving import write_mask
from anisodiff.pipeline.names import Names


def write_phantom(phantom: Phantom, names: Names, seed: int) -> list[Path]:
    """Write the noisy volume, the clean one and the true mask, and return their paths.

    The last two are never DICOM, which cannot hold them exactly.
    """
    exact = Names.after(names.stem, "nifti") if names.format.writes_folders else names
    clean, truth, codec = exact.volume("clean"), exact.volume("truth"), exact.format.codec
    volume = Volume(phantom.noisy, phantom.affine)
    write = partial(codec.write, dtype="float32", description="anisodiff")
    with Outputs() as outputs:
        write(volume.with_data(phantom.clean), outputs.stage(clean))
        write_mask(exact.format, volume, phantom.truth, outputs.stage(truth))
        if names.format.writes_folders:
            from anisodiff.io.formats import dicom

            dicom.write_new_series(volume, outputs.stage(names.main, is_folder=True), seed=seed)
        else:
            write(volume, outputs.stage(names.main))
    written = (names.main, clean, truth)
    return [each for path in written for each in (path, *data_files(path))]
