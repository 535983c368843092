"""Series that a vendor splits, mirrors or numbers in a way of its own."""

import numpy as np
import pytest
from dicom_factory import VOXELS, assert_refused, assert_scan, ct, enhanced, item, series, write
from diffusion_factory import private
from pydicom import uid

from anisodiff import io


def volumes(count, start=0):
    return np.stack([VOXELS + start + t for t in range(count)], -1)


def split_run(numbers, start=0, link="1.2.9", **attributes):
    """As Siemens XA exports a run: each volume is a series, and counts its images from 1."""
    usual = {
        "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND", "MFSPLIT"],
        "RelatedSeriesSequence": [item(SeriesInstanceUID=link)] if link else [],
    }
    return [
        image
        for t, number in enumerate(numbers)
        for image in series(VOXELS + start + t, SeriesNumber=number, **usual | attributes)
    ]


def selectors(folder):
    return [info.selector for info in io.list_series(folder)]


@pytest.mark.parametrize(
    "attributes",
    [{}, {"link": ""}, {"ImageType": ["ORIGINAL"], "SoftwareVersions": "syngo MR XA11"}],
)
def test_a_run_with_a_series_for_each_volume_is_one_scan(tmp_path, attributes):
    images = split_run((7001, 7002, 7003), **attributes)
    for t in range(3):
        write(tmp_path / str(9 - t), images[5 * t : 5 * t + 5])
    assert selectors(tmp_path) == ["7"]
    assert_scan(io.load(tmp_path), volumes(3))
    assert io.load(tmp_path).warnings == ()
    (found,) = io.find_scans(tmp_path)
    assert_scan(io.load_found(found), volumes(3))


def test_a_volume_of_a_run_is_still_chosen_by_its_own_number_or_uid(tmp_path):
    write(tmp_path, split_run((7001, 7002, 7003)))
    for name, t in (("7001", 0), ("7002", 1), ("1.2.3.7003", 2)):
        assert_scan(io.load(tmp_path, series=name), VOXELS + t)


@pytest.mark.parametrize(
    ("images", "rows"),
    [
        (lambda: split_run((7001, 7002)) + split_run((8001, 8002), 5), ["7", "8"]),
        (lambda: split_run((7999, 8000, 8001)), ["7"]),
        (
            lambda: split_run((7001, 7002)) + split_run((7003,), 5, SeriesDescription="b"),
            ["7", "7003"],
        ),
        (lambda: split_run((7001, 7002), ImageType=["ORIGINAL"]), ["7001", "7002"]),
        (lambda: split_run((7001,)) + split_run((7002,), 5, PatientID="B"), ["7001", "7002"]),
    ],
)
def test_only_the_volumes_of_one_run_are_joined(tmp_path, images, rows):
    assert selectors(write(tmp_path, images())) == rows


def test_what_xa_derives_is_no_run(tmp_path):
    derived = {"ImageType": ["DERIVED", "SECONDARY", "MPR"], "SoftwareVersions": "syngo MR XA30"}
    assert selectors(write(tmp_path, split_run((1001, 1002), **derived))) == ["1001", "1002"]


