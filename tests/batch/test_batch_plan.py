"""What a batch finds, how it names it, and what it leaves alone."""

import json
import os
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from cli_support import (
    QUICK,
    ball,
    contents,
    files,
    report_of,
    run,
    summary,
    write_dicom,
    write_nifti,
)

from anisodiff.batch import local
from anisodiff.batch.runner import Batch
from anisodiff.batch.tasks import Task
from anisodiff.io import FoundScan
from anisodiff.methods import METHODS
from anisodiff.pipeline.config import make_recipe

BATCH = ("batch", "pm", *QUICK)


def plan(*arguments, key="output"):
    return [scan[key] for scan in report_of(*BATCH, *arguments, "--dry-run")["scans"]]


def test_the_tree_is_mirrored_and_each_scan_is_a_single_run():
    write_nifti("study/a/t1.nii.gz")
    write_dicom("study/a/tof", 1)
    write_dicom("study/b", 2, SeriesNumber=4, SeriesDescription="swi")
    write_dicom("study/b", 3, SeriesNumber=7)
    write_dicom("loose/DICOM", 4)
    shutil.make_archive("study/c", "zip", "loose")
    Path("study/a/broken.nii").write_text("junk")
    stems = ["a/broken", "a/t1", "a/tof", "b_series4", "b_series7", "c/DICOM"]
    assert plan("study", "-o", "out") == [f"out/{stem}_pm.nii.gz" for stem in stems]
    assert plan("study", "-o", "out", "--series", "SWI", key="series") == ["4"]
    assert not Path("out").exists()

    assert "study/a/broken.nii" in run(*BATCH, "study", "-o", "out", "--iso", 200, code=1).stderr
    rows = summary("out")
    assert [row["status"] for row in rows] == ["failed"] + 5 * ["done"]
    assert "not a NIfTI" in rows[0]["error"]
    single = report_of(
        "pm", "study/b", "-o", "x.nii.gz", "--config", "out/b_series7_pm_report.json"
    )
    assert Path("x.nii.gz").read_bytes() == Path("out", rows[4]["output"]).read_bytes()
    assert float(rows[4]["noise"]) == single["noise"]["sigma"]
    assert float(rows[4]["mask_volume_mm3"]) == single["mask"]["volume_mm3"]
    assert float(rows[4]["k"]) == 20


def test_no_two_scans_get_one_name():
    for name in ("a.nii", "a.nii.gz", "A.NII", "z_pm/b.nii", "z.nii", "sub-1_desc-x_T1w.nii"):
        write_nifti("first.nii").rename(
            write_nifti(f"study/{name.lower()}").with_name(Path(name).name)
        )
    write_nifti("study/sub-1_desc-x_T1w.nii.gz")
    write_dicom("study/a")
    write_dicom("study/twins", 1)
    write_dicom("study/twins", 2)
    outputs = plan("study", "-o", "out", "--format", "dicom")
    assert len({name.casefold() for name in outputs}) == len(outputs) >= 9
    assert "out/z_pm" not in outputs


def test_several_inputs_keep_their_own_folders_and_count_once():
    for name in ("x/a/t1.nii", "x/b/t1.nii"):
        write_nifti(name)
    expected = ["out/a/t1_pm.nii.gz", "out/b/t1_pm.nii.gz"]
    assert plan("x/a", "x/b/t1.nii", "x/a/t1.nii", "x/b/../a", "-o", "out") == expected


@pytest.mark.parametrize("folder", ["study/results", "study"])
@pytest.mark.parametrize("file_format", ["nifti", "dicom"])
@pytest.mark.slow
def test_outputs_are_never_inputs(folder, file_format):
    write_dicom("study/tof")
    options = ("--format", file_format, "--iso", 200, "--residual", "--save-every", 4)
    run(*BATCH, "study", "-o", folder, *options)
    assert plan("study", "-o", folder, *options, key="reason") == ["up to date"]
    assert plan(*Path("study").iterdir(), "-o", folder, key="input") == ["study/tof"]
    if folder != "study":
        assert plan("study", "-o", "other", key="input") == ["study/tof"]
        assert len(plan(folder, "-o", "chained")) == 1


def test_an_input_that_is_named_like_an_output_is_kept():
    for seed, name in enumerate(("a.nii.gz", "a_pm_mask.nii.gz", "roi.nii.gz")):
        write_nifti(f"study/{name}", ball(seed))
    before = contents("study")
    run(*BATCH, "study", "-o", "study", "--iso", 200, "--mask", "study/roi.nii.gz")
    assert contents("study").items() > before.items()
    assert [row["input"] for row in summary("study")] == ["a.nii.gz", "a_pm_mask.nii.gz"]


