"""Saving one volume, whole or not at all."""

import warnings
from pathlib import Path

from anisodiff.core.arrays import BoolArray
from anisodiff.core.checks import as_mask
from anisodiff.core.errors import AnisodiffWarning, ParameterError, ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.atomic import Outputs, StrPath
from anisodiff.io.registry import FORMATS, Format, format_named, format_to_write
from anisodiff.io.sidecars.writing import sidecars_for
from anisodiff.io.sources import Components, FileSource, components_of


def save(volume: Volume, path: StrPath, *, format: str = "nifti", dtype: str = "float32") -> None:
    """Write a volume, making its parent folders. Its own input is never replaced.

    The .bval, .bvec and JSON files that it was read with are written beside it. So is the
    gradient table of a DICOM diffusion series.

    Parameters
    ----------
    volume
        The voxels and their header, as from `load` and `Volume.with_data`.
    path
        A file whose ending picks the format: `.nii`, `.nii.gz`, `.nrrd`, `.nhdr`, `.mha`,
        `.mhd`, `.mgz` or `.mgh`. Or a folder, for DICOM.
    format
        `dicom` for a new series in the study that the volume was read from. A file's ending
        overrides the default, and must agree with `nrrd`, `mha` or `mgz`.
    dtype
        `float32`, or `input` to round and clip to the input's type and scaling.
    """
    path = Path(path)
    chosen = format_to_write(path, None if format == "nifti" and format_named(path) else format)
    if dtype not in ("float32", "input"):
        raise ParameterError(f"dtype must be float32 or input, not {dtype!r}.")
    check_holds(chosen, volume)
    if volume.phase is not None:
        lost = "only the magnitude is saved. For the phase, save volume.with_data(volume.phase)"
        warnings.warn(lost, AnisodiffWarning, stacklevel=2)
    beside = volume.source.sidecars.files if isinstance(volume.source, FileSource) else ()
    with Outputs(protected=(*volume.files, *beside)) as outputs:
        for sidecar, text in ({} if chosen.writes_folders else sidecars_for(volume, path)).items():
            outputs.stage(sidecar).write_bytes(text)
        staged = outputs.stage(path, is_folder=chosen.writes_folders)
        chosen.codec.write(volume, staged, dtype=dtype, description="anisodiff")


def write_mask(
    chosen: Format, volume: Volume, mask: BoolArray, path: Path, description: str = ""
) -> None:
    """Write a 3D or 4D mask on the grid of `volume`. Only DICOM has room for the description."""
    mask = as_mask(mask, volume.data.shape)
    if chosen.writes_folders:
        from anisodiff.io.formats import dicom

        dicom.write_mask(volume, mask, path, description)
    else:
        chosen.codec.write(volume, path, dtype="uint8", description="anisodiff mask", mask=mask)


def check_holds(chosen: Format, volume: Volume) -> None:
    """Raise ScanError if the format would turn a vector image into something else."""
    components, source = components_of(volume), volume.source
    if not isinstance(source, FileSource) or source.format == chosen.name:
        return
    own = FORMATS[source.format]
    advice = f"Write {own.title}, with the ending {own.endings[0]} or --format {own.name}."
    if components is Components.NATIVE:
        raise ScanError(
            "The voxels are tensors or displacements, whose order and signs mean something "
            f"else in {chosen.title}. {advice}"
        )
    if components is Components.VECTOR and not chosen.holds_vectors:
        raise ScanError(f"The voxels are vectors, which {chosen.title} cannot hold. {advice}")
