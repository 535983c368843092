"""Finding the scans of one acquisition: its echoes, and the phase of each."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from anisodiff.io import FoundScan, limits
from anisodiff.io.bids_layout import is_bids
from anisodiff.io.complex_parts import MAGNITUDE, PHASE, part_of_file
from anisodiff.io.registry import bare_name
from anisodiff.io.sidecars import metadata
from anisodiff.io.sidecars.lookup import locate

_SAME_START = 1.0  # seconds


class Member(NamedTuple):
    place: int  # among the scans
    is_phase: bool


class _Marks(NamedTuple):
    """`acquisition` is equal for all echoes and parts of one, and `echo` sorts them."""

    acquisition: Hashable
    echo: tuple[float, str]


def groups(scans: Sequence[FoundScan]) -> list[list[Member]]:
    """Each in the order of its echoes, with a phase after its magnitude. None has only one scan.

    Echoes with a phase and echoes without one form two groups.
    """
    parts = {n: part_of_found(scan) for n, scan in enumerate(scans) if not scan.problem}
    marks = {n: mark for n in parts if (mark := _marks(scans[n])) is not None}
    magnitudes: dict[_Marks, list[int]] = defaultdict(list)
    for n, mark in marks.items():
        if parts[n] == MAGNITUDE or (not parts[n] and scans[n].selector is None):
            magnitudes[mark].append(n)
    # Two scans with the same marks are copies, or differ in a way that is unknown here.
    single = {mark: same[0] for mark, same in magnitudes.items() if len(same) == 1}
    phases: dict[int, list[int]] = defaultdict(list)
    for n in (n for n in marks if parts[n] == PHASE):
        own = [single[marks[n]]] if marks[n] in single else []
        owners = own or [m for m in single.values() if _is_series_of(scans[n], scans[m])]
        if len(owners) > 1:  # a processed copy, as of SWI, shares the magnitude's tags
            owners = [m for m in owners if _follows(scans[n], scans[m])]
        if len(owners) == 1:
            phases[owners[0]].append(n)
    found: dict[Hashable, list[Member]] = defaultdict(list)
    for mark, n in sorted(single.items(), key=lambda item: item[0].echo):
        phase = [Member(phases[n][0], True)] if len(phases[n]) == 1 else []
        found[mark.acquisition, bool(phase)] += [Member(n, False), *phase]
    return [group for group in found.values() if len(group) > 1]


def part_of_found(scan: FoundScan) -> str:
    """Which part of a complex image it is, if its name, sidecars or header say."""
    if scan.selector is not None:
        return scan.complex_part
    fields: dict[str, Any] = {}
    for file in locate(scan.path).get(".json", []):
        with suppress(OSError, ValueError):  # reading the scan warns of it
            if file.is_file() and file.stat().st_size <= limits.MAX_TEXT_BYTES:
                fields |= metadata.parse(file.read_bytes(), set())
    return part_of_file(scan.path, fields)


def _marks(scan: FoundScan) -> _Marks | None:
    if (origin := scan.origin) is not None:
        labels = scan.part.split(":")
        echo = "".join(label for label in labels if re.fullmatch(r"echo\d+", label))
        others = tuple(label for label in labels if label not in ("", echo, MAGNITUDE, PHASE))
        series = origin.series or (scan.path, scan.series_number)
        return _Marks((origin.study, series, origin.grid, others), (origin.echo_time, echo))
    if scan.selector is not None or not is_bids(name := bare_name(scan.path)):
        return None
    *entities, suffix = name.split("_")
    echo = "".join(entity[5:] for entity in entities if entity.startswith("echo-"))
    others = tuple(each for each in entities if not each.startswith(("echo-", "part-")))
    # Before BIDS had the part entity, the phase of a BOLD run had a suffix of its own.
    kind = "bold" if suffix == "phase" else suffix
    number = float(echo) if echo.isdecimal() else 0
    return _Marks((scan.path.parent, others, kind), (number, echo))


def _is_series_of(phase: FoundScan, magnitude: FoundScan) -> bool:
    """Siemens stores the phase as a series of its own, which follows that of the magnitude."""
    one, other = phase.origin, magnitude.origin
    if one is None or other is None or one.series == other.series:
        return False
    if (one.study, one.grid, one.echo_time) != (other.study, other.grid, other.echo_time):
        return False
    if one.start and other.start:
        return abs(one.start - other.start) <= _SAME_START
    return _follows(phase, magnitude)


def _follows(phase: FoundScan, magnitude: FoundScan) -> bool:
    return phase.series_number == (magnitude.series_number or 0) + 1
