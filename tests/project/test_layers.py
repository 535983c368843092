"""Imports run one way, as docs/architecture.md says."""

import ast
import graphlib
from pathlib import Path

import anisodiff

PACKAGE = Path(anisodiff.__file__).parent
CHAIN = [
    "cli",
    "batch",
    "pipeline",
    "api",
    "denoising",
    "series",
    "tuning",
    "stages",
    "solver",
    "methods",
    "backends",
]


def imports_by_layer():
    layers = {path.stem for path in PACKAGE.iterdir()} - {"__init__", "__main__"}
    graph = {layer: set() for layer in layers}
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and layer in layers:
                for name in node.names:
                    package, target, *_ = f"{node.module}.{name.name}".split(".")
                    if package == "anisodiff" and target in layers - {layer}:
                        graph[layer].add(target)
    return graph


def test_no_layer_imports_one_above_it():
    graph = imports_by_layer()
    assert "backends" in graph["methods"]
    for layer, targets in graph.items():
        above = CHAIN[: CHAIN.index(layer)] if layer in CHAIN else CHAIN
        assert not targets & set(above), layer


def test_layers_form_no_cycle():
    graph = imports_by_layer()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_few_modules_are_loose():
    assert len(list(PACKAGE.glob("*.py"))) <= 4
