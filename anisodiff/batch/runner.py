"""A batch from its plan to its summary."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from anisodiff.batch import bids, gallery, grouping, naming, summary
from anisodiff.batch.claims import claimed
from anisodiff.batch.inputs import find
from anisodiff.batch.local import Shares, run_locally
from anisodiff.batch.tasks import Outcome, Outcomes, Task
from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.io.atomic import Outputs, check_targets
from anisodiff.io.bids_layout import is_bids
from anisodiff.io.temporaries import sweep
from anisodiff.pipeline.failures import explained
from anisodiff.pipeline.settings import Recipe

_LOG = logging.getLogger("anisodiff")


class Batch:
    """The scans under `inputs`, and what is left to do for each. Making one writes nothing.

    Attributes
    ----------
    pending
        The tasks to run, each with the reason, once `plan` or `running` has found them.
        Of a group, it holds only the first.
    overviews
        The summary and the page of previews, once they are written.
    """

    def __init__(
        self,
        inputs: Sequence[Path],
        folder: Path,
        recipe: Recipe,
        *,
        force: bool = False,
        scheduler: str | None = None,
        wanted: bids.Wanted | None = None,
    ) -> None:
        if len(recipe.method.phase_files) > 1:
            raise ParameterError("a batch takes one --phase: --joint finds each scan's own")
        for name, file in recipe.files.items():
            if not os.path.exists(file):  # noqa: PTH110 (it never raises)
                raise ScanError(f"{file}: no such file or folder. Check --{name}.")
        if scheduler is not None:  # a cluster's workers start in other folders
            inputs, folder = [path.absolute() for path in inputs], folder.absolute()
            files = {name: str(file.absolute()) for name, file in recipe.files.items()}
            recipe = recipe.with_options(**files)
        self.recipe, self._folder, self._scheduler = replace(recipe, warnings=()), folder, scheduler
        self._force = force
        self.overviews: list[Path] = []
        self.pending: dict[Task, str] = {}
        self._outcomes: dict[Task, Outcome] = {}
        with explained(folder):
            scans = find(inputs, folder, recipe)
            self._base = naming.base_of(inputs, scans, folder, recipe.method.name)
            stems = naming.stems(scans, self._base, folder, recipe.method.name)
            chosen = (wanted or bids.Wanted()).among([scan.path for scan in scans])
            self.tasks = [Task.of(scans[n], folder, stems[n], self.recipe) for n in chosen]
            if recipe.method.joint and recipe.method.phase is None:
                self._group()
        if recipe.settings.format != "nifti" and any(is_bids(stem.name) for stem in stems):
            _LOG.warning("BIDS allows only NIfTI, so the validator will not accept this --format")

    def plan(self) -> None:
        followers = {other for task in self.tasks for other in task.others}
        for first in (task for task in self.tasks if task not in followers):
            earlier = {task: "forced" if self._force else task.earlier() for task in first.members}
            if reasons := [each for each in earlier.values() if isinstance(each, str)]:
                self.pending[first] = reasons[0]
            for task, report in earlier.items():
                kept = None if reasons or isinstance(report, str) else report
                self._outcomes[task] = Outcome("skipped" if kept else "pending", kept)

    def _group(self) -> None:
        for group in grouping.groups([task.scan for task in self.tasks]):
            places, phases = zip(*group, strict=True)
            members = Task.grouped([self.tasks[place] for place in places], phases)
            for place, task in zip(places, members, strict=True):
                self.tasks[place] = task

    def reasons(self) -> dict[Task, str]:
        """Why each task is to run, alone or in its group."""
        return {task: why for first, why in self.pending.items() for task in first.members}

    @contextmanager
    def running(self, jobs: int | None) -> Iterator[Outcomes]:
        """The pending tasks as they end. The summary is written even if they are interrupted."""
        with explained(self._folder):
            check_targets([self._folder / "summary.csv"])
            with claimed(self._folder, (task.names.stem for task in self.tasks)):
                sweep(task.names.report for task in self.tasks)
                self.plan()
                outcomes = self._recorded(self._start(jobs))
                try:
                    yield outcomes
                finally:
                    outcomes.close()
                    if any(outcome.status != "pending" for outcome in self._outcomes.values()):
                        self._write_overviews()

    def rows(self) -> list[summary.Row]:
        return [summary.row_of(task, self._outcomes[task], self._base) for task in self.tasks]

    def _start(self, jobs: int | None) -> Outcomes:
        tasks, recipe = list(self.pending), self.recipe
        if self._scheduler is None or not tasks:
            shares = Shares.of(len(tasks), jobs, recipe.method.threads, recipe.max_memory)
            return run_locally(tasks, shares)
        from anisodiff.batch.cluster import run_on_cluster

        return run_on_cluster(tasks, self._scheduler, jobs)

    def _recorded(self, outcomes: Outcomes) -> Outcomes:
        with closing(outcomes):
            for number, (task, outcome) in enumerate(outcomes):
                for member, report in zip_longest(task.members, (outcome.report, *outcome.others)):
                    self._outcomes[member] = replace(outcome, report=report, others=())
                if number == 0 and (self._folder / "summary.csv").exists():
                    self._write_overviews()  # or a kill would leave rows of results that are gone
                yield task, outcome

    def _write_overviews(self) -> None:
        rows, page = self.rows(), self._folder / "index.html"
        texts = {self._folder / "summary.csv": summary.to_csv(rows)}
        has_previews = self.recipe.settings.preview
        if has_previews or self.recipe.settings.viewer or gallery.is_gallery(page):
            scans = [
                (
                    row | {"has_preview": has_previews and row["output"] and not task.is_phase},
                    task.names,
                )
                for row, task in zip(rows, self.tasks, strict=True)
            ]
            title = f"{self._base.name}: anisodiff {self.recipe.method.name}"
            texts[page] = gallery.to_html(title, scans, self._folder)
        self.overviews = list(texts)
        outputs = [(task.scan.path, task.names.stem) for task in self.tasks]
        _write(texts | bids.dataset_files(outputs, self._folder))


def _write(texts: Mapping[Path, str]) -> None:
    with Outputs() as outputs:
        for path, text in texts.items():
            outputs.stage(path).write_bytes(text.encode())
