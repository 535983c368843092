"""`anisodiff batch METHOD`"""

from __future__ import annotations

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anisodiff.cli import flags, messages
from anisodiff.cli.help import Catalogue, Command, Flag, first_line
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import Option
from anisodiff.methods import METHODS
from anisodiff.methods.request import Request
from anisodiff.pipeline.config import make_recipe
from anisodiff.pipeline.report import heading

if TYPE_CHECKING:
    from anisodiff.batch.runner import Batch
    from anisodiff.batch.tasks import Task

_HEADING = "Batch"
_GROUPS_SHOWN = 10
_ABOUT = """Each INPUT is a folder to search, a zip or a file. DIR mirrors their tree, and gets a
summary.csv. With --preview or --viewer it gets an index.html, which shows each preview and links
each viewer. A bad scan fails alone. Running again does only what is missing, stale or made with
other options. With --joint, echoes and phases that belong together are filtered together."""
_JOBS = Option(
    "Scans to filter at once. Default: as many as the threads and the memory allow.",
    None,
    number=int,
    minimum=1,
)


class _Filters(Catalogue):
    def make(self, name: str) -> click.Command:
        method = METHODS[name]
        return Command(
            name,
            callback=partial(_run, method),
            params=[
                click.Argument(
                    ["inputs"], type=flags.PATH, nargs=-1, required=True, metavar="INPUT..."
                ),
                *_own_flags(),
                *flags.method_flags(
                    method,
                    flags.output_flag("The folder for the results.", "DIR", required=True),
                    series="Take only the DICOM series that match, by number or description.",
                    threads="Threads for all the jobs. Default: the CPUs this process may use.",
                    max_memory="Memory for all the jobs, such as 16G. Default: what is free.",
                ),
                flags.json_flag("Print the summary on standard output."),
                flags.quiet_flag(),
            ],
            help=f"{first_line(method.__doc__)}\n\n{_ABOUT}",
            epilog=f"anisodiff batch {name} study/ -o results/ --jobs 4 --iso auto",
        )


def _own_flags() -> list[Flag]:
    own = partial(Flag, heading=_HEADING)
    return [
        flags.flag("jobs", _JOBS, _HEADING),
        own(
            ["--scheduler"],
            metavar="ADDRESS",
            help="Run on a Dask cluster that shares the file system: its scheduler's address or "
            "scheduler file. --threads and --max-memory then hold for each worker.",
        ),
        own(
            ["participants", "--participant-label"],
            multiple=True,
            metavar="LABEL",
            help="In a BIDS dataset, take only this participant, such as 01. May be repeated.",
        ),
        own(
            ["suffixes", "--suffix"],
            multiple=True,
            metavar="SUFFIX",
            help="In a BIDS dataset, take only scans of this kind, such as T1w. May be repeated.",
        ),
        own(["--force"], is_flag=True, help="Do every scan again."),
        own(["--dry-run"], is_flag=True, help="List the plan, and write nothing."),
    ]


def _run(
    method: type[Request],
    *,
    inputs: tuple[Path, ...],
    output: Path,
    config: Path | None,
    scheduler: str | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    recipe = make_recipe(method, given, config)
    if scheduler is not None and not scheduler.strip():
        raise ParameterError("--scheduler needs an address, such as tcp://node1:8786")
    from anisodiff.batch.bids import Wanted
    from anisodiff.batch.runner import Batch

    wanted = Wanted(given["participants"], given["suffixes"])
    messages.warn(recipe.warnings)
    with messages.notices(quiet):
        batch = Batch(
            inputs, output, recipe, force=given["force"], scheduler=scheduler, wanted=wanted
        )
        if given["dry_run"]:
            batch.plan()
            _show_plan(batch, as_json)
            return
        bar = messages.progress_bar(method.name, "scans", quiet)
        with bar as tell, batch.running(given["jobs"]) as outcomes:
            tell(0, len(batch.pending))
            for done, (task, outcome) in enumerate(outcomes, 1):
                reports = (outcome.report or {}, *outcome.others)
                for member, report in zip(task.members, reports, strict=False):
                    messages.warn(report.get("warnings", []), member.scan.path)
                if outcome.error:
                    messages.say(f"Error: {outcome.error}")
                tell(done, len(batch.pending))
    _conclude(batch, as_json, quiet)


def _show_plan(batch: Batch, as_json: bool) -> None:
    keys = ("action", "reason", "input", "series", "output", "group")
    reasons = batch.reasons()
    rows = [
        (
            "run" if task in reasons else "skip",
            reasons.get(task, "up to date"),
            str(task.scan.path),
            task.recipe.settings.series or "",
            str(task.names.main),
            task.record.get("group", ""),
        )
        for task in batch.tasks
    ]
    if as_json:
        scans = [dict(zip(keys, row, strict=True)) for row in rows]
        messages.show_json(heading(batch.recipe.method.name) | {"scans": scans})
    else:
        width = len(keys) if any(row[-1] for row in rows) else -1
        messages.show(messages.table([row[:width] for row in (keys, *rows)]))


def _conclude(batch: Batch, as_json: bool, quiet: bool) -> None:
    rows = batch.rows()
    counts = Counter(row["status"] for row in rows)
    if not quiet:
        tally = f"{counts['done']} done, {counts['skipped']} up to date, {counts['failed']} failed"
        groups = [("Grouped", _listed(task)) for task in batch.tasks if task.others]
        if (more := len(groups) - _GROUPS_SHOWN) > 0:
            groups[_GROUPS_SHOWN:] = [("", f"and {more} more: see the summary's column group")]
        messages.say(
            messages.table([("Scans", tally), *groups, *messages.written(batch.overviews)])
        )
    if as_json:
        messages.show_json(heading(batch.recipe.method.name) | {"scans": rows})
    if counts["failed"]:
        raise click.exceptions.Exit(1)


def _listed(group: Task) -> str:
    return ", ".join(
        " ".join(filter(None, (task.scan.path.name, task.recipe.settings.series)))
        for task in group.members
    )


command = _Filters(
    "batch",
    help=f"""Filter every scan under some folders, in parallel or on a cluster.

    {" ".join(_ABOUT.split())}

    It takes its filter's options, and a few of its own, such as --jobs and --dry-run.
    Run "anisodiff batch METHOD --help" for all of them.
    """,
    subcommand_metavar="METHOD INPUT... -o DIR [OPTIONS]",
    options_metavar="",
    epilog="anisodiff batch eed study/ -o results/ --jobs 4 --iso auto",
)
