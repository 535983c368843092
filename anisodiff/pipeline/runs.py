"""The two runs: filtering a scan, and masking one as it is."""

from pathlib import Path

from anisodiff.core.machine import usable_cpus
from anisodiff.denoising import Progress
from anisodiff.io.alignment import load_noise_map
from anisodiff.io.formats.shared.gzipping import gzip_threads
from anisodiff.io.labels import label_warnings
from anisodiff.io.saving import check_holds
from anisodiff.io.sidecars.writing import sidecars_for
from anisodiff.pipeline import report as reports
from anisodiff.pipeline.failures import explained, named
from anisodiff.pipeline.filtering import filtered
from anisodiff.pipeline.isosurface import check_mask, segmented, write_isosurface
from anisodiff.pipeline.label_volume import check_regions
from anisodiff.pipeline.names import Names
from anisodiff.pipeline.pictures import show_warnings, write_pictures
from anisodiff.pipeline.products import write_products
from anisodiff.pipeline.report import Clock, Report
from anisodiff.pipeline.scans import Scan, Source, path_of, read, room_for
from anisodiff.pipeline.settings import Recipe, Settings
from anisodiff.pipeline.targets import Targets


def filter_scan(
    source: Source, names: Names, recipe: Recipe, progress: Progress, batch: Report | None = None
) -> Report:
    """Filter a scan and write its outputs. `batch` is what a batch keeps in the report."""
    method, settings, clock = recipe.method, recipe.settings, Clock()
    with explained(path_of(source)), room_for(names.main, settings, filters=True):
        with clock("read"):
            scan = _opened(source, settings)
            scan.warnings += [*recipe.warnings, *label_warnings(scan.volume)]
            with named(scan.path):
                check_holds(names.format, scan.volume)
                check_regions(scan.volume, recipe)
            if method.noise_file is not None:
                scan.noise_map = load_noise_map(method.noise_file, scan.volume)
                scan.protected.append(method.noise_file)
            sidecars = sidecars_for(scan.volume, names.main)
            targets = Targets(names, settings, scan.protected, sidecars)
        result = filtered(scan, recipe, targets, progress)
        clock.seconds |= {stage: round(seconds, 3) for stage, seconds in result.timings.items()}
        report = reports.describe_run(scan.path, scan.volume, method, result)
        with targets.staging():
            with clock("write"), gzip_threads(method.threads or usable_cpus()):
                report |= write_products(scan, result, recipe, targets)
            show_warnings(scan, settings, targets)
            report |= reports.closing(settings, clock, targets.paths, scan.warnings)
            if batch is not None:
                report["batch"] = batch | {"bytes": targets.sizes()}
            targets.write_report(report)
    return report


def mask_scan(path: Path, names: Names, settings: Settings) -> Report:
    """Write the mask of a scan as the main output, with its mesh and pictures."""
    clock = Clock()
    with explained(path), room_for(names.main, settings, filters=False):
        with clock("read"):
            scan = _opened(path, settings)
        targets = Targets(names, settings, scan.protected, {})
        report = reports.heading("mask") | {"input": reports.describe_input(path, scan.volume)}
        with targets.staging():
            with clock("write"):
                found = segmented(scan, scan.volume, settings)
                if settings.has_pictures:
                    write_pictures(scan, None, found, "mask", {}, settings, targets)
                report |= write_isosurface(scan, found, settings, targets)
            show_warnings(scan, settings, targets)
            report |= reports.closing(settings, clock, targets.paths, scan.warnings)
            targets.write_report(report)
    return report


def _opened(source: Source, settings: Settings) -> Scan:
    scan = read(source, settings)
    with named(scan.path):
        check_mask(scan.volume, settings)
    if settings.format == "dicom":
        from anisodiff.io.formats import dicom

        dicom.check_writable(scan.volume, segmentation=settings.iso is not None)
    return scan
