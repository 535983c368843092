"""Montesinos and Magnier's asymmetric anisotropic diffusion."""

from dataclasses import dataclass
from functools import partial

from anisodiff.backends.interface import Operators
from anisodiff.backends.pointwise import Formula, Value, Values, where
from anisodiff.methods.method import Method, Scheme, in_correlation_lengths
from anisodiff.methods.request import Request
from anisodiff.methods.shared import options
from anisodiff.methods.shared.oriented import Move, check_angles, oriented_flow, unit


def _between(row: Values, x: Value) -> Value:
    return row[1] + abs(x) * (where(x > 0.0, row[2], row[0]) - row[1])


def _rise(window: Values, y: Value, x: Value) -> Value:
    """The bilinear value at (y, x) pixels from the window's centre, less the centre's."""
    column = _between(window[0], x), _between(window[1], x), _between(window[2], x)
    return _between(column, y) - window[1][1]


def _smaller(a: Value, b: Value) -> Value:
    return where(abs(a) < abs(b), a, b)


def _moved(window: Values, directions: Values, constants: Values) -> Value:
    """Equation 6. The axis ξ runs along ξ₁ − ξ₂, so it mirrors the pair into −ξ₂ and −ξ₁."""
    gain, rows, columns = constants
    y1, x1, y2, x2 = directions
    y, x = unit(y1 - y2, x1 - x2)
    y, y1, y2 = y * rows, y1 * rows, y2 * rows
    x, x1, x2 = x * columns, x1 * columns, x2 * columns
    direct = _rise(window, y1, x1) + _rise(window, y2, x2)
    mirrored = _rise(window, -y1, -x1) + _rise(window, -y2, -x2)
    straight = _rise(window, y, x) + _rise(window, -y, -x)
    return window[1][1] + gain * _smaller(_smaller(direct, mirrored), straight)


def _moved_directly(window: Values, directions: Values, constants: Values) -> Value:
    """Equation 5."""
    gain, rows, columns = constants
    y1, x1, y2, x2 = directions
    direct = _rise(window, y1 * rows, x1 * columns) + _rise(window, y2 * rows, x2 * columns)
    return window[1][1] + gain * direct


MODELS = {"smallest": _moved, "direct": _moved_directly}


def asymmetric(
    moved: Formula, angles: int, refresh: int, *, length: float, width: float, dt: float
) -> Scheme:
    def mover(ops: Operators) -> Move:
        h, (_, rows, columns) = ops.grid.finest, ops.grid.inverse_spacing
        constants = dt / h**2, h * rows, h * columns
        return lambda u, directions, out: ops.window_step(moved, u, directions, constants, out)

    return oriented_flow(mover, length, width, angles, refresh, half=True)


@dataclass(frozen=True, kw_only=True)
class Asymmetric(Request):
    """Keeps corners and junctions under strong noise, with no threshold; slice by slice.

    Half-Gaussian derivative filters find the two directions in which an edge leaves each pixel.
    The pixel moves by the smallest of the second derivatives along that bent path, its mirror
    image and the straight line between them, by Montesinos and Magnier. It makes no new extremes.
    """

    name = "daa"
    example = "anisodiff daa slice.nii.gz -n 100 --refresh 5"
    is_main = False

    stop: str = options.stop()
    length: float | None = options.size("along")
    width: float | None = options.size("across")
    angles: int = options.angles()
    refresh: int = options.refresh()
    model: str | None = options.variant(
        "Move by the smallest of the three second derivatives, or by that along the bent path "
        "alone, which blurs edges. Default: smallest.",
        words=tuple(MODELS),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_angles(self.angles)

    def method(self) -> Method:
        return Method(
            partial(asymmetric, MODELS[self.model or "smallest"], self.angles, self.refresh),
            start=in_correlation_lengths(length=10, width=1),
            # Up to here, the new value is a weighted mean of the pixel and its two samples.
            stable_step=lambda spacing: min(spacing) ** 2 / 2,
            step_share=0.5,
            in_plane=True,
        )
