import errno
import json
import logging
import os
import shutil
import weakref
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
import trimesh
from cli_support import AFFINE, QUICK, ball, files, report_of, run, voxels, write_dicom, write_nifti

import anisodiff
from anisodiff import denoising
from anisodiff.methods import METHODS
from anisodiff.pipeline import filtering, products
from anisodiff.pipeline.names import scan_name
from anisodiff.pipeline.targets import Targets
from anisodiff.segmentation import masking


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_a_command_gives_what_its_function_gives(scan, name):
    given = {"iterations": 2, "backend": "numpy", "noise": 0}  # no noise, so no search
    run(name, scan, *(f"--{key}={value}" for key, value in given.items()))
    expected = getattr(anisodiff, name)(ball(), (1, 1, 2), **given)
    assert not np.array_equal(expected, ball())
    result = nib.load(f"scan_{name}.nii.gz")
    np.testing.assert_allclose(result.get_fdata(), expected, atol=0.02)
    np.testing.assert_array_equal(result.affine, AFFINE)


def test_every_file_is_named_after_the_output(scan):
    extras = ("--iso", 200, "--mesh", "stl", "--preview", "--residual", "--save-every", 2)
    report = report_of("pm", scan, "-o", "out/a.nii.gz", *QUICK, *extras)
    endings = ["mask.nii.gz", "mesh.stl", "preview.png", "report.json", "residual.nii.gz"]
    endings += ["step0002.nii.gz", "step0004.nii.gz"]
    assert files("out") == ["a.nii.gz", *(f"a_{ending}" for ending in endings)]
    assert sorted(report["outputs"]) == [f"out/{name}" for name in files("out")]
    assert report == json.loads(Path("out/a_report.json").read_text())

    result, mask = voxels("out/a.nii.gz"), voxels("out/a_mask.nii.gz")
    assert mask.dtype == np.uint8
    np.testing.assert_array_equal(mask, result >= 200)
    np.testing.assert_array_equal(voxels("out/a_residual.nii.gz"), ball() - result)
    np.testing.assert_array_equal(voxels("out/a_step0004.nii.gz"), result)
    count = mask.sum()
    assert report["mask"] == {
        "level": 200,
        "voxels": count,
        "volume_mm3": 2 * count,
        "components": 1,
    }
    assert report["mesh"]["space"] == "LPS"
    centre = (AFFINE @ (11.5, 10.5, 5.5, 1))[:3] * (-1, -1, 1)
    np.testing.assert_allclose(trimesh.load("out/a_mesh.stl").center_mass, centre, atol=0.1)


def test_the_report():
    scan = write_nifti("scan.nii.gz", ball(shape=(32, 32, 16)))
    report = report_of("pm", scan, *QUICK)
    assert (report["schema"], report["method"], report["backend"]) == (1, "pm", "numpy")
    assert report["input"] == {"path": "scan.nii.gz", "shape": [32, 32, 16], "spacing": [1, 1, 2]}
    assert report["noise"]["sigma"] == pytest.approx(10, rel=0.1)
    parameters = report["parameters"]
    assert parameters["time"] == 4 * parameters["dt"]
    assert "noise" not in parameters
    assert list(report["seconds"]) == ["read", "estimate", "filter", "write"]
    assert report_of("pm", scan, *QUICK, "--noise", 7)["parameters"]["noise"] == 7


@pytest.mark.parametrize("fill", [np.nan, np.inf, 0])
def test_a_blank_scan_gives_strict_json(fill):
    blank = write_nifti("blank.nii", np.full((9, 9, 9), fill, "f4"))
    assert report_of("eed", blank, "--iso", "auto", "--residual")["parameters"]["iterations"] == 0
    assert report_of("info", blank)["noise"]["negligible"]


def test_the_main_output_lands_last_and_is_the_newest(scan, monkeypatch):
    landed, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda a, b: landed.append(b) or replace(a, b))
    run("pm", scan, "-o", "a.nii", *QUICK, "--iso", "auto", "--residual")
    assert [landed[0].name, landed[-1].name] == ["a_report.json", "a.nii"]
    assert landed[-1].stat().st_mtime_ns == max(path.stat().st_mtime_ns for path in landed)


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("dir/", "dir"),
        ("a/b/..", "a"),
        ("Study.ZIP", "Study"),
        ("x/T1.v2.NII.GZ", "T1.v2"),
        ("pair.hdr", "pair"),
        ("pair.img.gz", "pair"),
        ("IM1.dcm", "IM1"),
        ("1.2.840.7", "1.2.840.7"),
        ("/", "scan"),
        (".nii", "scan"),
    ],
)
def test_default_names(path, name):
    assert scan_name(Path(path)) == name


def test_dicom_in_the_current_folder_and_in_a_zip(monkeypatch):
    shutil.make_archive("packed", "zip", write_dicom("tof"))
    run("pm", "packed.zip", *QUICK)
    monkeypatch.chdir("tof")
    run("pm", ".", *QUICK)
    assert Path("tof_pm.nii.gz").read_bytes() == Path("../packed_pm.nii.gz").read_bytes()


def test_dicom_out_and_no_patient_data_in_the_report():
    source = write_dicom("tof", PatientName="Private^Subject", SeriesDescription="Private notes")
    first = pydicom.dcmread(next(source.iterdir()))
    options = (*QUICK, "--iso", 200, "--residual", "--series", first.SeriesInstanceUID)
    run("pm", source, "-o", "plain.nii", *options)
    for _ in range(2):
        run("pm", source, "-o", "out/tof", "--format", "dicom", *options)
    assert sorted(os.listdir("out")) == ["tof", "tof_mask.dcm", "tof_report.json", "tof_residual"]  # noqa: PTH208
    np.testing.assert_allclose(anisodiff.load("out/tof").data, voxels("plain.nii"), atol=0.01)
    assert pydicom.dcmread("out/tof_mask.dcm").pixel_array.sum() == voxels("plain_mask.nii").sum()
    text = Path("out/tof_report.json").read_text()
    assert "Private" not in text
    assert first.SeriesInstanceUID not in text


