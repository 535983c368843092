"""A BIDS study goes in, and a derivative comes out."""

import json
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from cli_support import AFFINE, QUICK, ball, files, report_of, run

BATCH = ("batch", "pm", *QUICK, "--jobs", 1)
OUT = Path("study/derivatives/anisodiff")
ASL = {
    "ArterialSpinLabelingType": "PCASL",
    "PostLabelingDelay": 1.8,
    "LabelingDuration": 1.8,
    "BackgroundSuppression": False,
    "M0Type": "Absent",
    "TotalAcquiredPairs": 1,
    "RepetitionTimePreparation": 4,
    "MagneticFieldStrength": 3,
    "MRAcquisitionType": "3D",
    "EchoTime": 0.01,
}
EPI = {"PhaseEncodingDirection": "j", "TotalReadoutTime": 0.05}


def image(name, volumes=0, **fields):
    path = Path("study", f"{name}.nii.gz")
    path.parent.mkdir(parents=True, exist_ok=True)
    data = ball(shape=(12, 10, 6))
    made = nib.Nifti1Image(np.stack([data] * volumes, -1) if volumes else data, AFFINE)
    made.set_qform(AFFINE, 1)
    made.header.set_xyzt_units("mm", "sec")
    nib.save(made, path)
    if fields:
        Path("study", f"{name}.json").write_text(json.dumps(fields))


def make_study():
    bold = "func/sub-1_task-rest_bold"
    image("sub-1/anat/sub-1_T1w", EchoTime=0.003, PatientName="Subject")
    image("sub-1/anat/sub-1_angio")
    image(f"sub-1/{bold}", 2)
    image("sub-1/dwi/sub-1_dwi", 2, **EPI)
    image("sub-1/perf/sub-1_asl", 2, **ASL)
    image("sub-1/fmap/sub-1_dir-AP_epi", IntendedFor=f"{bold}.nii.gz", **EPI)
    image("sub-1/fmap/sub-1_magnitude1")
    image(
        "sub-1/fmap/sub-1_phasediff",
        EchoTime1=0.005,
        EchoTime2=0.007,
        IntendedFor=[f"bids::sub-1/{bold}.nii.gz"],
    )
    image("derivatives/other/sub-1/anat/sub-1_desc-preproc_T1w")
    image("derivatives/other/sub-1/anat/sub-1_dseg")
    image("sourcedata/scan")
    for name, text in {
        "dataset_description.json": '{"Name": "s", "BIDSVersion": "1.9.0"}',
        "task-rest_bold.json": '{"TaskName": "rest", "RepetitionTime": 1}',
        "dwi.bval": "0 1000\n",
        "sub-1/dwi/sub-1_dwi.bvec": "0 1\n0 0\n0 0\n",
        "sub-1/perf/sub-1_aslcontext.tsv": "volume_type\ncontrol\nlabel\n",
    }.items():
        Path("study", name).write_text(text)


def plan(*arguments, key="output"):
    return [scan[key] for scan in report_of(*BATCH, *arguments, "--dry-run")["scans"]]


def fields_of(name):
    return json.loads((OUT / name).read_text())


def test_a_derivative_describes_itself_and_its_images():
    make_study()
    said = run(*BATCH, "study", "-o", OUT, "--iso", 200, "--residual").stderr
    assert "left out study/sourcedata" in said
    assert not any("preproc" in name or "scan" in name for name in files(OUT))
    bold = "bids:source:sub-1/func/sub-1_task-rest_bold.nii.gz"
    assert fields_of("sub-1/func/sub-1_task-rest_desc-pm_bold.json") == {
        "SkullStripped": False,
        "TaskName": "rest",
        "RepetitionTime": 1,
        "Sources": [bold],
    }
    assert fields_of("sub-1/fmap/sub-1_dir-AP_desc-pm_epi.json")["IntendedFor"] == bold
    assert fields_of("sub-1/fmap/sub-1_desc-pm_phasediff.json")["IntendedFor"] == [bold]
    assert fields_of("dataset_description.json")["DatasetLinks"] == {"source": "../.."}
    assert (OUT / "sub-1/dwi/sub-1_desc-pm_dwi.bval").read_text() == "0 1000\n"
    assert (OUT / "sub-1/perf/sub-1_desc-pm_aslcontext.tsv").exists()

    assert set(plan("study", "-o", OUT, "--iso", 200, "--residual", key="action")) == {"skip"}
    Path("study/dwi.bval").write_text("0 800\n")
    reasons = plan("study", "-o", OUT, "--iso", 200, "--residual", key="reason")
    assert reasons.count("input changed") == 1


