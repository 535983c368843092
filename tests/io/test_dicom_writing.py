import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import highdicom
import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_factory import (
    DOWN,
    NORMAL,
    VOXELS,
    affine,
    assert_scan,
    ct,
    enhanced,
    grid,
    item,
    mapped,
    mosaic,
    padded,
    series,
    write,
)
from diffusion_factory import siemens, weighted
from pydicom import uid

import anisodiff
from anisodiff import io
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.formats import dicom
from anisodiff.io.formats.dicom import check_writable

SOURCES = {
    "mr": series,
    "ct": lambda: ct(RescaleIntercept=-1024),
    "4d": lambda: series() + series(VOXELS // 2, first=6),
    "enhanced": lambda: [enhanced(series())],
    "enhanced_ct": lambda: [enhanced(ct(), uid.EnhancedCTImageStorage)],
    "angiogram_3d": lambda: [enhanced(series(Modality="XA"), uid.XRay3DAngiographicImageStorage)],
    "mosaic": lambda: [mosaic()],
    "resampled": lambda: series(heights=[0, 2, 4, 8, 10], direction=NORMAL + 0.2 * DOWN),
    "grid": lambda: [grid(Manufacturer="UIH")],
    "map": lambda: mapped(series(Manufacturer="Philips", WindowCenter=9, WindowWidth=90), 0.5),
    "slabs": lambda: (
        ct(AcquisitionNumber=1) + ct(VOXELS // 2, heights=[7, 9, 11, 13, 15], AcquisitionNumber=2)
    ),
    "one_slice": lambda: series()[:1],
}


@pytest.fixture(params=SOURCES)
def written(request, tmp_path):
    """A changed volume, written to `out` with its mask in `mask.dcm`."""
    volume = io.load(write(tmp_path / "in", SOURCES[request.param]()), resample=True)
    volume = volume.with_data(volume.data * 0.37 - 50)
    check_writable(volume, segmentation=True)
    io.save(volume, tmp_path / "out", format="dicom")
    dicom.write_mask(volume, volume.data > 100, tmp_path / "mask.dcm")
    return volume


def tool(name):
    return (
        shutil.which(name, path=Path(sys.executable).parent)
        or shutil.which(name)
        or pytest.skip(f"{name} is not installed")
    )


def violations(path):
    done = subprocess.run(
        [tool("dciodvfy"), path], capture_output=True, text=True, errors="replace"
    )
    return {line for line in done.stderr.splitlines() if line.startswith("Error")}


def assert_dcm2niix_reads(volume, folder):
    subprocess.run([tool("dcm2niix"), "-f", "back", "-o", folder.parent, folder], check=True)
    theirs = nib.as_closest_canonical(nib.load(folder.parent / "back.nii"))
    ours = nib.as_closest_canonical(nib.Nifti1Image(volume.data, volume.affine))
    np.testing.assert_allclose(theirs.affine, ours.affine, atol=1e-3)
    rounding = np.abs(volume.data).max() / 32767
    np.testing.assert_allclose(theirs.get_fdata(), ours.get_fdata(), atol=rounding)


@pytest.mark.slow
def test_dcm2niix_reads_the_same_voxels_in_the_same_place(written, tmp_path):
    assert_dcm2niix_reads(written, tmp_path / "out")
    back = io.load(tmp_path / "out")
    np.testing.assert_allclose(back.data, written.data, atol=0.02)
    np.testing.assert_allclose(back.affine, written.affine, atol=1e-5)


def test_dciodvfy_finds_nothing_new(written, tmp_path):
    inherited = violations(written.files[0])
    assert violations(tmp_path / "out" / "00001.dcm") <= inherited
    assert violations(tmp_path / "mask.dcm") == set()


@pytest.mark.parametrize(
    "images",
    [
        series,
        ct,
        lambda: series(ScanningSequence=["SE", "IR"], ScanOptions="CG", SequenceVariant=""),
        lambda: ct(ContrastBolusVolume=80, BodyPartExamined="HEAD"),
        lambda: series(SOPClassUID=uid.SecondaryCaptureImageStorage, Modality=""),
        lambda: weighted(siemens),
    ],
)
def test_a_stripped_source_gives_a_valid_image(tmp_path, images):
    io.save(io.load(write(tmp_path / "in", images())), tmp_path / "out", format="dicom")
    assert violations(tmp_path / "in" / "s0.dcm")
    assert violations(max((tmp_path / "out").iterdir())) == set()


def test_segmentation_holds_the_mask_in_place(written, tmp_path):
    segmentation = highdicom.seg.segread(tmp_path / "mask.dcm")
    mask = (written.data > 100).reshape((*written.data.shape[:3], -1))
    frames = segmentation.pixel_array.reshape(-1, segmentation.Rows, segmentation.Columns)
    sources = {pydicom.dcmread(path).SOPInstanceUID for path in written.files}
    assert len(frames) == mask.shape[2] * mask.shape[3]
    for frame, groups in zip(frames, segmentation.PerFrameFunctionalGroupsSequence, strict=True):
        x, y, z = groups.PlanePositionSequence[0].ImagePositionPatient
        index = np.linalg.solve(written.affine, (-x, -y, z, 1))[:3]
        np.testing.assert_allclose(index, (0, 0, round(index[2])), atol=1e-3)
        shared = segmentation.SharedFunctionalGroupsSequence[0].get("SegmentIdentificationSequence")
        t = (shared or groups.SegmentIdentificationSequence)[0].ReferencedSegmentNumber - 1
        np.testing.assert_array_equal(frame.T, mask[:, :, round(index[2]), t])
        assert (
            groups.DerivationImageSequence[0].SourceImageSequence[0].ReferencedSOPInstanceUID
            in sources
        )
    assert (segmentation.StudyInstanceUID, segmentation.FrameOfReferenceUID) == ("1.2.3", "1.2.4")


@pytest.mark.parametrize(
    "name",
    [
        "ge_4d",
        "jpeg2000",
        "per_slice_rescale",
        "philips_enhanced",
        "philips_implicit_vr",
        "siemens_mosaic",
    ],
)
def test_scanner_series_are_written_validly(real_data, tmp_path, name):
    volume = io.load(real_data / "dicom" / name)
    io.save(volume, tmp_path / "out", format="dicom")
    dicom.write_mask(volume, volume.data > volume.data.mean(), tmp_path / "mask.dcm")
    assert_dcm2niix_reads(volume, tmp_path / "out")
    new = violations(tmp_path / "out" / "00001.dcm") | violations(tmp_path / "mask.dcm")
    assert new <= violations(volume.files[0])


def test_a_derived_series_of_the_same_study(tmp_path):
    sources = series(SpecificCharacterSet="ISO_IR 100", PatientName="Tête^Synthétique")
    volume = io.load(write(tmp_path / "in", sources))
    dicom.write(volume, tmp_path / "out", description="pm k=10\\n\n" + "σ long " * 300)
    images = [pydicom.dcmread(path) for path in sorted((tmp_path / "out").iterdir())]
    assert len({image.SOPInstanceUID for image in images + sources}) == 10
    assert len({image.SeriesInstanceUID for image in images + sources}) == 2
    for image, source in zip(images, sources, strict=True):
        for keyword in ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
            assert image.get(keyword) == source.get(keyword)
        assert image.ImageType[:2] == ["DERIVED", "SECONDARY"]
        assert image.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
        assert image.DerivationDescription.startswith("pm k=10/n long")
        assert len(image.SeriesDescription) <= 64
    dicom.write_mask(volume, volume.data < 0, tmp_path / "empty.dcm")
    empty = pydicom.dcmread(tmp_path / "empty.dcm")
    assert empty.PatientName == sources[0].PatientName
    assert not empty.pixel_array.any()


def test_input_dtype_rounds_and_clips(tmp_path):
    images = series(VOXELS.astype(np.uint16), RescaleSlope=2, RescaleIntercept=-10)
    volume = io.load(write(tmp_path / "in", images))
    volume.data[:4, 0, 0] = -500, 1.1, 0.9, 1e9
    io.save(volume, tmp_path / "out", format="dicom", dtype="input")
    assert io.load(tmp_path / "out").data[:4, 0, 0].tolist() == [-10, 2, 0, 2 * 65535 - 10]


def saved(tmp_path, images, change=lambda data: data, resample=False, **options):
    """The volume that was written, and its images."""
    volume = io.load(write(tmp_path / "in", images), resample=resample)
    volume = volume.with_data(change(volume.data))
    io.save(volume, tmp_path / "out", format="dicom", **options)
    return volume, [pydicom.dcmread(path) for path in sorted((tmp_path / "out").iterdir())]


def test_each_slice_keeps_its_windows(tmp_path):
    images = ct(WindowWidth=[80, 2000], WindowCenterWidthExplanation=["BRAIN", "BONE"])
    for z, image in enumerate(images):
        image.WindowCenter = [40 + z, 500]
    volume, outputs = saved(tmp_path, images, lambda data: data / 3)
    assert volume.window == (2, 82)
    for image, output in zip(images, outputs, strict=True):
        for keyword in ("WindowCenter", "WindowWidth", "WindowCenterWidthExplanation"):
            assert output.get(keyword) == image.get(keyword)
    for window, expected in (((0, 10), (0, 10)), (None, (volume.data.min(), volume.data.max()))):
        io.save(replace(volume, window=window), tmp_path / "out", format="dicom")
        assert io.load(tmp_path / "out").window == pytest.approx(expected)


@pytest.mark.parametrize("dtype", ["float32", "input"])
@pytest.mark.parametrize(("value", "slope"), [(-2000, 1), (-32768, 1), (-2001, 0.7)])
def test_padding_is_written_back_unchanged(tmp_path, dtype, value, slope):
    voxels = VOXELS.copy()
    voxels[:2] = value
    images = padded(ct(voxels, RescaleIntercept=-1024, RescaleSlope=slope), value)
    shift = np.where(voxels == value, 0, 0.3).astype(np.float32)
    volume, outputs = saved(tmp_path, images, lambda data: data + shift, dtype=dtype)
    assert (outputs[0].pixel_array[:, :2] == outputs[0].PixelPaddingValue).all()
    back = io.load(tmp_path / "out")
    np.testing.assert_array_equal(back.inside, voxels != value)
    np.testing.assert_array_equal(back.data[:2], volume.data[:2])
    np.testing.assert_allclose(back.data, volume.data, atol=0.5)
    assert violations(tmp_path / "out" / "00001.dcm") <= violations(volume.files[0])


def test_a_residual_declares_no_padding(tmp_path):
    voxels = VOXELS.copy()
    voxels[:2] = -2000
    _, outputs = saved(tmp_path, padded(ct(voxels), -2000), lambda data: data * 0)
    assert "PixelPaddingValue" not in outputs[0]


@pytest.mark.parametrize("rescale", [{}, {"RescaleSlope": 3, "RescaleIntercept": -7}])
@pytest.mark.parametrize("dtype", ["float32", "input"])
def test_real_world_values_survive_a_new_scale(tmp_path, rescale, dtype):
    _, outputs = saved(tmp_path, mapped(series(**rescale), 2e-6, 1e-4), dtype=dtype)
    (mapping,) = outputs[2].RealWorldValueMappingSequence
    stored = outputs[2].pixel_array.T
    real = stored * mapping.RealWorldValueSlope + mapping.RealWorldValueIntercept
    np.testing.assert_allclose(real, VOXELS[:, :, 2] * 2e-6 + 1e-4, atol=1e-7)
    assert mapping.RealWorldValueFirstValueMapped <= stored.min()
    assert mapping.RealWorldValueLastValueMapped >= stored.max()
    assert mapping.MeasurementUnitsCodeSequence[0].CodeValue == "mm2/s"


def test_an_enhanced_file_keeps_its_rescale_type_and_window(tmp_path):
    image = enhanced(ct(), uid.EnhancedCTImageStorage)
    for groups in image.PerFrameFunctionalGroupsSequence:
        groups.PixelValueTransformationSequence[0].RescaleType = "MGML"
        groups.FrameVOILUTSequence = [item(WindowCenter=4, WindowWidth=12)]
    volume, outputs = saved(tmp_path, [image])
    assert (volume.units, volume.window) == ("MGML", (-2, 10))
    assert (outputs[0].RescaleType, outputs[0].WindowWidth) == ("MGML", 12)


@pytest.mark.parametrize("resample", [False, True])
def test_a_tilt_is_stated_only_while_it_is_there(tmp_path, resample):
    images = ct(direction=NORMAL + 0.25 * DOWN, GantryDetectorTilt=14)
    volume, outputs = saved(tmp_path, images, resample=resample)
    assert outputs[0].get("GantryDetectorTilt") == (None if resample else 14)
    if resample:
        assert_dcm2niix_reads(volume, tmp_path / "out")
        assert len(list(tmp_path.glob("*.nii"))) == 1


def test_we_are_the_maker_and_the_scanner_contributed(tmp_path):
    scanner = {"Manufacturer": "Acme", "DeviceSerialNumber": "77", "SeriesDate": "20010203"}
    _, (image, *_, last) = saved(tmp_path, series(**scanner))
    assert (image.Manufacturer, image.SoftwareVersions) == ("anisodiff", anisodiff.__version__)
    assert "DeviceSerialNumber" not in image
    assert image.SeriesDate == image.ContentDate != "20010203"
    (earlier,) = last.ContributingEquipmentSequence
    assert (earlier.Manufacturer, earlier.DeviceSerialNumber) == ("Acme", "77")
    assert earlier.PurposeOfReferenceCodeSequence[0].CodeValue == "109101"


def test_pet_keeps_the_time_that_its_decay_counts_from(tmp_path):
    pet = {"Modality": "PT", "SOPClassUID": uid.PositronEmissionTomographyImageStorage}
    volume, outputs = saved(tmp_path, series(SeriesTime="101500", Units="BQML", **pet))
    assert (outputs[0].SeriesTime, outputs[0].Units, volume.units) == ("101500", "BQML", "BQML")


@pytest.mark.parametrize(("maker", "make"), [("Philips", series), ("GE", series), ("SIEMENS", ct)])
def test_a_dynamic_series_stays_one_with_its_time_step(tmp_path, maker, make):
    images = [
        image
        for t in range(3)
        for image in make(VOXELS + t, first=1 + 5 * t, TriggerTime=7000 * t, Manufacturer=maker)
    ]
    volume, _ = saved(tmp_path, images)
    assert_dcm2niix_reads(volume, tmp_path / "out")
    assert io.load(tmp_path / "out").time_step == 7


@pytest.mark.parametrize(("keyword", "form"), [("EchoTime", "3.0{}"), ("ProtocolName", "slab {}")])
def test_what_drifts_between_slices_does_not_split_the_output(tmp_path, keyword, form):
    images = series()
    for z, image in enumerate(images):
        setattr(image, keyword, form.format(z))
    assert_dcm2niix_reads(saved(tmp_path, images)[0], tmp_path / "out")


def test_uids_that_differ_in_every_slice_become_one_series(tmp_path):
    images = series()
    for z, image in enumerate(images):
        for keyword in ("SeriesInstanceUID", "StudyInstanceUID", "FrameOfReferenceUID"):
            setattr(image, keyword, f"{image.get(keyword)}.{z}")
    volume, outputs = saved(tmp_path, images)
    assert len({(each.StudyInstanceUID, each.FrameOfReferenceUID) for each in outputs}) == 1
    dicom.write_mask(volume, volume.data > 9, tmp_path / "mask.dcm")
    referenced = pydicom.dcmread(tmp_path / "mask.dcm").ReferencedSeriesSequence
    assert {each.SeriesInstanceUID for each in referenced} == {i.SeriesInstanceUID for i in images}


def test_a_tilted_series_stays_tilted(tmp_path):
    volume = io.load(write(tmp_path / "in", series(direction=NORMAL + 0.25 * DOWN)))
    io.save(volume, tmp_path / "out", format="dicom")
    assert_scan(io.load(tmp_path / "out"), expected=volume.affine)
    io.save(volume, tmp_path / "out.nii")
    image = nib.load(tmp_path / "out.nii")
    np.testing.assert_allclose(image.affine, volume.affine, atol=1e-5)
    assert image.header["qform_code"] == 0
    assert b"private" not in (tmp_path / "out.nii").read_bytes().lower()


def test_only_an_earlier_output_is_replaced(tmp_path):
    volume = io.load(write(tmp_path / "in", series()))
    io.save(volume, tmp_path / "out", format="dicom")
    io.save(volume.with_data(VOXELS + 1), tmp_path / "out", format="dicom")
    with pytest.raises(ScanError, match="holds the input"):
        io.save(io.load(tmp_path / "out"), tmp_path / "out", format="dicom")
    shutil.copy(volume.files[0], tmp_path / "out" / "00009.dcm")
    with pytest.raises(ScanError, match="not an earlier output"):
        io.save(volume, tmp_path / "out", format="dicom")
    assert_scan(io.load(tmp_path / "out", series=1004), VOXELS + 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_dicom_output_needs_dicom_input():
    with pytest.raises(ScanError, match="needs DICOM input"):
        check_writable(Volume(VOXELS, affine()))


@pytest.mark.parametrize("handedness", [1, -1])
def test_new_series_is_valid_and_repeatable(tmp_path, handedness):
    volume = Volume(VOXELS / 7 - 20, affine(2 * handedness * NORMAL))
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        dicom.write_new_series(volume, tmp_path / name, seed=seed)
    a, b, c = ((tmp_path / name / "00003.dcm").read_bytes() for name in "abc")
    assert a == b != c
    assert_dcm2niix_reads(volume, tmp_path / "a")
    assert violations(tmp_path / "a" / "00001.dcm") == set()
