"""Scoring files against a reference."""

from collections.abc import Sequence
from pathlib import Path

from anisodiff import io
from anisodiff.evaluation import metrics
from anisodiff.io.alignment import aligned
from anisodiff.io.padding import blank_padding
from anisodiff.pipeline import report as reports
from anisodiff.pipeline.failures import explained, named
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.settings import Isosurface


def compare_scans(reference: Path, others: Sequence[Path], cut: Isosurface) -> Report:
    with explained(reference):
        truth = blank_padding(io.load(reference))
    results = []
    warnings = [f"{reference}: {warning}" for warning in truth.warnings]
    for path in others:
        with explained(path):
            other = blank_padding(io.load(path))
            data = aligned(other, truth.affine, truth.data.shape, f"{path}: it", "the reference")
            with named(path):
                scores = metrics.compare(truth.data, data, truth.spacing, cut.iso)
        results.append({"path": str(path)} | scores)
        warnings += [f"{path}: {warning}" for warning in other.warnings]
    return reports.heading("compare") | {
        "reference": reports.describe_input(reference, truth),
        "results": results,
        "warnings": warnings,
    }
