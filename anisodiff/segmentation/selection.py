"""The options that say which mask to make. Light enough for the command line to import."""

import math
from dataclasses import dataclass
from typing import Any

from anisodiff.core.errors import ParameterError
from anisodiff.core.options import Option, Options, declare, option, options_of

KINDS = ("auto", "vessels", "tissue")


class Level(Option):
    """An option that takes an intensity of either sign, or a word."""

    def expected(self) -> str:
        return f"a number, {', '.join(self.words[:-1])} or {self.words[-1]}"


class Points(Option):
    """An option that takes a point or several, each as `R,A,S` or as three numbers.

    Its value is a list of lists, which comes back from JSON as it went in.
    """

    @property
    def is_switch(self) -> bool:
        return False

    def parse(self, name: str, value: Any) -> list[list[float]] | None:
        if value is None:
            return None
        if one := _point(value):
            return [one]
        is_list = not isinstance(value, str | dict) and hasattr(value, "__len__")
        points = [_point(item) for item in value] if is_list else [[]]
        if not all(points):
            raise ParameterError(
                f"{self.flags_for(name)[-1]} must be three numbers in RAS mm, "
                f"such as -12.5,30,-210, not {value!r}"
            )
        return points or None


class Corners(Option):
    """An option that takes a box: `R,A,S,R,A,S`, six numbers, or two points. It gives six."""

    @property
    def is_switch(self) -> bool:
        return False

    def parse(self, name: str, value: Any) -> list[float] | None:
        if value is None:
            return None
        is_pair = (
            not isinstance(value, str | dict) and hasattr(value, "__len__") and len(value) == 2
        )
        numbers = [n for at in value for n in _point(at)] if is_pair else _point(value, 6)
        if len(numbers) < 6 or any(a == b for a, b in zip(numbers[:3], numbers[3:], strict=True)):
            raise ParameterError(
                f"{self.flags_for(name)[-1]} must be two opposite corners in RAS mm that differ "
                f"along each axis, such as -30,-20,0,30,40,25, not {value!r}"
            )
        return numbers


def _point(value: Any, count: int = 3) -> list[float]:
    """So many finite numbers, or none."""
    try:
        point = [float(part) for part in (value.split(",") if isinstance(value, str) else value)]
    except (TypeError, ValueError, OverflowError):
        return []
    return point if len(point) == count and all(map(math.isfinite, point)) else []


@dataclass(frozen=True, kw_only=True)
class Selection(Options):
    iso: float | str | None = declare(
        Level(
            "Write a mask. vessels finds those of an angiogram, and tissue the body without the "
            "air. A level marks the voxels at or above it, and auto chooses one level.",
            None,
            number=float,
            words=KINDS,
            minimum=-math.inf,
        )
    )
    dark: bool = option(False, "With --iso vessels: the vessels are darker than the tissue.")
    sensitivity: float = option(
        1.0,
        "With --iso vessels: above 1 finds fainter vessels, and below 1 only surer ones.",
        number=float,
        minimum=0.01,
        maximum=100,
    )
    seed_point: list[list[float]] | None = declare(
        Points(
            "Keep the part of the mask that is joined to this point, in RAS mm. May be repeated.",
            None,
            repeats=True,
        )
    )
    exclude_point: list[list[float]] | None = declare(
        Points(
            "Drop the structure at this point, in RAS mm, even if it touches what is kept. "
            "May be repeated.",
            None,
            repeats=True,
        )
    )
    box: list[float] | None = declare(
        Corners("Keep the mask between these two corners, in RAS mm.", None)
    )
    min_size: float | None = option(
        None, "Drop the mask's components under this volume, in mm³.", number=float
    )
    largest: int | None = option(
        None, "Keep only this many of the mask's largest components.", number=int, minimum=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_vessels("dark", "sensitivity")

    def _need_vessels(self, *names: str) -> None:
        for name in names:
            declared = options_of(self)[name]
            if getattr(self, name) != declared.default and self.iso != "vessels":
                raise ParameterError(f"{declared.flags_for(name)[-1]} needs --iso vessels")

    @property
    def level(self) -> float | str:
        return "auto" if self.iso is None else self.iso
