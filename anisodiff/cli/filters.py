"""A command for each method."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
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

    with messages.notices(quiet), _steps_bar(method.name, quiet) as progress:
        report = filter_scan(scan, names, recipe, progress)
    messages.conclude(report, as_json=as_json, quiet=quiet)


@contextmanager
def _steps_bar(label: str, quiet: bool) -> Iterator[Callable[[float, int], object]]:
    """The bar opens with the first news, which brings the total, and closes with the last."""
    shown, advance = 0.0, None

    def tell(done: float, total: int) -> None:
        nonlocal shown, advance
        if advance is None:
            bar = messages.progress_bar(total, label=label, unit="steps", quiet=quiet)
            advance = stack.enter_context(bar)
        advance(done - shown)
        shown = done
        if done >= total:
            stack.close()

    with ExitStack() as stack:
        yield tell
