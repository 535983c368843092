import os
import re
import shlex
import subprocess
import sys

import pytest
from cli_support import COMMAND, run

import anisodiff
from anisodiff.cli.app import app
from anisodiff.core.options import options_of
from anisodiff.methods import METHODS
from tools import commands

MAIN = {"pm", "catte", "krissian", "eed", "ced", "shock", "tv"}
TOOLS = ["info", "mask", "compare", "phantom", "batch", "compile"]


def test_the_help_lists_the_main_filters_then_the_others_then_the_tools():
    listed = re.findall(r"^  ([a-z]+)  +[A-Z]", run("-h").stdout, re.MULTILINE)
    assert set(listed[:7]) == MAIN
    assert listed[7:] == ["mcde", "heat", "mcm", "tensor", "daa", *TOOLS]


@pytest.mark.parametrize("command", ["", *METHODS, *TOOLS, "batch tv"])
def test_every_help_ends_with_an_example_that_parses(command):
    *_, heading, example = run(*command.split(), "--help").stdout.splitlines()
    assert heading == "Example:"
    assert example.startswith(f"  anisodiff {command}")
    words, target = shlex.split(example)[1:], app
    while hasattr(target, "make"):
        target = target.make(words.pop(0))
    assert any(target.make_context("example", words).params.values())


@pytest.mark.parametrize("name", METHODS)
def test_a_filter_and_its_batch_show_every_option(name):
    for text in (run(name, "-h").stdout, run("batch", name, "-h").stdout):
        for key, option in options_of(METHODS[name]).items():
            assert ", ".join(option.flags_for(key)) + " " in text.replace("\n", " ")


def test_own_options_come_first():
    assert re.search(r"^\w.*:\n  (\S+)", run("krissian", "-h").stdout, re.MULTILINE)[1] == "--model"


def test_the_version():
    assert run("--version").stdout == f"anisodiff {anisodiff.__version__}\n"


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "anisodiff", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True)
    modules = set(re.findall(r"\| +(\w+)", result.stderr))
    assert "click" in modules
    return result.returncode, modules


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("--help", 0),
        ("--version", 0),
        ("batch eed -h", 0),
        ("pm a.nii -k -1", 2),
        ("pm a.nii -o a.png", 2),
        ("batch pm . -o out -n 1 -t 1", 2),
        ("phantom head -o a.nii --noise -1", 2),
    ],
)
def test_help_and_usage_errors_import_nothing_heavy(arguments, code):
    returned, modules = imported_by(*arguments.split())
    assert returned == code
    assert not modules & {"llvmlite", "scipy", "nibabel", "pydicom", "matplotlib"}


def test_info_does_not_import_llvmlite(scan):
    code, modules = imported_by("info", scan)
    assert code == 0
    assert "llvmlite" not in modules


def test_a_preview_and_an_stl_mesh_import_no_library_that_is_slower_than_they_are(scan):
    code, modules = imported_by("mask", scan, "-o", "m.nii", "--preview", "--mesh", "stl")
    assert code == 0
    assert not modules & {"nibabel", "pydicom", "trimesh", "matplotlib"}


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("kr", "krissian"), ("batch ee", "eed"), ("pm --sch", "--scheme"), ("tv --model f", "flow")],
)
def test_shell_completion(typed, offered):
    asked = {
        "_ANISODIFF_COMPLETE": "bash_complete",
        "COMP_WORDS": f"anisodiff {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    output = subprocess.check_output(COMMAND, env=os.environ | asked, text=True)
    assert output.split() == [f"plain,{offered}"]


def test_the_command_reference_is_current():
    assert commands.PAGE.read_text(encoding="utf-8") == commands.render(), "run: make commands"
