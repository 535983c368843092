"""batch --joint filters the echoes and phases of one acquisition together."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
from cli_support import AFFINE, files, report_of, run, summary, voxels, write_nifti
from phase_support import acquired

from anisodiff.core.volume import Volume
from anisodiff.io.formats.dicom import write_new_series

GIVEN = ("-k", 25, "-n", 4, "--noise", 10)
BATCH = ("batch", "pm", *GIVEN, "--jobs", 1)
SCAN = acquired((90, 50), (24, 22, 6))[2].astype(np.complex64)
ANAT = "sub-1/anat/sub-1"


def make_study():
    for echo in (1, 2):
        scan = SCAN[..., echo - 1]
        for part, values in {
            "mag": np.abs(scan),
            "phase": np.angle(scan) + np.float32(np.pi),
        }.items():
            name = f"study/{ANAT}_echo-{echo}_part-{part}_MEGRE"
            write_nifti(f"{name}.nii.gz", values)
            fields = {"EchoTime": echo / 100} | ({"Units": "rad"} if part == "phase" else {})
            Path(f"{name}.json").write_text(json.dumps(fields))
        write_nifti(f"study/sub-2/anat/sub-2_run-1_echo-{echo}_MEGRE.nii.gz", np.abs(scan))
    write_nifti("study/sub-2/anat/sub-2_run-2_echo-1_MEGRE.nii.gz", np.abs(scan))
    write_nifti(f"study/{ANAT}_T1w.nii.gz", np.abs(scan))
    Path("study/dataset_description.json").write_text('{"Name": "s", "BIDSVersion": "1.9.0"}')


def grouped(folder="out"):
    """The rows of the summary that each group has, by their numbers."""
    found = {}
    for number, row in enumerate(summary(folder)):
        found.setdefault(row["group"], []).append(number)
    return [rows for name, rows in found.items() if name]


def test_echoes_and_phases_give_what_the_filter_s_own_command_gives():
    make_study()
    told = run(*BATCH, "study", "-o", "out", "--joint", "--rician", "--preview").stderr
    assert grouped() == [[1, 2, 3, 4], [5, 6]]
    assert told.count("Grouped") == 2
    assert {row["status"] for row in summary("out")} == {"done"}
    write_nifti("whole.nii", SCAN)
    run("pm", "whole.nii", "-o", "o.nii", "--joint", *GIVEN)
    second = f"out/{ANAT}_echo-2_part-%s_desc-pm_MEGRE"
    np.testing.assert_allclose(
        voxels(second % "mag" + ".nii.gz"), voxels("o.nii")[..., 1], atol=0.05
    )
    moved = voxels(second % "phase" + ".nii.gz") - voxels("o_phase.nii")[..., 1]
    assert np.median(moved) == pytest.approx(np.pi, abs=1e-3)
    assert json.loads(Path(second % "phase" + ".json").read_text())["Units"] == "rad"
    assert not [name for name in files("out") if "part-phase" in name and "preview" in name]
    assert "part-phase_desc-pm_MEGRE_preview" not in Path("out/index.html").read_text()


def test_a_group_is_done_again_whole_when_one_of_its_files_changes():
    make_study()

    def to_run():
        plan = report_of(*BATCH, "study", "-o", "out", "--joint", "--dry-run")["scans"]
        return [number for number, row in enumerate(plan) if row["action"] == "run"]

    run(*BATCH, "study", "-o", "out", "--joint")
    assert to_run() == []
    os.utime(f"study/{ANAT}_echo-2_part-phase_MEGRE.nii.gz", (1, 1))
    Path("out/sub-2/anat/sub-2_run-1_echo-2_desc-pm_MEGRE.nii.gz").unlink()
    assert to_run() == [1, 2, 3, 4, 5, 6]


def test_a_broken_echo_fails_its_group_alone():
    make_study()
    write_nifti(f"study/{ANAT}_echo-2_part-phase_MEGRE.nii.gz", np.angle(SCAN[1:, ..., 0]))
    assert "another grid" in run(*BATCH, "study", "-o", "out", "--joint", code=1).stderr
    assert [row["status"] for row in summary("out")] == ["done", *["failed"] * 4, *["done"] * 3]
    assert not [name for name in files("out") if "part-" in name]


def test_without_joint_a_phase_loses_no_floor():
    make_study()
    run(*BATCH, "study", "-o", "out", "--rician")
    assert grouped() == []
    for row in summary("out"):
        is_phase = "part-phase" in row["input"]
        assert (row["rician"], "phase image" in row["warnings"]) == (str(not is_phase), is_phase)


def test_participants_and_suffixes_choose_among_the_scans():
    make_study()

    def taken(*options):
        plan = report_of(*BATCH, "study", "-o", "out", "--dry-run", *options)["scans"]
        return [Path(row["input"]).name[4] for row in plan]

    assert taken("--participant-label", 2) == taken("--participant-label", "sub-2") == ["2"] * 3
    assert taken("--participant-label", 1, "--suffix", "MEGRE") == ["1"] * 4
    assert len(taken("--suffix", "T1w", "--suffix", "MEGRE")) == 8
    told = run(*BATCH, "study", "-o", "out", "--participant-label", "01", code=1).stderr
    assert "--participant-label 01. There are: 1, 2." in told


@pytest.mark.skipif(not shutil.which("bids-validator-deno"), reason="needs the BIDS validator")
def test_the_validator_accepts_filtered_echoes_and_phases(monkeypatch):
    monkeypatch.setenv("DENO_NO_UPDATE_CHECK", "1")
    make_study()
    run(*BATCH, "study", "-o", "out", "--joint", "--participant-label", 1)
    done = subprocess.run(["bids-validator-deno", "--json", "out"], capture_output=True)
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []


def write_series(number, echo, part, time, folder="dicom"):
    scan, seed = SCAN[..., echo - 1], 100 * number + 10 * echo + (part == "P")
    values = np.rint(np.abs(scan) if part == "M" else np.angle(scan) * 4095 / np.pi)
    (staging := Path(folder, str(seed))).mkdir(parents=True)
    write_new_series(Volume(values, AFFINE), staging, seed=seed)
    for file in staging.iterdir():
        dataset = pydicom.dcmread(file)
        dataset.StudyInstanceUID, dataset.SeriesInstanceUID = "1.2.3", f"1.2.3.{number}"
        dataset.SeriesNumber, dataset.EchoNumbers, dataset.EchoTime = number, echo, 5 * echo
        dataset.ImageType, dataset.AcquisitionTime = ["ORIGINAL", "PRIMARY", part], time
        dataset.save_as(Path(folder, f"{seed}-{file.name}"))
    shutil.rmtree(staging)


@pytest.mark.parametrize("offset", [0, 1], ids=["in one series", "in the next series"])
def test_dicom_echoes_and_phases_are_grouped_and_a_repeat_is_kept_apart(offset):
    for number, time in ((4, "101500"), (6, "102000")):
        for echo in (1, 2):
            write_series(number, echo, "M", time)
            write_series(number + offset, echo, "P", time)
    run(*BATCH, "dicom", "-o", "out", "--joint", "--format", "dicom")
    assert grouped() == [[0, 1, 2, 3], [4, 5, 6, 7]]
    kinds = [
        pydicom.dcmread(next(Path("out", row["output"]).iterdir())).ImageType[2]
        for row in summary("out")
    ]
    assert sorted(kinds) == ["M"] * 4 + ["P"] * 4


def test_a_processed_copy_does_not_take_the_magnitude_s_phase():
    for number, part in ((4, "M"), (5, "P"), (7, "M")):
        write_series(number, 1, part, "101500")
    plan = report_of(*BATCH, "dicom", "-o", "out", "--joint", "--dry-run")["scans"]
    assert [bool(row["group"]) for row in plan] == [True, True, False]


def test_the_phase_is_found_in_a_folder_that_holds_its_magnitude_too():
    write_series(4, 1, "M", "101500")
    write_series(5, 1, "P", "101500")
    report = report_of("pm", "dicom", "--series", 4, "--phase", "dicom", *GIVEN)
    assert report["phase"]["turn"] == 8192
