"""Every name, argument, flag and report key of the first release is still there."""

import inspect
import json

import click
import pytest
from cli_support import QUICK, STORED, report_of, write_nifti

import anisodiff
from anisodiff.cli.app import app

RELEASED = json.loads((STORED / "first_release.json").read_text())


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_python_name_keeps_its_arguments_and_their_defaults(name):
    assert name in anisodiff.__all__
    if not (released := RELEASED["python"][name].replace("'numba'", "'compiled'").split()):
        assert getattr(anisodiff, name)
        return
    parameters = inspect.signature(getattr(anisodiff, name)).parameters.values()
    today = {p.name if p.default is p.empty else f"{p.name}={p.default!r}": p for p in parameters}
    assert set(released) <= set(today)
    positional = [text for text, p in today.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert all(old == new for old, new in zip(released, positional, strict=False))


@pytest.mark.parametrize("path", RELEASED["commands"])
def test_a_command_keeps_its_flags(path):
    command = app
    for word in path.split():
        command = command.get_command(click.Context(command), word)
    flags = {flag for p in command.params for flag in p.opts + p.secondary_opts}
    assert set(RELEASED["commands"][path].split()) <= flags


def keys(report, prefix=""):
    for key, value in report.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def test_a_report_keeps_its_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report_of(
        "batch", "pm", write_nifti("a.nii"), "-o", "out", *QUICK, "--iso", 200, "--mesh", "stl"
    )
    today = json.loads((tmp_path / "out" / "a_pm_report.json").read_text())
    released = json.loads((STORED / "study" / "results" / "a_pm_report.json").read_text())
    assert {*keys(released), "mesh.space", "mesh.vertices", "mesh.triangles"} <= set(keys(today))


def test_the_compiled_backend_still_answers_to_numba(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        report_of("pm", write_nifti("a.nii"), *QUICK, "--backend", "numba")["backend"] == "compiled"
    )
    steps = anisodiff.heat([0, 0, 8, 0, 0], iterations=1, dt=0.25, backend="numba")
    assert steps.tolist() == [0, 2, 4, 2, 0]
