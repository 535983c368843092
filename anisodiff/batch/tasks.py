"""One scan of a batch: whether it needs doing, and doing it."""

import gc
import hashlib
import math
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from anisodiff.batch.grouping import part_of_found
from anisodiff.core.errors import AnisodiffError, ParameterError
from anisodiff.core.options import options_of
from anisodiff.denoising import Progress
from anisodiff.io import FoundScan
from anisodiff.io.complex_parts import SIGNED
from anisodiff.io.finding import scan_in_file
from anisodiff.io.registry import format_named
from anisodiff.io.sidecars.lookup import locate
from anisodiff.io.temporaries import sweep
from anisodiff.methods.request import Compute
from anisodiff.pipeline.jobs import Job
from anisodiff.pipeline.names import Names
from anisodiff.pipeline.products import LARGE_BYTES
from anisodiff.pipeline.report import Report, describe_settings, read_report, to_json
from anisodiff.pipeline.runs import filter_scans
from anisodiff.pipeline.settings import Recipe, Settings, changed
from anisodiff.pipeline.targets import size_on_disk


@dataclass(frozen=True)
class Outcome:
    """`status` is done, skipped, failed or pending. `others` are the reports of a group's rest."""

    status: str
    report: Report | None = None
    error: str = ""
    others: tuple[Report, ...] = ()


@dataclass(frozen=True, eq=False)
class Task:
    """`record` goes into the report, where a later batch finds what was asked for.

    The first task of a group runs it all: `others` are the rest. A task that `is_phase` follows
    that of its magnitude.
    """

    scan: FoundScan
    names: Names
    recipe: Recipe
    record: Report
    others: tuple["Task", ...] = ()
    is_phase: bool = False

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
        if recipe.method.rician and part_of_found(scan) in SIGNED:
            ignored += ("rician", "coils")
        record = {
            "output": names.main.relative_to(folder).as_posix(),
            "options": {name: value for name, value in options.items() if name not in ignored},
            "inputs": _fingerprint(scan, [*scan.files, *chain(*map(_files_of, files.values()))]),
            "sidecars": _fingerprint(scan, _sidecar_files(scan)),
        }
        return cls(scan, names, recipe, record)

    @staticmethod
    def grouped(tasks: Sequence["Task"], phases: Sequence[bool]) -> list["Task"]:
        """These tasks as one group. The results of each now depend on the files of all."""
        inputs = hashlib.sha256(ascii([task.record["inputs"] for task in tasks]).encode())
        shared = {"inputs": inputs.hexdigest()[:32], "group": tasks[0].record["output"]}
        first, *others = (
            replace(task, record=task.record | shared, is_phase=is_phase)
            for task, is_phase in zip(tasks, phases, strict=True)
        )
        return [replace(first, others=tuple(others)), *others]

    @property
    def members(self) -> tuple["Task", ...]:
        return self, *self.others

    @property
    def voxels(self) -> int:
        """Of all that it runs. A phase counts for the two parts that it brings as well."""
        return sum((task.scan.voxels or 0) * (2 if task.is_phase else 1) for task in self.members)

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
            report, *others = filter_scans(self._jobs(recipe.max_memory), recipe, progress)
            return Outcome("done", report, others=tuple(others))
        except AnisodiffError as error:
            return Outcome("failed", error=str(error))
        finally:
            if 4 * self.voxels >= LARGE_BYTES:
                gc.collect()

    def _jobs(self, max_memory: int | None) -> list[Job]:
        jobs: list[Job] = []
        for task in self.members:
            settings = replace(task.recipe.settings, max_memory=max_memory)
            if task.is_phase:  # masks and pictures are made of the magnitude
                plain = Settings(
                    format=settings.format, dtype=settings.dtype, series=settings.series
                )
                jobs[-1] = replace(jobs[-1], phase=Job(task.scan, task.names, plain, task.record))
            else:
                jobs.append(Job(task.scan, task.names, settings, task.record))
        return jobs

    def lost(self, cause: str) -> Outcome:
        """The outcome when the worker could not tell one."""
        sweep(task.names.report for task in self.members)  # the first file that a run begins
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
