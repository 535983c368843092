import csv
import json
from pathlib import Path

import numpy as np
import pytest
from cli_support import QUICK, STORED, ball, contents, report_of, run, write_dicom, write_nifti

from anisodiff.methods import METHODS

CONFIG = ("--config", "first/a_report.json")


def first_run(method, scan, *options):
    return report_of(method, scan, "-o", "first/a.nii.gz", *options)


def assert_repeats(method, scan):
    run(method, scan, "-o", "again/a.nii.gz", *CONFIG)
    assert contents("again", "*.[ns][it]*") == contents("first", "*.[ns][it]*") != {}


@pytest.mark.parametrize(
    "command", [*METHODS, "tv --model flow", "krissian --model curvature -t 0.7 -k histogram"]
)
@pytest.mark.slow
def test_a_rerun_gives_the_same_bytes(command):
    method, *options = command.split()
    scan = write_nifti("scan.nii", ball(shape=(20, 18, 1)))
    fixed = ("-k", 30, "--sigma", 0.6) if method in ("eed", "krissian", "catte") else ()
    first_run(method, scan, "--backend", "numpy", "--rician", *fixed, *options)
    assert_repeats(method, scan)


def test_a_rerun_has_the_same_series_mask_and_outputs(monkeypatch):
    write_dicom("study", 1, SeriesNumber=1)
    write_dicom("study", 2, SeriesNumber=2)
    write_nifti("roi.nii", (ball(5) > 95).astype(np.uint8))
    reading = ("--series", 2, "--mask", "roi.nii", "--dtype", "input", "--residual")
    first_run("pm", "study", *reading, "--iso", "auto", "--largest", 1, "--mesh", "stl")
    assert_repeats("pm", "study")
    monkeypatch.chdir("study")
    run("pm", ".", "-o", "../elsewhere/a.nii.gz", "--config", "../first/a_report.json")
    assert contents("../elsewhere") == contents("../first")


def test_a_mask_file_stays_with_its_scan(scan):
    write_nifti("roi.nii")
    first = first_run("pm", scan, *QUICK, "--mask", "roi.nii", "--iso", "auto", "--min-size", 9)
    other = report_of("pm", write_nifti("other.nii", 2 * ball(1, (20, 20, 9))), *CONFIG)
    assert other["parameters"] == first["parameters"]
    assert other["settings"] == {"iso": "auto", "min_size": 9}
    assert other["mask"]["level"] > 1.5 * first["mask"]["level"]
    assert "--mask belongs to another scan" in other["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {"iterations": 4, "dt": 0.1, "time": 0.4, "k": 20, "rician": True}),
        ("-n 7", {"iterations": 7, "dt": 0.1}),
        ("-t 1", {"iterations": 10, "time": 1}),
        ("--dt 0.05", {"iterations": 8, "time": 0.4}),
        ("--dt 0.05 -n 3", {"iterations": 3, "dt": 0.05}),
        ("-k 3 --no-rician", {"k": 3, "rician": False}),
    ],
)
def test_flags_override_the_report(scan, flags, expected):
    first_run("pm", scan, *QUICK, "--dt", 0.1, "--rician")
    parameters = report_of("pm", scan, *CONFIG, *flags.split())["parameters"]
    assert {key: parameters[key] for key in expected} == pytest.approx(expected)


def test_an_unstable_step_gives_way_and_the_time_stays(scan):
    first_run("pm", scan, *QUICK, "--dt", 0.2)
    fine = write_nifti("fine.nii", affine=np.diag([0.5, 0.5, 0.5, 1]))
    report = report_of("pm", fine, *CONFIG)
    assert report["parameters"]["time"] == pytest.approx(0.8)
    assert report["parameters"]["dt"] <= 0.25 / 6
    assert "unstable" in report["warnings"][0]
    assert report_of("pm", fine, *CONFIG, "-n", 2)["parameters"]["iterations"] == 2
    assert "unstable" in run("pm", fine, *CONFIG, "--dt", 0.2, code=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_stored_report_of_schema_1_is_read(scan, encoding):
    text = (STORED / "f6e1ea5" / "eed_report.json").read_text()
    Path("saved.json").write_text(text, encoding=encoding, newline="\r\n")
    report, stored = report_of("eed", scan, "--config", "saved.json"), json.loads(text)
    assert report["parameters"].items() >= stored["parameters"].items()
    assert report["settings"] == stored["settings"]
    assert report.keys() >= stored.keys()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"method": "eed"}, "a report of 'eed', not of pm"),
        ({"schema": 2}, "Upgrade"),
        ({"schema": "one"}, "schema"),
        ({"parameters": []}, "wrong form"),
        ({"parameters": {"kappa": 1}}, "'kappa' is not an option"),
        ({"parameters": {"k": float("nan")}}, "must be a number"),
        ({"parameters": {"k": [1]}}, "must be a number"),
        ({"parameters": {"rician": "no"}}, "true or false"),
        ({"settings": {"mask": 3}}, "--mask must be"),
        (b"", "not valid JSON"),
        (b"[1]", "schema"),
        (b"[" * 100_000, "not valid JSON"),
        (b'{"schema": 1, "schema": 3}', "stands twice"),
        (b"\x1f\x8b\x08\xff\xfe", "not text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_not_this_methods_report_is_a_usage_error(scan, content, words):
    if isinstance(content, dict):
        content = json.dumps({"schema": 1, "method": "pm", "parameters": {}} | content).encode()
    Path("odd.json").write_bytes(content)
    message = run("pm", scan, "--config", "odd.json", code=2).stderr
    assert message.startswith("Error: odd.json: ")
    assert words in message


def test_a_tv_report_that_names_no_scheme_is_repeated_with_forward_differences(scan):
    first_run("tv", scan, "--weight", 9, "-n", 8, "--scheme", "forward", "--backend", "numpy")
    path = Path("first/a_report.json")
    report = json.loads(path.read_text())
    del report["parameters"]["scheme"]
    path.write_text(json.dumps(report))
    assert_repeats("tv", scan)
    run("tv", scan, "-o", "other/a.nii.gz", "--scheme", "symmetric", *CONFIG)
    assert contents("other", "*.gz") != contents("first", "*.gz")


def test_a_conductance_is_repeated_and_a_k_takes_its_place(scan):
    first_run("mcde", scan, "--conductance", 2, "--dt", 0.05, "-n", 3, "--backend", "numpy")
    assert_repeats("mcde", scan)
    used = report_of("mcde", scan, "-k", 30, *CONFIG)["parameters"]
    assert (used["k"], used["iterations"], "conductance" in used) == (30, 3, False)


def test_a_report_keeps_its_blur_kernel_and_a_summary_gives_the_shape(scan):
    kernel = np.arange(15, dtype=np.float32).reshape(3, 5, 1)
    options = ("--blur-kernel", write_nifti("psf.nii", kernel), "--fidelity", 2, *QUICK)
    assert first_run("pm", scan, *options)["parameters"]["blur_kernel"] == kernel.tolist()
    run("batch", "pm", scan, "-o", "study", *options)
    (row,) = csv.DictReader(Path("study/summary.csv").read_text().splitlines())
    assert row["blur_kernel"] == "3x5x1"
    following = list(row)[list(row).index("noise_confidence") + 1 :]
    assert following[:3] == ["blur_kernel", "exponent", "conductance"]
    Path("psf.nii").unlink()
    assert_repeats("pm", scan)
