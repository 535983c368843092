"""What the commands say on standard error, and their tables."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from anisodiff.pipeline.report import Report, to_json

_BAR = "{l_bar}{bar}| {n:.0f}/{total} {unit} [{elapsed}<{remaining}]"
_HEADING = ("schema", "version", "method")
_bars: list[Any] = []  # the one that is being shown


def printable(text: str) -> str:
    """Text in which no file name can steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    for bar in _bars:
        bar.clear()
    click.echo(printable(text), err=True)


def warn(warnings: Sequence[str], about: object = None) -> None:
    for warning in warnings:
        say(f"Warning: {warning}" if about is None else f"Warning: {about}: {warning}")


def show(text: str) -> None:
    """Print a result on standard output."""
    click.echo(printable(text))


def show_json(value: object) -> None:
    click.echo(to_json(value), nl=False)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"Note: {record.getMessage()}")


@contextmanager
def notices(quiet: bool) -> Iterator[None]:
    """Show what the library logs, such as that it is compiling."""
    logger, handler = logging.getLogger("anisodiff"), _Notices()
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bar(label: str, unit: str, quiet: bool) -> Iterator[Callable[[float, int], None]]:
    """Yields a function of the work done and the total. Only a terminal gets the bar.

    It opens with the first news, which brings the total, and closes with the last.
    """

    def tell(done: float, total: int) -> None:
        if done >= total:
            close()
        elif _bars:
            _bars[0].update(done - _bars[0].n)
        elif not quiet and sys.stderr.isatty():
            from tqdm import tqdm

            _bars.append(
                tqdm(desc=label, initial=done, total=total, unit=unit, leave=False, bar_format=_BAR)
            )

    def close() -> None:
        while _bars:
            _bars.pop().close()

    try:
        yield tell
    finally:
        close()


def conclude(report: Report, *, as_json: bool, quiet: bool) -> None:
    """Tell of a run that is over."""
    warn(report["warnings"])
    if not quiet:
        say(_summary(report))
    if as_json:
        show_json(report)


def conclude_several(reports: Sequence[Report], *, as_json: bool, quiet: bool) -> None:
    """Tell of a run with several inputs. A warning that holds for all is given once."""
    shared = [w for w in reports[0]["warnings"] if all(w in each["warnings"] for each in reports)]
    warn(shared)
    for report in reports:
        warn([w for w in report["warnings"] if w not in shared], report["input"]["path"])
    if not quiet:
        say("\n\n".join(map(_summary, reports)))
    if as_json:
        show_json({key: reports[0][key] for key in _HEADING} | {"scans": list(reports)})


def number(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def grid(described: Report) -> str:
    """The `input` of a report, in words."""
    shape, spacing = ("×".join(map(number, described[key])) for key in ("shape", "spacing"))
    return f"{shape} voxels of {spacing} mm"


def noise(described: Report) -> str:
    if described["negligible"]:
        return "next to none: the scan is clean"
    return f"{number(described['sigma'])} ({described['model'].capitalize()})"


def written(paths: Sequence[object]) -> list[tuple[str, str]]:
    return [("" if index else "Wrote", str(path)) for index, path in enumerate(paths)]


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _summary(report: Report) -> str:
    rows = [("Input", f"{report['input']['path']}: {grid(report['input'])}")]
    if (phase := report.get("phase")) and phase["turn"]:
        rows.append(("Phase", f"{phase['path']}: a turn is {number(phase['turn'])}"))
    if "parameters" in report:
        rows.append(("Noise", noise(report["noise"])))
        rows.append(("Filter", f"{report['method']}: {_listed(report['parameters'])}"))
    if mask := report.get("mask"):
        size = f"{number(mask['volume_mm3'])} mm³ in {mask['components']} component(s)"
        kind = report["settings"].get("iso")
        cut = kind if kind in ("vessels", "tissue") else f"level {number(mask['level'])}"
        rows.append(("Mask", f"{cut}: {size}"))
    if tree := report.get("centrelines"):
        size = f"{tree['branches']:,} branch(es) in {tree['trees']:,} tree(s)"
        rows.append(("Vessels", f"{size}, {number(tree['length_mm'])} mm in all"))
    if regions := report.get("regions"):
        rows.append(("Regions", f"{sum(regions['counts']):,}"))
    rows.append(("Time", f"{sum(report['seconds'].values()):.1f} s"))
    return table(rows + written(report["outputs"]))


def _listed(parameters: Mapping[str, object]) -> str:
    return ", ".join(
        name if value is True or isinstance(value, list) else f"{name} {number(value)}"
        for name, value in parameters.items()
        if name == "iterations" or (value and name not in ("quantile", "stop", "phase"))
    )
