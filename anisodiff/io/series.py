"""Describing the series in a folder, and choosing one."""

from collections.abc import Sequence
from dataclasses import dataclass

from anisodiff.core.errors import ScanError
from anisodiff.io.limits import format_shape
from anisodiff.io.tree import printable


@dataclass(frozen=True)
class SeriesInfo:
    """One DICOM series, or one echo, pass or kind of image within it.

    `load(path, series=selector)` reads exactly this. `note` is empty for a scan, and otherwise
    says `damaged`, `over a limit`, or what accompanies the scans: `scout`, `screenshot`,
    `colour` and the like. `reason` says why its series has several rows, where their selectors
    do not.
    """

    selector: str
    uid: str
    number: int | None
    description: str
    modality: str
    size: tuple[int, ...]
    orientation: str
    note: str
    reason: str = ""


def format_series(series: Sequence[SeriesInfo]) -> str:
    """A table with one line for each series, and below it, why any was taken apart."""
    rows = [("--series", "Modality", "Size", "Orientation", "Description", "")]
    rows += [
        (
            info.selector,
            info.modality,
            format_shape(info.size),
            info.orientation,
            info.description,
            f"({info.note})" if info.note else "",
        )
        for info in series
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    reasons = dict.fromkeys(
        f"A series has several rows because {info.reason}." for info in series if info.reason
    )
    return "\n".join([table, "", *reasons]) if reasons else table


def choose(series: Sequence[SeriesInfo], wanted: str | None, name: object) -> SeriesInfo:
    """The one series that `wanted` means, or without it the only scan among them."""
    matches = list(series) if wanted is None else matching(series, wanted)
    if not matches:
        raise ScanError(
            f"{name}: no series matches '{printable(str(wanted))}'. "
            f"Choose one with --series:\n{format_series(series)}"
        )
    if len(scans := candidates(matches)) > 1:
        found = "holds" if wanted is None else f"'{printable(wanted)}' matches"
        raise ScanError(
            f"{name}: {found} {len(matches)} series. "
            f"Choose one with --series:\n{format_series(matches)}"
        )
    return scans[0]


def candidates(series: Sequence[SeriesInfo]) -> Sequence[SeriesInfo]:
    """The scans among them. What only accompanies a scan counts where there is none."""
    return [info for info in series if info.note in ("", "damaged", "over a limit")] or series


def matching(series: Sequence[SeriesInfo], wanted: str) -> list[SeriesInfo]:
    exact = [info for info in series if info.selector == wanted]
    name, _, part = wanted.partition(":")
    if name.isdecimal():
        name = name.lstrip("0") or "0"
    named = [
        info
        for info in series
        if name
        and name in (str(info.number), info.uid)
        and set(part.split(":")) <= {"", *info.selector.split(":")[1:]}
    ]
    # A mistyped number must not pick a series that has the digit in its description.
    if exact or named or wanted.isdecimal():
        return exact or named
    text = wanted.casefold()
    whole = [info for info in series if text == info.description.casefold()]
    return whole or [info for info in series if text in info.description.casefold()]
