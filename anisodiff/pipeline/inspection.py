"""What there is to know of a scan before filtering it."""

from dataclasses import asdict
from pathlib import Path
from typing import cast

from anisodiff import io
from anisodiff.denoising import pose, with_noise
from anisodiff.io.atomic import Outputs, check_targets
from anisodiff.io.formats.shared.placement import axis_codes
from anisodiff.io.series import SeriesInfo, candidates
from anisodiff.methods.method import Threshold
from anisodiff.methods.perona_malik import PeronaMalik
from anisodiff.pipeline import report as reports
from anisodiff.pipeline.failures import explained, named
from anisodiff.pipeline.names import scan_name
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.scans import Scan, read
from anisodiff.pipeline.settings import Reading
from anisodiff.tuning.threshold import histogram_threshold, noise_gradient, signal_gradients


def inspect_scan(path: Path, reading: Reading, method: PeronaMalik, plot: Path | None) -> Report:
    """The series, geometry, noise and both values of k that `method` would see.

    Of several scans, none of them chosen, only the list is given.
    """
    with explained(path):
        series = io.list_series(path)
        report = reports.heading("info") | {"series": [_without_uid(info) for info in series]}
        if reading.series is None and plot is None and len(candidates(series)) > 1:
            return report | {"input": {"path": str(path)}, "noise": None, "k": None, "warnings": []}
        scan = read(path, reading)
        if plot is not None:
            check_targets([plot], scan.protected)
        return report | _measured(scan, method, plot)


def _without_uid(info: SeriesInfo) -> Report:
    return {key: value for key, value in asdict(info).items() if key != "uid"}


def _measured(scan: Scan, method: PeronaMalik, plot: Path | None) -> Report:
    volume = scan.volume
    with named(scan.path):
        problem = with_noise(pose(method, volume.data, volume.spacing, scan.inside), method)
    view, threshold = problem.canonical, cast(Threshold, method.method().threshold)
    k = {
        "noise": threshold.noise_multiple * noise_gradient(view, threshold, {}),
        "histogram": histogram_threshold(view, threshold, {}, method.quantile),
    }
    if plot is not None:
        from anisodiff.evaluation.preview import plot_gradient_histogram

        gradients = signal_gradients(view, threshold, {})
        with Outputs(scan.protected) as outputs:
            plot_gradient_histogram(gradients, k, outputs.stage(plot), scan_name(scan.path))
    axes = axis_codes(volume.affine[:3, :3])
    geometry = {"affine": volume.affine.tolist(), "axes": axes, "range": problem.range}
    return {
        "input": reports.describe_input(scan.path, volume) | geometry,
        "noise": reports.describe_noise(problem.noise),
        "k": k,
        "warnings": scan.warnings,
    }