def test_labels_without_their_repeats_keep_their_order(tmp_path):
    images = [each for t in range(4) for each in series(VOXELS + t, first=1 + 5 * t)]
    for number, image in enumerate(images):
        image.ASLContext = ("CONTROL", "LABEL")[number // 5 % 2]
    assert_scan(io.load(write(tmp_path, images)), volumes(4))


def test_a_run_that_lacks_a_volume_says_so(tmp_path):
    (warning,) = io.load(write(tmp_path, split_run((7001, 7002, 7004)))).warnings
    assert "1 of those from 7001 to 7004 are missing" in warning


def test_outputs_of_two_runs_stay_apart(tmp_path):
    write(tmp_path / "in", split_run((7001, 7002)) + split_run((8001, 8002), 5))
    for number in (7, 8):
        io.save(io.load(tmp_path / "in", series=number), tmp_path / f"out/{number}", format="dicom")
    assert selectors(tmp_path / "out") == ["1007", "1008"]
    assert_scan(io.load(tmp_path / "out/8"), volumes(2, 5))


@pytest.mark.parametrize("is_enhanced", [False, True])
def test_philips_asl_goes_by_repeat_then_label_then_delay(tmp_path, is_enhanced):
    images = []
    for delay, is_label, repeat in np.ndindex(3, 2, 2):  # as Philips numbers them
        t = 6 * repeat + 3 * is_label + delay
        volume = series(VOXELS + t, first=1 + len(images), TemporalPositionIdentifier=repeat + 1)
        for image in volume:
            kind = {0x29: ("CS", "LABEL" if is_label else "CONTROL")}
            private(image, 0x2005, "Philips MR Imaging DD 005", kind, 0x14)
            private(image, 0x2001, "Philips Imaging DD 001", {0x08: ("IS", delay + 1)})
        images += volume
    if is_enhanced:
        whole = enhanced(images)
        for image, groups in zip(images, whole.PerFrameFunctionalGroupsSequence, strict=True):
            own = {0x0F: ("SQ", [image[0x20010000:0x20060000]])}
            private(groups, 0x2005, "Philips MR Imaging DD 005", own, 0x14)
        del whole[0x20010000:0x20060000]
        images = [whole]
    assert_scan(io.load(write(tmp_path, images)), volumes(12))


@pytest.mark.parametrize(("mode", "mirrored"), [(0, ()), (1, (0, 1, 2)), (2, (0, 2)), (3, (1,))])
@pytest.mark.parametrize(("phase", "axis"), [("COL", 1), ("ROW", 0)])
@pytest.mark.parametrize("is_numbered", [True, False])
def test_ge_volumes_of_reversed_polarity_are_turned_back(
    tmp_path, mode, mirrored, phase, axis, is_numbered
):
    images = []
    for t in range(3):
        images += series(
            np.flip(VOXELS + t, axis) if t in mirrored else VOXELS + t,
            first=1 + 5 * t,
            InPlanePhaseEncodingDirection=phase,
            TemporalPositionIdentifier=t + 1 if is_numbered else None,
        )
    for image in images:
        private(image, 0x0019, "GEMS_ACQU_01", {0x9C: ("LO", "epi_pepolar"), 0xB3: ("DS", mode)})
    volume = io.load(write(tmp_path / "in", images))
    assert_scan(volume, volumes(3))
    assert any("flipped back" in each for each in volume.warnings) == bool(mirrored)
    io.save(volume, tmp_path / "out", format="dicom")
    assert_scan(io.load(tmp_path / "out"), volumes(3))


@pytest.mark.parametrize("times", [("101000", "101005", "101010"), ("235955", "000001", "000007")])
def test_phases_told_apart_by_their_content_times(tmp_path, times):
    images = [image for t in (2, 0, 1) for image in series(VOXELS + t, ContentTime=times[t])]
    volume = io.load(write(tmp_path, images))
    assert_scan(volume, volumes(3))
    assert "content times" in volume.warnings[-1]


def test_one_content_time_orders_nothing(tmp_path):
    write(tmp_path, series(ContentTime="101000") + series(VOXELS + 1))
    assert_refused(tmp_path, "no time or number")


@pytest.mark.parametrize(
    ("heights", "attributes"),
    [
        ([0, 0], {"SOPClassUID": uid.SecondaryCaptureImageStorage}),
        ([0, 9, 9], {"SOPClassUID": uid.SecondaryCaptureImageStorage}),
        ([0, 2, 4], {"ImageType": ["DERIVED", "SECONDARY", "REF_SURVIEW"]}),
        ([0, 2, 4], {"SeriesDescription": "Exam Summary"}),
        ([0, 0], {"SeriesDescription": "Dose Report"}),
    ],
)
def test_a_summary_beside_a_ct_is_left_out(tmp_path, heights, attributes):
    pages = ct(VOXELS[:, :, : len(heights)], heights=heights, SeriesNumber=401, **attributes)
    volume = io.load(write(tmp_path, ct() + pages))
    assert_scan(volume)
    assert "left out" in volume.warnings[0]
    assert [found.series_number for found in io.find_scans(tmp_path)] == [4]
