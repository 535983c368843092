"""Command-line flags, made from the options that methods and the pipeline declare."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from anisodiff.cli.help import GENERAL, Flag
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import Option, options_of
from anisodiff.methods.request import Compute, Request
from anisodiff.pipeline.settings import Isosurface, Reading, Writing

INPUT, OUTPUT, ISOSURFACE, COMPUTING = "Input", "Output", "Mask and mesh", "Computing"
INPUT_HELP = (
    "INPUT is a NIfTI, Analyze, NRRD, MetaImage, MGZ or DICOM file, or a folder or zip of DICOM "
    "files."
)

# The readers check a path themselves, and say more than click would.
PATH = click.Path(path_type=Path, readable=False)

_CHOOSING = (
    "k",
    "conductance",
    "quantile",
    "iterations",
    "time",
    "dt",
    "stop",
    "strength",
    "noise",
    "follow_noise",
    "rician",
    "coils",
    "phase",
    "joint",
    "slicewise",
)
_METAVARS = {
    "iso": "vessels|tissue|auto|LEVEL",
    "seed_point": "R,A,S",
    "exclude_point": "R,A,S",
    "box": "R,A,S,R,A,S",
    "mask": "FILE|nonzero",
    "series": "TEXT",
    "noise": "X|FILE",
    "coils": "N",
    "phase": "FILE",
    "blur_kernel": "FILE",
    "conductance": "C",
    "k": "X|noise|histogram",
}
_LONGEST_METAVAR = 30


class _Value(click.ParamType):  # type: ignore[type-arg]
    name = "value"

    def __init__(self, key: str, declared: Option) -> None:
        self._key, self._declared = key, declared

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._declared.parse(self._key, value)
        except ParameterError as error:
            raise click.UsageError(str(error), ctx) from None

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        if self._key in ("mask", "noise", "phase", "blur_kernel"):
            return [CompletionItem(incomplete, type="file")]
        return [CompletionItem(w) for w in self._declared.words if w.startswith(incomplete)]


def flag(name: str, declared: Option, heading: str = GENERAL) -> Flag:
    """The flag for an option. Its value is None unless it is given."""
    spellings, text = declared.flags_for(name), declared.help
    if declared.is_switch:
        both = [f"{spelling}/--no-{spelling[2:]}" for spelling in reversed(spellings)]
        return Flag([name, *both], default=None, help=text, heading=heading)
    metavar = _METAVARS.get(name) or _metavar(declared)
    if len(metavar) > _LONGEST_METAVAR:
        metavar, text = "NAME", f"{text} One of: {', '.join(declared.words)}."
    if declared.default is not None and "Default" not in text:
        default = declared.default
        text += f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
    return Flag(
        [name, *spellings],
        type=_Value(name, declared),
        multiple=declared.repeats,
        callback=_gathered if declared.repeats else None,
        metavar=metavar,
        help=text,
        heading=heading,
    )


def _gathered(_ctx: click.Context, _param: click.Parameter, values: Iterable[Any]) -> Any:
    """The values of a repeated flag as one list, or None if it was not given."""
    lists = ([value] if isinstance(value, str) else value for value in values)
    return [item for each in lists for item in each] or None


def flags_of(
    owner: type, heading: str, names: Iterable[str] | None = None, **texts: str
) -> list[click.Parameter]:
    """The flags of a class's options, or of those among `names`. `texts` replace their help."""
    options = options_of(owner)
    return [
        flag(name, replace(options[name], help=texts.get(name, options[name].help)), heading)
        for name in (options if names is None else names)
        if name in options
    ]


def method_flags(method: type[Request], output: Flag, **texts: str) -> list[click.Parameter]:
    """All that a filter takes, with its own options first."""
    own = [name for name in options_of(method) if name not in (*_CHOOSING, *options_of(Compute))]
    rare = [name for name in own if options_of(method)[name].rare]
    own = sorted((name for name in own if name not in rare), key=lambda name: name != "model")
    config = Flag(
        ["--config"],
        type=PATH,
        metavar="FILE",
        help="Repeat the run of this report. Flags override it; each switch has a --no- form.",
    )
    return [
        *flags_of(method, f"Options of {method.name}", own),
        *flags_of(method, "Strength and noise", _CHOOSING),
        *flags_of(Reading, INPUT, **texts),
        output,
        *flags_of(Writing, OUTPUT),
        *flags_of(Isosurface, ISOSURFACE),
        *flags_of(Compute, COMPUTING, **texts),
        *flags_of(method, f"Variants of {method.name}", rare),
        config,
    ]


def input_argument() -> click.Argument:
    return click.Argument(["scan"], type=PATH, metavar="INPUT")


def output_flag(text: str, metavar: str = "PATH", *, required: bool = False) -> Flag:
    return Flag(
        ["-o", "--output"], type=PATH, metavar=metavar, required=required, help=text, heading=OUTPUT
    )


def json_flag(text: str = "Print the report on standard output.") -> Flag:
    return Flag(["as_json", "--json"], is_flag=True, help=text)


def quiet_flag() -> Flag:
    return Flag(["-q", "--quiet"], is_flag=True, help="Show no progress and no summary.")


def _metavar(declared: Option) -> str:
    if declared.size:
        return "SIZE"
    number = {int: ["N"], float: ["X"], None: []}[declared.number]
    return "|".join([*number, *declared.words])
