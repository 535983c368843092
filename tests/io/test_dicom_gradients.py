"""Gradient tables from DICOM, against the directions that were put in and against dcm2niix."""

import gzip
import re
import shutil
import subprocess
import sys
from pathlib import Path

import diffusion_factory as make
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from dicom_factory import VOXELS, series, write
from diffusion_factory import DIRECTIONS, PLANES, VALUES, private, weighted
from pydicom import uid

from anisodiff import io

IN_PATIENT_AXES = (
    make.standard,
    make.siemens,
    make.siemens_csa,
    make.philips,
    make.ge_with_standard_directions,
)
IN_OWN_AXES = (make.ge, make.ge_by_rows, make.ge_without_creators, make.united_imaging)


def table(scan):
    """The b-values, and the directions in LPS, by FSL's rule for the files beside a NIfTI."""
    axes = nib.load(scan).affine[:3, :3]
    vectors = np.loadtxt(scan.with_suffix(".bvec"), ndmin=2)
    vectors[0] *= -np.sign(np.linalg.det(axes))
    in_ras = axes / np.linalg.norm(axes, axis=0) @ vectors
    return np.loadtxt(scan.with_suffix(".bval"), ndmin=1), in_ras.T * (-1, -1, 1)


def ours(folder, **options):
    io.save(io.load(folder, **options), folder.parent / "ours.nii")
    return folder.parent / "ours.nii"


def theirs(folder):
    program = shutil.which("dcm2niix", path=Path(sys.executable).parent) or shutil.which("dcm2niix")
    if not program:
        pytest.skip("dcm2niix is not installed")
    name = f"{folder.name}_theirs"
    subprocess.run([program, "-p", "n", "-f", name, "-o", folder.parent, folder], check=True)
    return folder.parent / f"{name}.nii"


def assert_table(scan, values=VALUES, directions=DIRECTIONS):
    found = table(scan)
    np.testing.assert_allclose(found[0], values)
    np.testing.assert_allclose(found[1], directions, atol=1e-4)


def assert_as_dcm2niix(folder):
    scans = ours(folder), theirs(folder)
    assert_table(scans[0], *table(scans[1]))
    np.testing.assert_array_equal(
        *(nib.as_closest_canonical(nib.load(scan)).get_fdata() for scan in scans)
    )


@pytest.mark.parametrize("vendor", IN_PATIENT_AXES)
@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_directions_in_the_patient_are_kept(tmp_path, vendor, syntax):
    images = weighted(vendor)
    for image in images:
        image.file_meta.TransferSyntaxUID = syntax
    assert_table(ours(write(tmp_path / "in", images)))


@pytest.mark.slow
@pytest.mark.parametrize("vendor", IN_PATIENT_AXES + IN_OWN_AXES)
@pytest.mark.parametrize("plane", PLANES)
@pytest.mark.parametrize("sense", [1, -1])
def test_the_table_is_that_of_dcm2niix(tmp_path, vendor, plane, sense):
    assert_as_dcm2niix(write(tmp_path / "in", weighted(vendor, plane, sense=sense)))


@pytest.mark.parametrize("plane", ["oblique", "sagittal", "coronal"])
def test_an_enhanced_file(tmp_path, plane):
    folder = write(tmp_path / "in", [make.as_enhanced(weighted(make.standard, plane))])
    assert_table(ours(folder))
    assert_as_dcm2niix(folder)


