"""The scans under a batch's inputs, less what anisodiff itself wrote there."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from anisodiff import io
from anisodiff.batch import bids
from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.io.series import SeriesInfo, matching
from anisodiff.pipeline.failures import explained
from anisodiff.pipeline.names import Names, absolute, scan_name, stem_of
from anisodiff.pipeline.report import read_report
from anisodiff.pipeline.settings import Recipe

_LOG = logging.getLogger("anisodiff")


def find(inputs: Sequence[Path], output: Path, recipe: Recipe) -> list[io.FoundScan]:
    """Each scan once, however the inputs overlap."""
    scans: dict[object, io.FoundScan] = {}
    results = real(output)
    unwanted = {results, *map(real, recipe.files.values())}
    for root in inputs:
        skip = partial(_is_left_out, root=real(root), results=results, unwanted=unwanted)
        if skip(root) and (root.is_file() or _is_own_series(root, results)):
            continue
        with explained(root):
            for scan in _raw_scans(root, skip):
                first = scan.entries[0].location if scan.entries else scan.path
                scans.setdefault((absolute(first), scan.part), scan)
    found = [scan for scan in scans.values() if _is_wanted(scan, recipe.settings.series)]
    if not found:
        what = "DICOM series matches --series" if scans else "scan is there"
        raise ScanError(f"{', '.join(map(str, inputs))}: no {what}. Check with anisodiff info.")
    return found


def _raw_scans(root: Path, skip: Callable[[Path], bool]) -> list[io.FoundScan]:
    """Less label maps and the reserved folders of BIDS datasets, unless `root` is one itself."""
    passed: set[Path] = set()

    def is_passed(path: Path) -> bool:
        if bids.is_reserved(path):
            passed.add(path)
        return path in passed or skip(path)

    asides: dict[str, list[Path]] = defaultdict(list)
    found = io.find_scans(root, skip=is_passed, aside=lambda at, kind: asides[kind].append(at))
    for kind, (first, *rest) in sorted(asides.items()):
        more = f", and {len(rest)} more like it" if rest else ""
        _LOG.info("left out a series in %s that is not a scan (%s)%s", first, kind, more)
    kept = []
    reserved = bids.reserved_beside(scan.path for scan in found) - {root, *root.parents}
    for scan in found:
        if folders := reserved.intersection((scan.path, *scan.path.parents)):
            passed |= folders
        elif scan.is_label_map and scan.path != root:
            _LOG.warning("left out %s, which is a label map", scan.path)
        else:
            kept.append(scan)
    for folder in sorted(passed):
        _LOG.info("left out %s, where BIDS keeps no raw scans", folder)
    return kept


def real(path: Path) -> Path:
    """Resolved, without an error for a loop of links."""
    return Path(os.path.realpath(path))


def _is_own_series(folder: Path, results: Path) -> bool:
    """As a shell's `*` would name it, once the outputs lie among the inputs."""
    return results in real(folder).parents


def _is_wanted(scan: io.FoundScan, series: str | None) -> bool:
    if series is None or (scan.selector is None and scan.problem):
        return True
    if scan.selector is None:
        return False
    uid = scan.selector.partition(":")[0]
    info = SeriesInfo(scan.selector, uid, scan.series_number, scan.description, "", (), "", "")
    return bool(matching([info], series))


def _is_left_out(path: Path, *, root: Path, results: Path, unwanted: set[Path]) -> bool:
    """Outputs are known by their reports.

    Masks, residuals and steps are never scans. A filtered volume is one if a single run wrote it,
    or another batch whose results are the input.
    """
    if real(path) in unwanted:
        return True
    # A main output's own name may end as that of another output does, as in BIDS's _phase.
    named = (
        Names.after(stem, "nifti").report for stem in (path.parent / scan_name(path), stem_of(path))
    )
    if (report_path := next(filter(os.path.isfile, named), None)) is None:
        return False
    try:
        report = read_report(report_path)
    except ParameterError:
        return False
    written = [Path(str(name)).name for name in report.get("outputs", [])]
    if path.name not in written:
        return False
    if path.name != written[0]:
        return True
    if not isinstance(batch := report.get("batch"), dict):
        return False
    folder = real(path.parent / ("../" * (len(Path(str(batch.get("output"))).parts) - 1)))
    return folder == results or not root.is_relative_to(folder)
