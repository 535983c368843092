"""A sound file that is past a limit is told so, and is not called damaged."""

from pathlib import Path

import nibabel as nib
import pydicom
import pytest
from dicom_factory import VOXELS, grid, mosaic, series, write
from format_support import DATA, meta, nrrd

from anisodiff import io
from anisodiff.core.errors import ScanError
from anisodiff.io import limits

JPEG = Path(pydicom.__file__).parent / "data/test_files/MR_small_jp2klossless.dcm"


def nifti(folder):
    nib.save(nib.Nifti1Image(VOXELS, None), folder / "a.nii")
    return folder / "a.nii"


def slice_files(folder, names):
    for z in range(3):
        (folder / f"s{z}.raw").write_bytes(DATA[..., z].tobytes("F"))
    return meta(folder / "a.mhd", b"", ElementDataFile=names)


@pytest.mark.parametrize(
    ("limit", "value", "make"),
    [
        ("MAX_VOXELS", 10, nifti),
        ("MAX_DATA_OFFSET", 10, nifti),
        ("MAX_TEXT_BYTES", 40, lambda folder: nrrd(folder / "a.nrrd")),
        ("MAX_TEXT_BYTES", 40, lambda folder: meta(folder / "a.mha")),
        ("MAX_DATA_FILES", 2, lambda folder: slice_files(folder, "s%d.raw 0 2 1")),
        ("MAX_DATA_FILES", 2, lambda folder: slice_files(folder, "LIST\ns0.raw\ns1.raw\ns2.raw")),
        ("MAX_FILES", 2, lambda folder: write(folder, series())),
        ("MAX_SLICE_PIXELS", 10, lambda folder: write(folder, series())),
        ("MAX_HEADER_BYTES", 100, lambda folder: write(folder, series())),
        ("MAX_TILES", 4, lambda folder: write(folder, [mosaic()])),
        ("MAX_TILES", 4, lambda folder: write(folder, [grid()])),
        ("MAX_DECODING_SECONDS", 0, lambda _: JPEG),
    ],
)
def test_the_limit_is_named(tmp_path, monkeypatch, limit, value, make):
    path = make(tmp_path)
    io.load(path)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ScanError, match="the limit of") as caught:
        io.load(path)
    assert not any(word in str(caught.value) for word in ("damage", "again", "invalid"))


def test_the_table_of_series_says_so_too(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SLICE_PIXELS", 10)
    assert [info.note for info in io.list_series(write(tmp_path, series()))] == ["over a limit"]
