"""Cut and corrupted files give a volume or one clear error, quietly and in little memory."""

import gzip
import os
import shutil
import tracemalloc
from contextlib import suppress
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_factory import VOXELS, affine, assert_refused, enhanced, mosaic, series, write
from pydicom import uid
from pydicom.encaps import encapsulate, get_frame

from anisodiff import io
from anisodiff.core.errors import ScanError
from anisodiff.io.formats.dicom import check_writable, pixels

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = 50
PYDICOM_FILES = Path(pydicom.__file__).parent / "data" / "test_files"


def corruptions(content, rounds=ROUNDS):
    random = np.random.default_rng(len(content) // 1000)
    for _ in range(rounds):
        changed = bytearray(content)
        for _ in range(random.integers(1, 4)):
            at, length = random.integers(len(changed) + 1), random.choice([1, 1, 2, 4, 40])
            patch = (random.bytes(length), b"\xff" * length, bytes(length), b"")[random.integers(4)]
            changed[at : at + length] = patch
        yield bytes(changed[: random.integers(len(changed))] if random.random() < 0.15 else changed)


def rewrite(path, content):
    """As a new file, since ext4 waits for the disk when an old one is overwritten."""
    path.unlink(missing_ok=True)
    path.write_bytes(content)


def survives(path, **options):
    """The volume, or None after a clear error."""
    try:
        volume = io.load(path, **options)
    except ScanError as error:
        message = str(error)
    else:
        assert np.isfinite(volume.affine).all()
        return volume
    assert path.name in message
    assert "Traceback" not in message
    assert "Subject" not in message
    return None


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
def test_corrupt_nifti_headers(tmp_path, kind):
    image = kind(VOXELS[:3, :3], affine())
    image.set_qform(affine(), 1)
    refusals = 0
    for content in corruptions(image.to_bytes()):
        rewrite(tmp_path / "a.nii", content)
        if volume := survives(tmp_path / "a.nii"):
            io.save(volume, tmp_path / "b.nii", dtype="input")
        refusals += volume is None
    assert 0 < refusals < ROUNDS


def test_corrupt_gzip_is_never_misread(tmp_path):
    for content in corruptions(
        gzip.compress(nib.Nifti1Image(VOXELS, affine()).to_bytes(), mtime=0)
    ):
        rewrite(tmp_path / "a.nii.gz", content)
        if volume := survives(tmp_path / "a.nii.gz"):
            np.testing.assert_array_equal(volume.data, VOXELS)


def steady(images, syntax=uid.ExplicitVRLittleEndian):
    """With fixed UIDs, so that each run corrupts the same bytes."""
    for number, image in enumerate(images):
        image.SOPInstanceUID = f"1.2.5.{10**number}"
        if syntax == uid.RLELossless:
            image.compress(syntax, generate_instance_uid=False)
        image.file_meta.TransferSyntaxUID = syntax
    return images


@pytest.mark.parametrize(
    "make",
    [
        lambda: steady(series()[:3]),
        lambda: steady(series()[:3], uid.ImplicitVRLittleEndian),
        lambda: steady(series()[:1], uid.DeflatedExplicitVRLittleEndian),
        lambda: steady(series()[:1], uid.RLELossless),
        lambda: steady([enhanced(series())]),
        lambda: steady([mosaic()]),
    ],
    ids=["explicit", "implicit", "deflated", "rle", "enhanced", "mosaic"],
)
@pytest.mark.slow
def test_corrupt_dicom(tmp_path, make, capfd):
    path = max(write(tmp_path, make()).iterdir())
    count = len(io.load(tmp_path).files)
    for content in corruptions(path.read_bytes()):
        rewrite(path, content)
        if volume := survives(tmp_path):
            assert len(volume.files) == count
            with suppress(ScanError):
                check_writable(volume)
    assert capfd.readouterr() == ("", "")


def test_corrupt_zip_is_never_misread(tmp_path):
    folder = write(tmp_path / "s", steady(series()[:3]))
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))
    path = Path(shutil.make_archive(tmp_path / "scan", "zip", folder))
    for content in corruptions(path.read_bytes()):
        rewrite(path, content)
        if volume := survives(path):
            np.testing.assert_array_equal(volume.data, VOXELS[:, :, :3])


def test_a_zip_index_that_hides_files_is_refused(tmp_path):
    path = Path(shutil.make_archive(tmp_path / "scan", "zip", write(tmp_path / "s", series())))
    content = bytearray(path.read_bytes())
    comment_length = content.index(b"PK\1\2") + 32
    content[comment_length : comment_length + 2] = b"\xff\xff"
    path.write_bytes(content)
    assert_refused(path, "zip is truncated or damaged")


@pytest.mark.parametrize("name", ["s1.dcm", "IM1"])
def test_an_end_slice_cut_anywhere_never_shrinks_the_series(tmp_path, name):
    write(tmp_path, steady(series()[:2]))
    (tmp_path / "s0.dcm").rename(tmp_path / name.replace("1", "0"))
    path = (tmp_path / "s1.dcm").rename(tmp_path / name)
    content = path.read_bytes()
    for length in range(0, len(content), 3 if name == "IM1" else 13):
        rewrite(path, content[:length])
        assert_refused(tmp_path, name)


@pytest.mark.parametrize("start", [0, 132, 400])
def test_a_file_of_zeros_is_refused_in_little_memory(tmp_path, start):
    path = write(tmp_path, steady(series())) / "s4.dcm"
    os.truncate(path, start)
    os.truncate(path, 2**30)
    tracemalloc.start()
    assert_refused(tmp_path, "s4.dcm")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize(
    "name", ["JPGExtended.dcm", "MR_small_jpeg_ls_lossless.dcm", "MR_small_jp2klossless.dcm"]
)
@pytest.mark.slow
def test_corrupt_jpeg_streams_neither_print_nor_abort(tmp_path, name, capfd):
    image = pydicom.dcmread(PYDICOM_FILES / name)
    image.ImagePositionPatient, image.ImageOrientationPatient = [0, 0, 0], [1, 0, 0, 0, 1, 0]
    frame = get_frame(image.PixelData, 0)
    for head in corruptions(frame[:200], 4):
        image.PixelData = encapsulate([head + frame[200:]])
        survives(write(tmp_path, [image]))
    image.PixelData = encapsulate([frame[: len(frame) // 2] + b"\xff\xd9"])
    assert_refused(write(tmp_path, [image]), "s0.dcm.*damaged")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("MR_small_RLE.dcm", {"Columns": 32}),
        ("MR_small_jp2klossless.dcm", {"Columns": 32, "Rows": 128}),
        ("MR_small_jpeg_ls_lossless.dcm", {"Columns": 32, "Rows": 128}),
        ("MR_small_jpeg_ls_lossless.dcm", {"BitsAllocated": 8, "BitsStored": 8}),
        ("MR_small.dcm", {"Columns": 32}),
    ],
)
def test_pixels_that_do_not_fit_their_header(tmp_path, name, change):
    image = pydicom.dcmread(PYDICOM_FILES / name)
    image.update(change)
    assert_refused(write(tmp_path, [image]), "size")


def test_a_decoder_that_dies_gives_one_error(monkeypatch):
    start = pixels.Decoder._start

    def dead(decoder):
        child = start(decoder)
        child.kill()
        return child

    monkeypatch.setattr(pixels.Decoder, "_start", dead)
    assert_refused(PYDICOM_FILES / "MR_small_jp2klossless.dcm", "damaged")
