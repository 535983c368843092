from pathlib import Path

import numpy as np
import pytest
from cli_support import QUICK, ball, files, report_of, run, voxels, write_dicom, write_nifti

import anisodiff
from anisodiff.pipeline import label_volume

BALL = ball(noise=0) > 200
GROWN = (*QUICK, "--regions", 60)


def test_asymmetric_diffusion_makes_a_noisy_picture_fall_into_its_regions():
    truth = np.pad(np.ones((20, 20, 1), int), ((10, 10), (10, 10), (0, 0)))
    write_nifti(
        "a.nii", np.float32(100 * truth + np.random.default_rng(0).normal(0, 15, truth.shape))
    )
    options = ("--length", 4, "--width", 1, "--angles", 16, "--backend", "numpy", "--regions", 6)
    for steps, (least, most) in {0: (0, 0.3), 60: (0.9, 1)}.items():
        run("daa", "a.nii", "-o", "b.nii", "-n", steps, *options)
        assert least <= np.mean(voxels("b_regions.nii") == 1 + truth) <= most


def test_a_report_repeats_the_labels():
    report = report_of("pm", write_nifti("a.nii"), "-o", "b.nii", *GROWN, "--dtype", "input")
    assert report["regions"] == {"counts": [2]}
    assert "b_regions.nii" in report["outputs"]
    assert voxels("b_regions.nii").dtype == np.uint16
    assert np.array_equal(voxels("b_regions.nii"), 1 + BALL)
    run("pm", "a.nii", "-o", "c.nii", "--config", "b_report.json")
    assert Path("c_regions.nii").read_bytes() == Path("b_regions.nii").read_bytes()


@pytest.mark.parametrize("ending", [".nii.gz", ".nhdr", ".mha", ".mgz"])
def test_dicom_gives_labels_in_each_format(ending):
    run("pm", write_dicom("scan"), "-o", f"b{ending}", *GROWN)
    labels = anisodiff.load(f"b_regions{ending}")
    assert np.bincount(labels.data.astype(int).ravel()).tolist() == [0, (~BALL).sum(), BALL.sum()]
    assert np.allclose(labels.affine, anisodiff.load(f"b{ending}").affine)


def test_slices_and_volumes_that_were_filtered_apart_are_labelled_apart():
    write_nifti("a.nii", np.stack([ball(), ball(1)], axis=-1))
    write_nifti("mask.nii", BALL.astype("u1"))
    report = report_of("pm", "a.nii", "-o", "b.nii", *GROWN, "--slicewise", "--mask", "mask.nii")
    assert report["regions"]["counts"] == [BALL.any(axis=(0, 1)).sum()] * 2
    assert np.array_equal(voxels("b_regions.nii")[..., 1] > 0, BALL)


def test_regions_past_the_last_label_are_left_out_with_a_warning(monkeypatch):
    monkeypatch.setattr(label_volume, "MOST_LABELS", 1)
    assert "there are 2 regions" in run("pm", write_nifti("a.nii"), "-o", "b.nii", *GROWN).stderr
    assert np.array_equal(voxels("b_regions.nii"), ~BALL)


def test_a_batch_writes_labels_for_each_scan():
    write_nifti("study/a.nii")
    run("batch", "pm", "study", "-o", "out", "--jobs", 1, *GROWN)
    assert [name for name in files("out") if "regions" in name] == ["a_pm_regions.nii.gz"]


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (("--regions", 0), 2, "--regions must be a number above 0"),
        (("--regions", 5, "--format", "dicom"), 2, "cannot go with --format dicom"),
        (("--regions", 5, "--max-memory", "400M"), 1, "--regions needs"),
    ],
)
def test_what_cannot_be_labelled_is_refused_before_anything_is_written(options, code, message):
    assert message in run("pm", write_nifti("a.nii"), *QUICK, *options, code=code).stderr
    assert files() == ["a.nii"]
