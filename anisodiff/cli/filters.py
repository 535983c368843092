"""A command for each method."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any

import click

from anisodiff.cli import flags, messages
from anisodiff.cli.help import Command
from anisodiff.core.errors import ParameterError
from anisodiff.io.registry import format_named
from anisodiff.methods import METHODS
from anisodiff.methods.request import Request
from anisodiff.pipeline.config import make_recipe
from anisodiff.pipeline.names import VOLUME_HELP, Names, format_for, scan_name

_SEVERAL = " With --joint, several inputs are filtered as one series."


def filter_command(name: str) -> click.Command:
    method = METHODS[name]
    output = flags.output_flag(
        f"The filtered volume: {VOLUME_HELP}. The other files are named after it. "
        f"Default: NAME_{name}.nii.gz in the current folder. With several inputs, a folder."
    )
    return Command(
        name,
        callback=partial(_run, method),
        params=[
            click.Argument(["scans"], type=flags.PATH, nargs=-1, required=True, metavar="INPUT..."),
            *flags.method_flags(method, output),
            flags.json_flag(),
            flags.quiet_flag(),
        ],
        help=f"{inspect.getdoc(method)}\n\n{flags.INPUT_HELP}" + _SEVERAL * method.takes_series,
        epilog=method.example,
    )


def _run(
    method: type[Request],
    scans: tuple[Path, ...],
    output: Path | None,
    config: Path | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    if len(scans) > 1 and output is not None and format_named(output):
        raise ParameterError(f"-o {output}: with several inputs, name a folder for their results")
    file, folder = (output, Path()) if len(scans) == 1 else (None, output or Path())
    given["format"] = format_for(file, given["format"])
    recipe = make_recipe(method, given, config, scan=scans[0], output=file)
    if len(scans) > 1 and not recipe.method.joint:
        jointly = "add --joint to filter them as one series, or " * method.takes_series
        raise ParameterError(
            f"there are {len(scans)} inputs: {jointly}use anisodiff batch to filter each alone"
        )
    from anisodiff.pipeline.jobs import Job
    from anisodiff.pipeline.runs import filter_scans

    def names(scan: Path) -> Names:
        if file is not None:
            return Names.of_volume(file, recipe.settings.format)
        return Names.after(folder / f"{scan_name(scan)}_{method.name}", recipe.settings.format)

    jobs = [Job(scan, names(scan), recipe.settings) for scan in scans]
    with messages.notices(quiet), messages.progress_bar(method.name, "steps", quiet) as progress:
        reports = filter_scans(jobs, recipe, progress)
    if len(reports) == 1:
        messages.conclude(reports[0], as_json=as_json, quiet=quiet)
    else:
        messages.conclude_several(reports, as_json=as_json, quiet=quiet)