def test_bids_names_and_description():
    write_nifti("raw/sub-01/anat/sub-01_run-2_T1w.nii.gz")
    write_nifti("raw/sub-01/anat/sub-01_desc-preproc_T1w.nii.gz")
    run(*BATCH, "raw", "-o", "raw/derivatives/anisodiff")
    assert [row["output"] for row in summary("raw/derivatives/anisodiff")] == [
        "sub-01/anat/sub-01_desc-preprocPm_T1w.nii.gz",
        "sub-01/anat/sub-01_run-2_desc-pm_T1w.nii.gz",
    ]
    path = Path("raw/derivatives/anisodiff/dataset_description.json")
    description = json.loads(path.read_text())
    assert description["DatasetType"] == "derivative"
    assert description["GeneratedBy"][0]["Name"] == "anisodiff"
    path.write_text("edited")
    run(*BATCH, "raw", "-o", "raw/derivatives/anisodiff")
    assert path.read_text() == "edited"


def test_a_second_run_does_only_what_no_longer_holds():
    for name in "abcdef":
        write_nifti(f"study/{name}.nii")
    arguments = ("study", "-o", "out", "--iso", 200)
    run(*BATCH, *arguments)
    assert set(plan(*arguments, "--threads", 1, key="action")) == {"skip"}
    for change in (("-k", 21), ("--largest", 1), ("--mask", "nonzero")):
        assert set(plan(*arguments, *change, key="reason")) == {"other options"}
    assert set(plan(*arguments, "--force", key="reason")) == {"forced"}

    write_nifti("study/a.nii", ball(1))
    Path("out/b_pm_mask.nii.gz").unlink()
    Path("out/c_pm.nii.gz").write_bytes(b"cut")
    Path("out/d_pm_report.json").write_text("{")
    os.utime("out/e_pm.nii.gz", (0, 0))
    reasons = ["input changed", "incomplete", "incomplete", "missing", "incomplete", "up to date"]
    assert plan(*arguments, key="reason") == reasons
    kept = Path("out/f_pm.nii.gz").stat().st_ino
    rows = report_of(*BATCH, *arguments)["scans"]
    assert [row["status"] for row in rows] == 5 * ["done"] + ["skipped"]
    assert rows[5]["mask_volume_mm3"] == rows[4]["mask_volume_mm3"] > 0
    assert Path("out/f_pm.nii.gz").stat().st_ino == kept


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_index_lists_failed_scans_then_warned_ones_then_the_rest():
    write_nifti("study/a.nii")
    write_nifti("study/b.nii", np.stack([ball(), ball()], axis=-1))
    Path("study/c.nii").write_text("junk")
    run(*BATCH, "study", "-o", "out", "--preview", code=1)
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == ["c.nii", "b.nii", "a.nii"]
    assert "2 done, 1 failed; 1 with warnings" in page


def test_names_and_descriptions_stay_text():
    name, description = '=1+2 "><script>#50%?é', "@SUM(A1)<script>"
    write_dicom(f"study/{name}", SeriesDescription=description)
    Path("study/-<script>\n.nii").write_text("junk")
    run(*BATCH, "study", "-o", "out", "--preview", code=1)
    rows = summary("out")
    assert (rows[1]["input"], rows[1]["description"]) == (f"'{name}", f"'{description}")
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row.values())
    page = Page(Path("out/index.html"))
    assert name in page.text
    assert description in page.text
    assert "script" not in dict(page.tags)
    assert Path("out", unquote(dict(page.tags)["img"]["src"])).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("absent -o out", 1, "absent: no such file"),
        ("empty -o out", 1, "empty: no scan is there"),
        ("scan.nii.gz -o out --mask absent.nii", 1, "absent.nii"),
        ("scan.nii.gz -o scan.nii.gz/out", 1, "Cannot write"),
        ("scan.nii.gz -o out --jobs 0", 2, "--jobs must be"),
        ("scan.nii.gz", 2, "--output"),
    ],
)
def test_what_stops_a_whole_batch(scan, arguments, code, words):
    Path("empty").mkdir()
    assert words in run(*BATCH, *arguments.split(), code=code).stderr
    assert files() == [scan.name]


def test_jobs_share_the_threads_and_the_memory(monkeypatch):
    gigabyte = 2**30
    monkeypatch.setattr(local, "usable_cpus", lambda: 8)
    monkeypatch.setattr(local, "free_memory", lambda: 16 * gigabyte)
    assert local.Shares.of(100, 32, None, None).jobs == 8
    assert local.Shares.of(100, None, None, gigabyte).jobs == 2
    assert local.Shares.of(3, None, None, None).jobs == 3

    def allowance(voxels):
        recipe = make_recipe(METHODS["pm"], {})
        task = Task.of(FoundScan(Path("a.nii"), voxels=voxels), Path("out"), Path("a"), recipe)
        return local.Shares.of(100, 4, None, None).allowance(task)

    assert allowance(100**3) == (2, 4 * gigabyte)
    assert allowance(1000**3) == (8, 16 * gigabyte)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_has_a_memory_estimate_before_its_options_are_chosen(scan, name):
    task = Batch([scan], Path("out"), make_recipe(METHODS[name], {})).tasks[0]
    assert local.Shares(1, 1, 2**32).allowance(task) == (1, 2**32)