def test_real_siemens_mosaics(tmp_path):
    (tmp_path / "in").mkdir()
    for path in (Path(nib.__file__).parent / "nicom/tests/data").glob("siemens_dwi_*.dcm.gz"):
        (tmp_path / "in" / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    assert_as_dcm2niix(tmp_path / "in")
    assert_table(tmp_path / "ours.nii", (0, 1000), [(0, 0, 0), (0.99997, 0.00505, -0.00505)])


def test_a_b_matrix_gives_the_direction(tmp_path):
    def by_matrix(image, b, direction, _):
        matrix = (b * np.outer(direction, direction))[np.triu_indices(3)].tolist()
        private(image, 0x0019, "SIEMENS MR HEADER", {0x0C: ("IS", b), 0x27: ("FD", matrix)})

    found = table(ours(write(tmp_path / "in", weighted(by_matrix))))[1]
    np.testing.assert_allclose(np.abs((found * DIRECTIONS).sum(axis=1)), np.sign(VALUES), atol=1e-6)


@pytest.mark.parametrize("vendor", [make.siemens_csa, make.philips, make.ge, make.united_imaging])
def test_the_table_goes_into_dicom_and_nrrd(tmp_path, vendor):
    source = write(tmp_path / "in", weighted(vendor, "oblique_sagittal"))
    values, directions = table(ours(source))
    io.save(io.load(source), tmp_path / "out", format="dicom")
    assert_table(ours(tmp_path / "out"), values, directions)
    io.save(io.load(source), tmp_path / "a.nrrd")
    header = sitk.ReadImage(tmp_path / "a.nrrd").GetMetaData
    scaled = np.loadtxt([header(f"DWMRI_gradient_{t:04d}") for t in range(5)])
    assert float(header("DWMRI_b-value")) == 2000
    np.testing.assert_allclose(scaled, directions * np.sqrt(values / 2000)[:, None], atol=1e-5)
    assert_table(theirs(tmp_path / "out"), values, directions)


def test_philips_volumes_follow_their_own_numbers(tmp_path):
    images = weighted(make.philips)
    for image, number in zip(images, np.random.default_rng(0).permutation(25), strict=True):
        image.InstanceNumber = number + 1
    assert_table(ours(write(tmp_path / "in", images)))
    assert_as_dcm2niix(tmp_path / "in")


def test_a_trace_beside_its_directions_is_set_apart(tmp_path):
    images = weighted(make.philips, values=(*VALUES, 1000), directions=(*DIRECTIONS, (0, 0, 0)))
    folder = write(tmp_path / "in", images)
    assert_table(ours(folder))
    assert re.match(r"Left out 5 image.*\(trace\)", io.load(folder).warnings[0])
    np.testing.assert_array_equal(io.load(folder, series="4:trace").data, VOXELS + 5)
    (found,) = io.find_scans(folder)
    np.testing.assert_array_equal(io.load_found(found).data, io.load(folder, series=4).data)
    assert_as_dcm2niix(folder)


def test_a_trace_without_its_directions_stays(tmp_path):
    images = weighted(make.philips, values=(0, 800), directions=[(0, 0, 0)] * 2)
    assert_table(ours(write(tmp_path / "in", images)), (0, 800), np.zeros((2, 3)))


@pytest.mark.parametrize("kinds", [(14, 15), (14, 3, 4, 5)])
def test_a_clinical_ge_scan_is_one_series(tmp_path, kinds):
    def clinical(image, b, direction, number):
        elements = {0x30: ("SS", kinds[number]), 0x39: ("IS", [b, 8, 0, 0])}
        private(image, 0x0043, "GEMS_PARM_01", elements)
        private(image, 0x0019, "GEMS_ACQU_01", dict.fromkeys((0xBB, 0xBC, 0xBD), ("DS", 0)))

    values = [0] + [1000] * (len(kinds) - 1)
    images = weighted(clinical, values=values, directions=values)
    assert_table(ours(write(tmp_path / "in", images)), values, np.zeros((len(kinds), 3)))


@pytest.mark.parametrize("lost", [0x001910BB, "InPlanePhaseEncodingDirection"])
def test_lost_directions_are_never_made_up(tmp_path, lost):
    images = weighted(make.ge)
    for image in images:
        del image[lost]
    folder = write(tmp_path / "in", images)
    assert "no .bvec" in io.load(folder).warnings[0]
    assert not ours(folder).with_suffix(".bvec").exists()


def test_slices_that_disagree_give_no_table(tmp_path):
    images = weighted(make.standard)
    images[7].DiffusionGradientOrientation = [0.0, 0.0, 1.0]
    folder = write(tmp_path / "in", images)
    assert "no gradient table" in io.load(folder).warnings[0]
    assert not ours(folder).with_suffix(".bval").exists()


@pytest.mark.parametrize(
    ("vendor", "plane", "is_sure"),
    [(make.ge, "axial", True), (make.ge, "coronal", False), (make.ge_by_rows, "axial", False)],
)
def test_an_unconfirmed_convention_is_mentioned(tmp_path, vendor, plane, is_sure):
    warnings = io.load(write(tmp_path, weighted(vendor, plane))).warnings
    assert any("tensor fit" in each for each in warnings) != is_sure


def test_other_scans_get_no_table(tmp_path):
    spoiled = series(Manufacturer="GE MEDICAL SYSTEMS", ScanningSequence="GR")
    for image in spoiled:
        private(image, 0x0043, "GEMS_PARM_01", {0x39: ("IS", [700, 0, 0, 0])})
    fitted = series(DiffusionBValue=900.0, ImageType=["DERIVED", "PRIMARY", "DIFFUSION", "ADC"])
    for number, images in enumerate((series(DiffusionBValue=0.0), spoiled, fitted)):
        assert not ours(write(tmp_path / str(number), images)).with_suffix(".bval").exists()


def test_a_table_does_not_follow_other_volumes(tmp_path):
    volume = io.load(write(tmp_path / "in", weighted(make.siemens)))
    io.save(volume.with_data(volume.data[..., 1:]), tmp_path / "a.nii")
    assert not (tmp_path / "a.bval").exists()
