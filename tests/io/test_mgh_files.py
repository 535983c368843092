"""FreeSurfer's files, held to nibabel."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from format_support import AFFINE, DATA, SERIES

from anisodiff import io
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.labels import label_warnings


def patched(path, offset, content):
    whole = bytearray(nib.MGHImage(DATA, AFFINE).to_bytes())
    whole[offset : offset + len(content)] = content
    path.write_bytes(whole)
    return path


@pytest.mark.parametrize("ending", [".mgz", ".mgh"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "f4"])
def test_what_nibabel_writes_comes_back_to_it(tmp_path, ending, dtype):
    image = nib.MGHImage(SERIES.astype(dtype), AFFINE)
    image.header["tr"], image.header["te"] = 2300, 3
    nib.save(image, tmp_path / f"a{ending}")
    volume = io.load(tmp_path / f"a{ending}")
    np.testing.assert_array_equal(volume.data, SERIES)
    np.testing.assert_allclose(volume.affine, AFFINE, atol=1e-5)
    assert volume.time_step == 2.3
    io.save(volume, tmp_path / f"b{ending}", dtype="input")
    assert nib.load(tmp_path / f"b{ending}").to_bytes() == image.to_bytes()


def test_a_file_that_freesurfer_wrote(tmp_path):
    path = Path(nib.__file__).parent / "tests" / "data" / "test.mgz"
    volume, image = io.load(path), nib.load(path)
    np.testing.assert_array_equal(volume.data, image.get_fdata())
    np.testing.assert_allclose(volume.affine, image.affine, atol=1e-5)
    io.save(volume, tmp_path / "a.mgh")
    written, original = (tmp_path / "a.mgh").read_bytes(), gzip.decompress(path.read_bytes())
    assert original[284:].startswith(written[284:])
    assert len(written) == 284 + 4 * volume.data.size + 20 < len(original)  # no tags, with paths


def test_a_volume_from_elsewhere_is_placed_and_timed(tmp_path):
    io.save(Volume(SERIES, AFFINE, time_step=0.8), tmp_path / "a.mgz")
    image = nib.load(tmp_path / "a.mgz")
    np.testing.assert_allclose(image.affine, AFFINE, atol=1e-5)
    np.testing.assert_array_equal(image.dataobj, SERIES)
    assert image.header["tr"] == 800


@pytest.mark.parametrize("ending", [".mgz", ".nrrd", ".mha"])
@pytest.mark.parametrize(("slope", "kept"), [(1, "int16"), (0.25, "float32"), (1000, "float32")])
def test_a_format_that_cannot_scale_keeps_the_intensities(tmp_path, ending, slope, kept):
    image = nib.Nifti1Image(DATA.astype("u2"), AFFINE)
    image.header.set_slope_inter(slope, -1024)
    nib.save(image, tmp_path / "a.nii")
    io.save(io.load(tmp_path / "a.nii"), tmp_path / f"b{ending}", dtype="input")
    result = io.load(tmp_path / f"b{ending}")
    np.testing.assert_array_equal(result.data, DATA * float(slope) - 1024)
    assert result.source.storage.dtype.name == kept


@pytest.mark.parametrize("shape", [(5, 1, 1), (4, 3, 1), (4, 3, 2, 1), (1, 1, 1, 3)])
def test_axes_of_one_voxel_keep_their_place(tmp_path, shape):
    data = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    io.save(Volume(data, AFFINE), tmp_path / "a.mgz")
    volume = io.load(tmp_path / "a.mgz")
    np.testing.assert_array_equal(volume.data.reshape(shape), data)
    np.testing.assert_allclose(volume.affine, AFFINE, atol=1e-5)


def test_a_file_that_is_not_placed_is_coronal_with_a_warning(tmp_path):
    volume = io.load(patched(tmp_path / "a.mgh", 28, bytes(2)))
    assert nib.aff2axcodes(volume.affine) == ("L", "I", "A")
    assert "no orientation" in volume.warnings[0]


def test_a_declared_label_map(tmp_path):
    assert label_warnings(io.load(patched(tmp_path / "a.mgh", 2, b"\1")))


@pytest.mark.parametrize(
    ("offset", "content", "cause"),
    [
        (0, b"<html>", "no MGH header"),
        (2, b"\3", "warp"),
        (4, (10**7).to_bytes(4, "big"), "truncated"),
        (4, bytes(4), "dimensions"),
        (23, b"\x09", "voxel type"),
        (30, bytes(4), "voxel sizes"),
    ],
)
def test_refusals_of_mgh_name_their_cause(tmp_path, offset, content, cause):
    path = patched(tmp_path / "a.mgz", offset, content)
    for whole in (path.read_bytes(), gzip.compress(path.read_bytes())):
        path.write_bytes(whole)
        with pytest.raises(ScanError, match=cause):
            io.load(path)
