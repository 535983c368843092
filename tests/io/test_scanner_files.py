"""Files that scanners and other programs wrote, against other readers."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_factory import assert_refused, item

from anisodiff import io

pytestmark = pytest.mark.filterwarnings("ignore")

PYDICOM_FILES = Path(pydicom.__file__).parent / "data" / "test_files"
NIBABEL_FILES = Path(nib.__file__).parent
REFUSED = {
    "MR_truncated.dcm": "truncated",
    "0.dcm": "mosaic",
    "1.dcm": "mosaic",
    "csa_slice_norm.dcm": "no pixel data",
}


def dataset_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return pydicom.dcmread(file, force=True)


def installed_images():
    for path in sorted([*PYDICOM_FILES.rglob("*"), *NIBABEL_FILES.rglob("*.dcm*")]):
        if (path.is_file() and path.suffix in ("", ".dcm")) or path.name.endswith(".dcm.gz"):
            dataset = dataset_of(path)
            if dataset.get("Modality") in ("MR", "CT"):
                yield path, dataset


@pytest.mark.slow
def test_every_installed_mr_and_ct_image():
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    opened = 0
    for path, dataset in installed_images():
        if path.name in REFUSED or "PixelData" not in dataset:
            assert_refused(path, REFUSED.get(path.name, "no pixel data"))
            continue
        volume, wrapper = io.load(path), wrapper_from_data(dataset)
        wrapper.rotation_matrix = np.column_stack(  # nibabel's own refuses rounded cosines
            [wrapper.image_orient_patient[:, ::-1], wrapper.slice_normal]
        )
        theirs = np.atleast_3d(wrapper.get_data()).swapaxes(0, 1)
        places = np.diag([-1, -1, 1, 1]) @ wrapper.affine[:, [1, 0, 2, 3]]
        if theirs.shape[2] > 1 and places[:3, 2] @ volume.affine[:3, 2] < 0:
            theirs, places[:, 3] = theirs[:, :, ::-1], places @ (0, 0, theirs.shape[2] - 1, 1)
            places[:, 2] *= -1
        np.testing.assert_allclose(volume.data, theirs, rtol=1e-6, err_msg=path.name)
        columns = [0, 1, 3] if theirs.shape[2] == 1 else [0, 1, 2, 3]
        np.testing.assert_allclose(volume.affine[:, columns], places[:, columns], atol=2e-3)
        opened += 1
    assert opened >= 40


def test_twelve_bit_lossy_jpeg(tmp_path):
    dataset = pydicom.dcmread(PYDICOM_FILES / "JPGExtended.dcm")
    dataset.update(item(ImagePositionPatient=[0, 0, 0], ImageOrientationPatient=[1, 0, 0, 0, 1, 0]))
    dataset.save_as(tmp_path / "a.dcm")
    theirs = sitk.GetArrayFromImage(sitk.ReadImage(PYDICOM_FILES / "JPGExtended.dcm"))
    np.testing.assert_array_equal(io.load(tmp_path / "a.dcm").data, theirs.T)


def test_a_folder_with_a_dicomdir():
    assert io.load(PYDICOM_FILES / "dicomdirtests", series="5").data.shape == (16, 16, 5)


def test_scanner_series_match_other_converters(real_data):
    references = sorted((real_data / "dicom_expected").glob("*.nii.gz"))
    assert references
    for reference in references:
        volume = io.load(real_data / "dicom" / reference.name.removesuffix(".nii.gz"))
        ours = nib.as_closest_canonical(nib.Nifti1Image(volume.data, volume.affine))
        theirs = nib.as_closest_canonical(nib.load(reference))
        np.testing.assert_allclose(ours.get_fdata(), theirs.get_fdata(), rtol=1e-6, atol=1e-5)
        np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("ct_uneven_slices", "uneven"), ("mixed_orientation", "orientations"), ("rgb", "colour")],
)
def test_irregular_scanner_series_are_refused(real_data, name, cause):
    assert_refused(real_data / "dicom" / name, cause)
