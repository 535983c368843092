"""One scan of a filter's run, and the writing of its outputs and its phase's."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from anisodiff.core.errors import ParameterError
from anisodiff.core.volume import Volume
from anisodiff.denoising import Result
from anisodiff.io.sidecars.writing import sidecars_for
from anisodiff.pipeline import report as reports
from anisodiff.pipeline.failures import named
from anisodiff.pipeline.names import Names
from anisodiff.pipeline.pictures import show_warnings
from anisodiff.pipeline.products import write_products
from anisodiff.pipeline.report import Clock, Report
from anisodiff.pipeline.scans import Scan, Source
from anisodiff.pipeline.settings import Recipe, Settings
from anisodiff.pipeline.targets import Targets


@dataclass(frozen=True)
class Job:
    """One scan of a run, and the names of its outputs.

    `batch` is what a batch keeps in the report. `phase` is the scan's phase if that has outputs
    and a report of its own, as in a batch.
    """

    source: Source
    names: Names
    settings: Settings
    batch: Report | None = None
    phase: "Job | None" = None


class Writer:
    """The outputs of one job. Making one refuses those that could not be written."""

    def __init__(self, job: Job, scan: Scan, phase: Scan | None, protected: list[Path]) -> None:
        self.job, self.scan, self.phase = job, scan, phase
        sidecars = sidecars_for(scan.volume, job.names.main)
        if phase is not None:
            with named(phase.path):
                check_writable(phase.volume, job.settings.format)
        if phase is not None and job.phase is not None:
            beside = sidecars_for(phase.volume, job.phase.names.main)
            self._phase_targets = Targets(job.phase.names, job.phase.settings, protected, beside)
        elif phase is not None:
            scan.warnings += [f"{phase.path}: {warning}" for warning in phase.warnings]
            if phase.path != scan.path:  # a complex scan's sidecars describe its magnitude
                sidecars |= sidecars_for(phase.volume, job.names.phase)
        self.targets = Targets(job.names, job.settings, protected, sidecars)
        if phase is not None and job.phase is None:
            self.targets.add_volumes([job.names.phase])

    def write(
        self, result: Result, recipe: Recipe, clock: Clock, shared: Report, staged: ExitStack
    ) -> list[Report]:
        """The files are put in place when `staged` closes."""
        job, scan, phase, method = self.job, self.scan, self.phase, recipe.method
        if phase is not None:
            shared = shared | {"phase": {"path": str(phase.path), "turn": scan.phase_turn}}
        report = reports.describe_run(scan.path, scan.volume, method, result) | shared
        written = []
        staged.enter_context(self.targets.staging())
        with clock("write"):
            if phase is not None and result.phase is not None:
                phase.volume = phase.volume.with_data(result.phase)
                targets, path = self.targets, job.names.phase
                if job.phase is not None:
                    targets, path = self._phase_targets, job.phase.names.main
                    staged.enter_context(targets.staging())
                label = f"anisodiff {method.name} phase"
                targets.write_volume(path, phase.volume, label, job.settings.dtype)
                if job.phase is not None:
                    own = report | {"input": reports.describe_input(phase.path, phase.volume)}
                    written.append(_closed(own, job.phase, phase, targets, clock))
            report |= write_products(scan, result, recipe, self.targets)
        show_warnings(scan, job.settings, self.targets)
        return [_closed(report, job, scan, self.targets, clock), *written]


def _closed(report: Report, job: Job, scan: Scan, targets: Targets, clock: Clock) -> Report:
    report = report | reports.closing(job.settings, clock, targets.paths, scan.warnings)
    if job.batch is not None:
        report["batch"] = job.batch | {"bytes": targets.sizes()}
    targets.write_report(report)
    return report


def check_apart(writers: Sequence[Writer]) -> None:
    owners: dict[str, Scan] = {}
    for writer in writers:
        for path in writer.targets.paths:
            if (other := owners.setdefault(str(path).casefold(), writer.scan)) is not writer.scan:
                raise ParameterError(
                    f"{other.path} and {writer.scan.path} would both be written to {path}. "
                    "Give each input once, and under a name of its own."
                )


def check_writable(volume: Volume, file_format: str, *, segmentation: bool = False) -> None:
    if file_format == "dicom":
        from anisodiff.io.formats import dicom

        dicom.check_writable(volume, segmentation=segmentation)
