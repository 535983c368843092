"""A command for each method."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any

import click

from anisodiff.cli import flags, messages
from anisodiff.cli.help import Command
from anisodiff.methods import METHODS
from anisodiff.methods.request import Request
from anisodiff.pipeline.config import make_recipe
from anisodiff.pipeline.names import VOLUME_HELP, Names, format_for, scan_name


def filter_command(name: str) -> click.Command:
    method = METHODS[name]
    output = flags.output_flag(
        f"The filtered volume: {VOLUME_HELP}. The other files are named after it. "
        f"Default: NAME_{name}.nii.gz in the current folder."
    )
    return Command(
        name,
        callback=partial(_run, method),
        params=[
            flags.input_argument(),
            *flags.method_flags(method, output),
            flags.json_flag(),
            flags.quiet_flag(),
        ],
        help=f"{inspect.getdoc(method)}\n\n{flags.INPUT_HELP}",
        epilog=method.example,
    )


def _run(
    method: type[Request],
    scan: Path,
    output: Path | None,
    config: Path | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    given["format"] = format_for(output, given["format"])
    recipe = make_recipe(method, given, config, scan=scan, output=output)
    if output is None:
        names = Names.after(Path(f"{scan_name(scan)}_{method.name}"), recipe.settings.format)
    else:
        names = Names.of_volume(output, recipe.settings.format)
    from anisodiff.pipeline.runs import filter_scan

    with messages.notices(quiet), messages.progress_bar(method.name, "steps", quiet) as progress:
        report = filter_scan(scan, names, recipe, progress)
    messages.conclude(report, as_json=as_json, quiet=quiet)
