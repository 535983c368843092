"""One scan of a batch: whether it needs doing, and doing it."""

import gc
import hashlib
import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from anisodiff.core.errors import AnisodiffError, ParameterError
from anisodiff.core.options import options_of
from anisodiff.denoising import Progress
from anisodiff.io import FoundScan
from anisodiff.io.finding import scan_in_file
from anisodiff.io.registry import format_named
from anisodiff.io.sidecars.lookup import locate
from anisodiff.io.temporaries import sweep
from anisodiff.methods.request import Compute
from anisodiff.pipeline.names import Names
from anisodiff.pipeline.products import LARGE_BYTES
from anisodiff.pipeline.report import Report, describe_settings, read_report, to_json
from anisodiff.pipeline.runs import filter_scan
from anisodiff.pipeline.settings import Recipe, changed
from anisodiff.pipeline.targets import size_on_disk


@dataclass(frozen=True)
class Outcome:
    """`status` is done, skipped, failed or pending."""

    status: str
    report: Report | None = None
    error: str = ""


@dataclass(frozen=True, eq=False)
class Task:
    """`record` goes into the report, where a later batch finds what was asked for."""

    scan: FoundScan
    names: Names
    recipe: Recipe
    record: Report

    @classmethod
    def of(cls, scan: FoundScan, folder: Path, stem: Path, recipe: Recipe) -> "Task":
        names = Names.after(folder / stem, recipe.settings.format)
        # Not the scan's selector, which holds only among all that the search found.
        series = None if scan.series_number is None else f"{scan.series_number}:{scan.part}"
        recipe = recipe.with_options(series=series and series.rstrip(":"))
        # Only what differs from the defaults, so that a release with a new option finds no change.
        options = changed(recipe.method) | describe_settings(recipe.settings)
        files = recipe.files
        ignored = (*options_of(Compute), "series", *files)
        record = {
            "output": names.main.relative_to(folder).as_posix(),
            "options": {name: value for name, value in options.items() if name not in ignored},
            "inputs": _fingerprint(scan, [*scan.files, *chain(*map(_files_of, files.values()))]),
            "sidecars": _fingerprint(scan, _sidecar_files(scan)),
        }
        return cls(scan, names, recipe, record)

    def earlier(self) -> Report | str:
        """The report of a run that still holds, or else the reason to run."""
        try:
            report = read_report(self.names.report)
        except ParameterError:
            return "missing"
        record = report.get("batch")
        if not isinstance(record, dict) or record.get("options") != self.record["options"]:
            return "other options"
        # A record that says nothing of sidecars is from a release that read none, and still holds.
        sidecars = record.get("sidecars", self.record["sidecars"])
        if (record.get("inputs"), sidecars) != (self.record["inputs"], self.record["sidecars"]):
            return "input changed"
        return report if self._is_whole(record) and _is_sound(report) else "incomplete"

    def run(
        self, threads: int, max_memory: int | None, progress: Progress = lambda *_: None
    ) -> Outcome:
        recipe = self.recipe.with_options(threads=threads, max_memory=max_memory)
        try:
            report = filter_scan(self.scan, self.names, recipe, progress, self.record)
            return Outcome("done", report)
        except AnisodiffError as error:
            return Outcome("failed", error=str(error))
        finally:
            if 4 * (self.scan.voxels or 0) >= LARGE_BYTES:
                gc.collect()

    def lost(self, cause: str) -> Outcome:
        """The outcome when the worker could not tell one."""
        sweep([self.names.report])  # which is the first that a run begins
        return Outcome("failed", error=f"{self.scan.path}: {cause}")

    def _is_whole(self, record: Report) -> bool:
        main = self.names.main
        try:
            sizes = {name: size_on_disk(main.with_name(name)) for name in record["bytes"]}
            # An older main output means that the run was killed while its files were landing.
            is_newest = main.stat().st_mtime_ns >= self.names.report.stat().st_mtime_ns
        except (OSError, KeyError, TypeError, ValueError):
            return False
        return is_newest and main.name in sizes and sizes == record["bytes"]


# Each task as it ends. Closing the generator stops the work.
Outcomes = Generator[tuple[Task, Outcome], None, None]


def _is_sound(report: Report) -> bool:
    """Whether what the summary takes from an earlier report is of the right kind."""
    try:
        to_json(report)
        "".join(report["warnings"])
        figures = [report["noise"]["sigma"], report["parameters"].get("k")]
        figures.append(report.get("mask", {}).get("volume_mm3"))
        known = [figure for figure in figures if figure is not None]
        return math.isfinite(math.fsum([*known, *report["seconds"].values()]))
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        return False


def _files_of(image: Path) -> list[Path]:
    if image.is_dir():
        return sorted(image.rglob("*"))
    chosen = format_named(image)
    found = scan_in_file(image) if chosen and chosen.detached and image.is_file() else None
    return list(found.files) if found else [image]


def _sidecar_files(scan: FoundScan) -> list[Path]:
    found = {} if scan.selector is not None else locate(scan.path)
    return [file for files in found.values() for file in files]


def _fingerprint(scan: FoundScan, files: list[Path]) -> str:
    """Changes with any file's name, size or time, and not when the study is moved."""
    digest = hashlib.sha256(ascii([scan.part, *(e.member for e in scan.entries)]).encode())
    for file in files:
        with suppress(OSError):
            status = file.stat()
            digest.update(ascii([file.name, status.st_size, status.st_mtime_ns]).encode())
    return digest.hexdigest()[:32]