@pytest.mark.skipif(not shutil.which("bids-validator-deno"), reason="needs the BIDS validator")
def test_the_validator_accepts_the_derivative(monkeypatch):
    monkeypatch.setenv("DENO_NO_UPDATE_CHECK", "1")
    make_study()
    for stray in ("extra (old)/a/b", "sub-1/anat/sub-1_T1w__dup-01", "sub-1/more/c"):
        image(stray, EchoTime=0.003)
    image("sub-1/dwi/sub-1_acq-b_dwi", 2, **EPI)
    run(*BATCH, "study", "-o", OUT, "--iso", 200, "--residual", "--mesh", "gii")
    done = subprocess.run(["bids-validator-deno", "--json", OUT], capture_output=True)
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []


def test_scans_without_bids_names_are_hidden_from_the_validator():
    image("sub-1/anat/sub-1_T1w")
    image("sub-1/anat/sub-1_defacemask")
    image("extra/phantom")
    image("sub-1/anat/copy")
    image(".heudiconv/copy")
    Path("study/dataset_description.json").write_text("{}")
    run(*BATCH, "study", "-o", OUT)
    images = [name for name in files(OUT) if name.endswith(".nii.gz")]
    anatomy = ["sub-1/anat/copy_pm.nii.gz", "sub-1/anat/sub-1_desc-pm_T1w.nii.gz"]
    assert images == ["extra/phantom_pm.nii.gz", *anatomy]
    assert (OUT / ".bidsignore").read_text().splitlines()[-2:] == ["*_pm.*", "/extra"]


@pytest.mark.parametrize("file_format", ["nifti", "nrrd"])
def test_a_format_that_bids_does_not_allow_is_warned_of(file_format):
    image("sub-1/anat/sub-1_T1w")
    said = run(*BATCH, "study", "-o", OUT, "--format", file_format, "--dry-run").stderr
    assert ("BIDS allows only NIfTI" in said) == (file_format == "nrrd")


def test_what_is_left_out_can_be_named():
    make_study()
    other = ("study/derivatives/other", "-o", "out")
    assert plan(*other) == ["out/sub-1/anat/sub-1_desc-preprocPm_T1w.nii.gz"]
    assert "sub-1_dseg.nii.gz, which is a label map" in run(*BATCH, *other, "--dry-run").stderr
    assert len(plan("study/derivatives/other/sub-1/anat/sub-1_dseg.nii.gz", "-o", "out")) == 1
    assert len(plan(shutil.make_archive("study", "zip", ".", "study"), "-o", "out")) == 8


def test_one_subject_keeps_its_folder():
    make_study()
    expected = [f"{OUT}/sub-1/dwi/sub-1_desc-pm_dwi.nii.gz"]
    assert plan("study/sub-1/dwi", "-o", OUT) == expected
    assert plan("study/sub-1/dwi", "-o", OUT / "sub-1" / "dwi") == expected
    OUT.mkdir()
    (OUT / "sub-1_desc-pm_dwi_report.json").touch()
    assert plan("study/sub-1/dwi", "-o", OUT) == [f"{OUT}/sub-1_desc-pm_dwi.nii.gz"]
