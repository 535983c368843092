"""What was written against a release, or stored by it, still works.

Each folder in `stored` was made by the release that it is named after.
"""

import inspect
import json
import os
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
from cli_support import QUICK, STORED, files, report_of, summary, voxels, write_nifti

import anisodiff
from anisodiff.cli.app import app

# The command that made each release's `study/results`.
BATCHES = {
    "f6e1ea5": "pm -k 20 -n 4 --backend numpy --iso 200",
    "cd0cbd3": "eed -k 8 -n 4 --sigma 0.7 --rho 1 --noise 10 --rician --coils 1 --backend numpy "
    "--iso 150 --largest 1 --mesh gii --regions 30 --dtype input",
}


def read(path):
    return json.loads(Path(path).read_text())


def released(kind):
    return [
        pytest.param(name, text, id=f"{release}-{name}")
        for release in BATCHES
        for name, text in read(STORED / release / "names.json")[kind].items()
    ]


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """Its name, with a copy of its study in the current folder."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED / request.param / "study", "study")
    for name in files("study"):  # git keeps no times
        os.utime(Path("study", name), (10**9, 10**9))
    return request.param


def batch_again(release, *more):
    method, *options = BATCHES[release].split()
    return report_of("batch", method, "study", "-o", "study/results", *options, *more)["scans"]


@pytest.mark.parametrize(("name", "arguments"), released("python"))
def test_a_python_name_keeps_its_arguments_and_their_defaults(name, arguments):
    assert name in anisodiff.__all__
    if not (released := arguments.replace("'numba'", "'compiled'").split()):
        assert getattr(anisodiff, name)
        return
    parameters = inspect.signature(getattr(anisodiff, name)).parameters.values()
    today = {p.name if p.default is p.empty else f"{p.name}={p.default!r}": p for p in parameters}
    assert set(released) <= set(today)
    positional = [text for text, p in today.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert all(old == new for old, new in zip(released, positional, strict=False))


@pytest.mark.parametrize(("path", "earlier"), released("commands"))
def test_a_command_keeps_its_flags(path, earlier):
    command = app
    for word in path.split():
        command = command.get_command(click.Context(command), word)
    flags = {flag for p in command.params for flag in p.opts + p.secondary_opts}
    assert set(earlier.split()) <= flags


def keys(report, prefix=""):
    for key, value in report.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def test_a_result_keeps_what_the_manual_names():
    data = anisodiff.load(STORED / "cd0cbd3" / "study" / "a.nii.gz").data
    result = anisodiff.denoise(data, "pm", k=20, iterations=1, noise=10, backend="numpy")
    assert result.noise.sigma == 10
    np.testing.assert_array_equal(result.noise.map(data.shape), np.full(data.shape, 10))
    assert {"estimate", "filter"} <= result.timings.keys()
    assert (result.parameters["k"], result.check) == (20, None)


@pytest.mark.parametrize("release", BATCHES, indirect=True)
def test_a_stored_batch_folder_is_up_to_date_and_keeps_its_columns(release):
    stored = summary("study/results")
    assert [row["status"] for row in batch_again(release)] == ["skipped"] * len(stored)
    for old, new in zip(stored, summary("study/results"), strict=True):
        assert list(new.items())[: len(old)] == list((old | {"status": "skipped"}).items())


@pytest.mark.parametrize("release", BATCHES, indirect=True)
def test_given_values_keep_their_results_and_a_report_its_keys(release):
    stored = STORED / release / "study" / "results"
    assert {row["status"] for row in batch_again(release, "--force", "--jobs", 1)} == {"done"}
    assert set(files(stored)) <= set(files("study/results"))
    for path in stored.glob("*.nii.gz"):
        old, new = voxels(path), voxels(Path("study/results", path.name))
        # Another processor may round a stored integer the other way. Masks and labels are exact.
        allowed = {"int16": 1, "float32": 1e-3}.get(old.dtype.name, 0)
        assert old.dtype == new.dtype
        np.testing.assert_allclose(new, old, rtol=0, atol=allowed)
    for path in stored.glob("*_report.json"):
        assert set(keys(read(path))) <= set(keys(read(Path("study/results", path.name))))


@pytest.mark.parametrize("release", ["cd0cbd3"], indirect=True)
@pytest.mark.parametrize("name", ["krissian", "joint", "study/results/b_eed"])
def test_a_stored_report_is_repeated_whole(release, name):
    config = STORED / release / f"{name}_report.json"
    stored = read(config)
    today = report_of(stored["method"], stored["input"]["path"], "--config", config)
    assert today["parameters"].items() >= stored["parameters"].items()
    assert today["settings"] == stored["settings"]
    assert set(keys(stored)) - set(keys({"batch": stored.get("batch")})) <= set(keys(today))


def test_the_compiled_backend_still_answers_to_numba(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        report_of("pm", write_nifti("a.nii"), *QUICK, "--backend", "numba")["backend"] == "compiled"
    )
    steps = anisodiff.heat([0, 0, 8, 0, 0], iterations=1, dt=0.25, backend="numba")
    assert steps.tolist() == [0, 2, 4, 2, 0]
