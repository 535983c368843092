"""What the viewer's file holds, read without a browser."""

import base64
import json
import re
import zlib

import nibabel
import numpy as np
import pytest
from cli_support import QUICK, report_of, run, write_dicom, write_nifti

import anisodiff
from anisodiff.evaluation.display.display_set import DisplaySet
from anisodiff.evaluation.viewer import fitting, write_viewer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def description_of(path):
    return json.loads(re.search(r'id="description">(.*?)</script>', path.read_text("utf-8"))[1])


def noisy(shape, spacing=(1, 1, 1)):
    after = np.random.default_rng(0).normal(500, 8, shape).astype(np.float32)
    after[: shape[0] // 2] += 1000
    before = after + np.random.default_rng(1).normal(0, 20, shape).astype(np.float32)
    return DisplaySet(before, after, np.diag([*spacing, 1.0]), noise=20)


def test_rounding_is_coarsened_before_anything_is_left_out(tmp_path):
    display, page = noisy((80, 80, 60)), tmp_path / "v"
    write_viewer(page, display)
    assert description_of(page)["step"] <= 20 / 8
    write_viewer(page, display, most_bytes=540_000)
    assert page.stat().st_size <= 540_000
    assert 20 / 8 < description_of(page)["step"] < 20
    assert description_of(page)["reductions"] == []


def test_a_1mm_head_takes_at_most_25_megabytes_whole(tmp_path):
    """A sixteenth of 256 × 256 × 176 voxels, all of them noisy, in a sixteenth of the room."""
    write_viewer(tmp_path / "v", noisy((256, 256, 11)), most_bytes=25_000_000 // 16)
    assert (tmp_path / "v").stat().st_size <= 25_000_000 // 16
    assert description_of(tmp_path / "v")["reductions"] == []


@pytest.mark.parametrize(
    ("shape", "spacing", "kept", "words"),
    [
        ((40, 40, 20, 12), (1, 1, 1), [40, 40, 20, 4], "4 of the 12 volumes are kept"),
        ((140, 140, 20), (1, 1, 4), [70, 70, 20, 1], "1 voxel in 2 is kept from left to right"),
        ((64, 64, 64), (1, 1, 1), [64, 64, 32, 1], "1 voxel in 2 is kept from foot to head"),
    ],
)
def test_a_scan_too_large_is_reduced_and_says_so(tmp_path, shape, spacing, kept, words):
    write_viewer(tmp_path / "v", noisy(shape, spacing), most_bytes=250_000)
    assert (tmp_path / "v").stat().st_size <= 250_000
    assert description_of(tmp_path / "v")["shape"] == kept
    assert words in description_of(tmp_path / "v")["reductions"]


def test_the_size_holds_where_the_sampled_slices_mislead(tmp_path):
    display = noisy((60, 60, 120))
    display.before[:, :, ::10] = display.after[:, :, ::10] = 0
    write_viewer(tmp_path / "v", display, most_bytes=250_000)
    assert 100_000 < (tmp_path / "v").stat().st_size <= 250_000


def test_a_scan_that_compresses_to_nothing_still_has_to_fit_the_browser(tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "MOST_VOXELS", 1000)
    write_viewer(tmp_path / "v", DisplaySet(np.zeros((20, 20, 20), np.float32), None, np.eye(4)))
    assert description_of(tmp_path / "v")["shape"] == [10, 10, 10, 1]


def test_the_page_holds_no_identifier_no_folder_and_no_address(tmp_path):
    private = {
        "PatientName": "Zzyzx^Quux",
        "PatientID": "ID4711X",
        "PatientBirthDate": "19310217",
        "InstitutionName": "Plugh Clinic",
        "SeriesDescription": "Xyzzy",
    }
    scan = write_dicom(tmp_path / "Frobozz" / "scan", **private)
    report = report_of("pm", scan, "-o", tmp_path / "out.nii", *QUICK, "--iso", 200, "--viewer")
    assert str(tmp_path / "out_viewer.html") in report["outputs"]
    page = (tmp_path / "out_viewer.html").read_text("utf-8")
    streams = re.findall(r'data-stream="\w+">([^<]*)</script>', page)
    assert len(streams) == 6
    page += "".join(zlib.decompress(base64.b64decode(s)).decode("latin-1") for s in streams)
    assert [word for word in (*private.values(), "Frobozz", "://") if word in page] == []


UNPLACED = {
    "a.nrrd": b"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 4 4\nencoding: raw\n\n" + bytes(64),
    "a.mha": b"NDims = 3\nDimSize = 4 4 4\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    + bytes(64),
    "a.nii": nibabel.Nifti1Image(np.zeros((4, 4, 4), np.uint8), None).to_bytes(),
}


@pytest.mark.parametrize("name", UNPLACED)
def test_a_header_without_an_orientation_gives_no_letters(tmp_path, name):
    (tmp_path / name).write_bytes(UNPLACED[name])
    run("mask", tmp_path / name, "-o", tmp_path / "m.nii", "--iso", 1, "--viewer")
    assert {view["sides"] for view in description_of(tmp_path / "m_viewer.html")["views"]} == {
        "????"
    }


def test_the_weighted_volumes_of_a_real_diffusion_scan_fill_their_window(real_data, tmp_path):
    scan = anisodiff.load(real_data / "real/dwi.nii.gz")
    write_viewer(tmp_path / "v", DisplaySet(scan.data, None, scan.affine))
    page = description_of(tmp_path / "v")
    whites = [page["windows"]["scan"][taken][1] for taken in page["windowOfVolume"]]
    shares = np.quantile(scan.data, 0.998, axis=(0, 1, 2)) / whites
    assert 0.5 < shares.min() <= shares.max() < 2
    assert len(page["windows"]["scan"]) == 2


def test_a_batch_links_to_each_viewer_and_not_to_a_stale_one(tmp_path):
    for name in ("a", "b #1"):
        write_nifti(tmp_path / "study" / f"{name}.nii.gz")
    batch = ("batch", "pm", tmp_path / "study", "-o", tmp_path / "out", "--jobs", 1, *QUICK)

    def links():
        return re.findall(
            r'href="([^"]*)">viewer<', (tmp_path / "out/index.html").read_text("utf-8")
        )

    run(*batch, "--viewer")
    assert links() == ["a_pm_viewer.html", "b%20%231_pm_viewer.html"]
    run(*batch, "-n", 2)
    assert links() == []


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_any_scale_is_kept_and_a_value_beyond_the_codes_is_declared(tmp_path, scale):
    data = (np.random.default_rng(0).uniform(0, 100, (12, 12, 12)) * scale).astype(np.float32)
    data[0, 0, 0] = 3e38
    write_viewer(tmp_path / "v", DisplaySet(data, data, np.eye(4), noise=1e-3 * scale))
    assert 1e-5 < description_of(tmp_path / "v")["step"] / scale < 1e-3
    assert "are clipped" in description_of(tmp_path / "v")["reductions"][0]
