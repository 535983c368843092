"""Imports run one way, as docs/architecture.md says."""

import ast
import re
from pathlib import Path

import pytest

import anisodiff

PACKAGE = Path(anisodiff.__file__).parent
# A layer imports only those after it.
ORDER = [
    "cli",
    "batch",
    "pipeline",
    "api",
    "denoising",
    "phase",
    "series",
    "tuning",
    "stages",
    "solver",
    "methods",
    "backends",
    "noise",
    "evaluation",
    "io",
    "segmentation",
    "core",
]
FILES_AND_PICTURES = {"evaluation", "io", "segmentation"}


def imported_by(layer):
    """The other layers that it names in any import, at the top of a file or within a function."""
    found = set()
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                found |= {f"{node.module}.{name.name}" for name in node.names}
            elif isinstance(node, ast.Import):
                found |= {name.name for name in node.names}
    own = (f"{name}.".split(".") for name in found)
    return {parts[1] for parts in own if parts[0] == "anisodiff"} - {layer}


def test_every_layer_has_a_place_in_the_order():
    layers = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in layers} == {*ORDER, "__init__", "__main__"}
    assert "backends" in imported_by("methods")


@pytest.mark.parametrize("layer", ORDER)
def test_a_layer_imports_only_those_after_it(layer):
    assert imported_by(layer) <= set(ORDER[ORDER.index(layer) + 1 :])


@pytest.mark.parametrize("layer", ORDER[ORDER.index("api") : ORDER.index("evaluation")])
def test_filters_know_nothing_of_files_masks_and_pictures(layer):
    assert not imported_by(layer) & FILES_AND_PICTURES


def test_the_manual_gives_this_order():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    (line,) = (line for line in page.splitlines() if "`cli` →" in line)
    assert re.findall(r"`(\w+)`", line) == ORDER


def test_few_modules_are_loose():
    assert len(list(PACKAGE.glob("*.py"))) <= 4