def test_dtype_input_rounds_the_volume_and_not_the_residual():
    source = write_nifti("a.nii", ball().astype(np.uint16))
    run("pm", source, "-o", "b.nii", *QUICK, "--dtype", "input", "--residual")
    assert voxels("b.nii").dtype == np.uint16
    assert voxels("b_residual.nii").min() < -1


@pytest.mark.parametrize("mask", ["mask.nii", "nonzero"])
def test_voxels_outside_the_mask_are_neither_filtered_nor_marked(mask):
    data = ball()
    data[:12] *= mask != "nonzero"
    inside = np.indices(data.shape)[0] >= 12
    write_nifti("mask.nii", inside.astype(np.uint8))
    run("pm", write_nifti("a.nii", data), "-o", "b.nii", *QUICK, "--mask", mask, "--iso", -5)
    np.testing.assert_array_equal(voxels("b.nii")[:12], data[:12])
    assert voxels("b.nii")[20:].std() < 0.6 * data[20:].std()
    np.testing.assert_array_equal(voxels("b_mask.nii"), inside)


def test_quiet_keeps_only_warnings(scan, monkeypatch):
    real = denoising.run

    def announcing(*args, **kwargs):
        logging.getLogger("anisodiff").info("compiling")
        return real(*args, **kwargs)

    monkeypatch.setattr(denoising, "run", announcing)
    loud = run("pm", scan, *QUICK)
    assert loud.stdout == ""
    assert all(word in loud.stderr for word in ("compiling", "k 20", "scan_pm.nii.gz"))
    assert run("pm", scan, *QUICK, "-q").output == ""
    empty = run("pm", scan, *QUICK, "-q", "--iso", 1e4, "--mesh", "ply")
    assert empty.stderr.startswith("Warning: the mask and the mesh are empty")


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("-k nan", 2, "--edge-threshold must be"),
        ("-n 1.5", 2, "whole number"),
        ("-n 1 -t 1", 2, "not both"),
        ("--dt 0.5", 2, "scan.nii.gz: --dt 0.5 is unstable"),
        ("--sigma 1000", 2, "scan.nii.gz: --sigma"),
        ("--iso inf", 2, "a number, auto, vessels or tissue"),
        ("--mesh stl", 2, "add --iso"),
        ("--max-memory lots", 2, "such as 4G"),
        ("--series 3", 2, "no series"),
        ("-o out/", 2, ".nii.gz"),
        ("-o a.nii --format dicom", 2, "folder"),
        ("--format dicom", 1, "DICOM"),
        ("--max-memory 1M", 1, "scan.nii.gz: filtering needs"),
        ("--mask absent.nii", 1, "absent.nii: no such file"),
        ("-o scan.nii.gz", 1, "is an input"),
        ("-o scan.nii.gz/a.nii", 1, "Cannot write"),
        ("-o b.nii --mask b_mask.nii --iso 1", 1, "b_mask.nii: it is an input"),
        ("-o c.nii --save-every 2 -n 3", 1, "c_step0002.nii: it is a folder"),
    ],
)
def test_refusals_come_before_the_filter_and_write_nothing(scan, monkeypatch, options, code, words):
    write_nifti("b_mask.nii")
    Path("c_step0002.nii").mkdir()
    unsearched = ("--backend", "numpy", "-k", 9, "--sigma", 1, "-n", 3)
    monkeypatch.setattr(
        "anisodiff.stages.runner._stream", lambda *_, **__: pytest.fail("the filter ran")
    )
    assert words in run("catte", scan, *unsearched, *options.split(), code=code).stderr
    assert files() == ["b_mask.nii", "scan.nii.gz"]


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "scan.nii.gz: out of memory"),
        (OSError(errno.ENOSPC, "No space left"), "Cannot write out/a.nii: No space left"),
        (KeyError("odd"), "scan.nii.gz: unexpected KeyError"),
    ],
)
def test_any_failure_is_one_message_and_leaves_nothing(scan, monkeypatch, error, words):
    from click.testing import CliRunner

    from anisodiff.cli.app import app

    def fail(*_):
        raise error

    monkeypatch.setattr(Targets, "write_volume", fail)
    arguments = ["pm", scan, "-o", "out/a.nii", *QUICK, "--iso", 200]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 1
    assert result.stderr.startswith(f"Error: {words}")
    assert files() == ["scan.nii.gz"]


def test_a_file_name_cannot_steer_the_terminal():
    assert "\\x1b[2J.nii: no such file" in run("pm", "\x1b[2J.nii", code=1).stderr


def test_the_input_is_freed_before_the_mask_is_made(scan, monkeypatch):
    inputs, alive, plan, segment = [], [], filtering.pose, masking.segment

    def watched_plan(method, data, *args, **kwargs):
        inputs.append(weakref.ref(data))
        return plan(method, data, *args, **kwargs)

    def watched_segment(*args, **kwargs):
        alive.append(inputs[0]() is not None)
        return segment(*args, **kwargs)

    monkeypatch.setattr(products, "LARGE_BYTES", 0)
    monkeypatch.setattr(filtering, "pose", watched_plan)
    monkeypatch.setattr(masking, "segment", watched_segment)
    run("pm", scan, "-k", 20, "--backend", "numpy", "--iso", "auto", "--residual")
    assert alive == [False]
