"""What kernels share: the layout of their work, and derivatives at a flat index.

A kernel treats a field as one flat run of memory, and finds neighbours at fixed offsets. It does
the rows from flat index `start` to `stop`. It also computes on the rim, where the result is
meaningless and is then overwritten or never read.

`s` holds the offset to the next voxel along each axis, and `w` a weight for each axis. Where there
is no diffusion the offset is a fixed 0, so that the differences along it are compiled away.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from anisodiff.backends.compiled.compiler import Fixed
from anisodiff.backends.compiled.control import count, vectors
from anisodiff.backends.compiled.memory import Memory
from anisodiff.backends.faces import central
from anisodiff.backends.grid import LANES, RIM
from anisodiff.backends.pointwise import Tensor, Value, Values, Vector, where

Index = Any
Offsets = tuple[Index, ...]
Fields = tuple[Memory, ...]


class Rows(NamedTuple):
    start: Index
    stop: Index
    width: Index
    columns: Index  # the voxels in a row

    def next_in_plane(self, slot: Index, s: Offsets) -> Index:
        """Where the next row lies in a ring that holds one plane."""
        return where(slot + self.width < s[0], slot + self.width, 0)


def diffuses(step: Index) -> bool:
    return not isinstance(step, Fixed) or step != 0


def gather(fields: Fields, i: Index) -> Values:
    return tuple(field[i] for field in fields)


def scatter(fields: Fields, i: Index, values: Values) -> None:
    """Store values in the leading fields."""
    for field, value in zip(fields, values, strict=False):
        field[i] = value


def mirror_columns(out: Memory, row: Index, columns: Index) -> None:
    """Fill the rim at both ends of a row, while the row is still in the cache."""
    first, end = row + RIM, row + RIM + columns
    for depth in range(RIM):
        out[first - 1 - depth] = out[first + depth]
        out[end + depth] = out[end - 1 - depth]


def new_voxels(rows: Rows, out: Memory, lanes: int = LANES) -> Iterator[Index]:
    """The places at which to write a new image, whose columns are then mirrored."""
    for row in count(rows.start, rows.stop, rows.width):
        yield from vectors(row, row + rows.width, lanes)
        mirror_columns(out, row, rows.columns)


def level_at(level: Memory | None, i: Index, step: Index = None) -> Value:
    """`Operators.level` here, or its mean here and `step` further on."""
    if level is None:
        return 1.0
    return level[i] if step is None else 0.5 * (level[i] + level[i + step])


def _second(u: Memory, i: Index, step: Index) -> Value:
    return (u[i + step] - u[i]) + (u[i - step] - u[i])


def _mixed(u: Memory, i: Index, first: Index, second: Index) -> Value:
    return central(u, i + first, second) - central(u, i - first, second)


def voxel_derivatives(u: Memory, i: Index, s: Offsets, w: Vector, v: Tensor) -> tuple[Values, ...]:
    """The gradient and Hessian by central differences, each component times its weight."""
    gradient = tuple(central(u, i, s[axis]) * (0.5 * w[axis]) for axis in range(3))
    return gradient, (
        *(_second(u, i, s[axis]) * v[axis] for axis in range(3)),
        _mixed(u, i, s[0], s[1]) * (0.25 * v[3]),
        _mixed(u, i, s[0], s[2]) * (0.25 * v[4]),
        _mixed(u, i, s[1], s[2]) * (0.25 * v[5]),
    )


def _butterfly(u: Memory, i: Index, down: Index) -> Values:
    """Of a square of voxels: its sum, and its differences across, down and both."""
    a, b, c, d = u[i], u[i + 1], u[i + down], u[i + down + 1]
    top, bottom, top_rise, bottom_rise = a + b, c + d, b - a, d - c
    return top + bottom, top_rise + bottom_rise, bottom - top, bottom_rise - top_rise


def cell_differences(u: Memory, i: Index, s: Offsets) -> Values:
    """Signed sums of a cell's corners: along axes 0, 1, 2, then 01, 02, 12, then 012."""
    a, b = _butterfly(u, i, s[1]), _butterfly(u, i + s[0], s[1])
    return b[0] - a[0], b[2] + a[2], b[1] + a[1], b[2] - a[2], b[1] - a[1], b[3] + a[3], b[3] - a[3]


def _cell_second(u: Memory, i: Index, along: Index, p: Index, q: Index, corners: Value) -> Value:
    """The second derivative along one axis, added up over the cell's four edges along it."""
    if not diffuses(along):
        return 0.0
    a, b, c, d = (u[j + 2 * along] + u[j - along] for j in (i, i + p, i + q, i + p + q))
    return ((a + b) + (c + d)) - corners


def cell_derivatives(u: Memory, i: Index, s: Offsets, w: Vector, v: Tensor) -> tuple[Values, ...]:
    """As `voxel_derivatives`, at the centre of a cell."""
    d = cell_differences(u, i, s)
    corners = _butterfly(u, i, s[1])[0] + _butterfly(u, i + s[0], s[1])[0]
    gradient = tuple(d[axis] * (0.25 * w[axis]) for axis in range(3))
    return gradient, (
        *(_cell_second(u, i, s[n], s[n - 1], s[n - 2], corners) * (0.125 * v[n]) for n in range(3)),
        *(d[n] * (0.5 * v[n]) for n in range(3, 6)),
    )


class Derivatives(NamedTuple):
    """Those of an image, without units. `v` weighs the Hessian."""

    u: Memory
    level: Memory | None
    s: Offsets
    w: Vector
    v: Tensor
    cells: bool

    def at(self, i: Index) -> tuple[Values, ...]:
        stencil = cell_derivatives if self.cells else voxel_derivatives
        level = level_at(self.level, i, sum(self.s) if self.cells else None)
        orders, unit = stencil(self.u, i, self.s, self.w, self.v), 1.0 / level
        return tuple(tuple(each * unit for each in order) for order in orders)
