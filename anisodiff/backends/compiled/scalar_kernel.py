"""The scalar flux step. Each flux is computed once, and kept for the voxel on its other side."""

from collections.abc import Callable
from typing import NamedTuple

from anisodiff.backends.compiled.control import Variable, count, vectors
from anisodiff.backends.compiled.stencils import (
    Fields,
    Index,
    Offsets,
    Rows,
    central,
    diffuses,
    level_at,
    mirror_columns,
)
from anisodiff.backends.compiled.symbols import Memory, Quotient
from anisodiff.backends.grid import LANES
from anisodiff.backends.interface import FLAT
from anisodiff.backends.pointwise import Formula, Value, Vector, maximum, sqrt, where

WIDE = 2 * LANES  # a flux is a long chain of few values


class Faces(NamedTuple):
    """The fluxes into voxel i from the next one along an axis. `w` holds 1/(k·h)."""

    g: Formula
    u: Memory
    guide: Memory | None  # None for u itself
    level: Memory | None
    s: Offsets
    w: Vector

    def neighbour(self, i: Index, axis: int) -> Value:
        slope = self._rise(self._seen, i, axis) * (self._parts * self.w[axis])
        return self._flux(slope * slope, i, axis)

    def half_point(self, i: Index, axis: int) -> Value:
        return self._flux(self._squares(i, axis), i, axis)

    def normal(self, i: Index, axis: int) -> Value:
        """The half-point flux over |∇u|/k."""
        return self.half_point(i, axis) / sqrt(self._squares(i, axis) * self._parts**-2 + FLAT)

    def central(self, i: Index, axis: int) -> Value:
        """The mean of the fluxes at two voxels, whose differences are central differences."""
        total = 0.0
        for j in (i, i + self.s[axis]):
            a, b, c = (central(self._seen, j, self.s[n]) * (0.5 * self.w[n]) for n in range(3))
            level = level_at(self.level, j)
            g = self.g((a * a + b * b + c * c) / (level * level))
            total += g * central(self.u, j, self.s[axis])
        return 0.25 * total

    def by_divergence(self, divergence: Value, _i: Index) -> Value:
        return divergence

    def by_upwind_slope(self, divergence: Value, i: Index) -> Value:
        """The divergence times |∇u|/k, from the neighbours that the voxel moves towards."""
        sign, squares = where(divergence > 0.0, 1.0, -1.0), 0.0
        for step, weight in zip(self.s, self.w, strict=True):
            for j in (i + step, i - step):
                rise = maximum((self.u[j] - self.u[i]) * (sign * weight), 0.0)
                squares += rise * rise
        return divergence * sqrt(squares)

    @property
    def _seen(self) -> Memory:
        return self.u if self.guide is None else self.guide

    @property
    def _parts(self) -> float:
        """A face's level is a mean of two. Their sum is cheaper, so the slopes are doubled."""
        return 1.0 if self.level is None else 2.0

    def _rise(self, image: Memory, i: Index, axis: int) -> Value:
        return image[i + self.s[axis]] - image[i]

    def _squares(self, i: Index, axis: int) -> Value:
        seen, j, w = self._seen, i + self.s[axis], [self._parts * each for each in self.w]
        a = self._rise(seen, i, axis) * w[axis]
        b, c = (
            (central(seen, i, self.s[n]) + central(seen, j, self.s[n])) * (0.25 * w[n])
            for n in (axis - 1, axis - 2)
        )
        return a * a + b * b + c * c

    def _flux(self, squares: Value, i: Index, axis: int) -> Value:
        if self.level is not None:
            level = self.level[i] + self.level[i + self.s[axis]]
            squares = Quotient(squares, level * level)
        return self.g(squares) * self._rise(self.u, i, axis)


def gradient_squares(
    rows: Rows,
    planes: Index,
    area: Index,
    s: Offsets,
    w: Vector,
    u: Memory,
    inside: Memory | None,
    sums: Memory,
) -> None:
    """Add up the squares down these rows, and the same of the next planes, each into a row."""
    for plane in count(0, planes):
        for row in count(rows.start + plane * area, rows.stop + plane * area, rows.width):
            for n in vectors(0, rows.width):
                a, b, c = (central(u, row + n, s[axis]) * w[axis] for axis in range(3))
                sums[plane * rows.width + n] += level_at(inside, row + n) * (a * a + b * b + c * c)


def scalar_step(
    rows: Rows,
    faces: Faces,
    flux: Callable[[Faces, Index, int], Value],
    change: Callable[[Faces, Value, Index], Value],
    rates: Vector,
    buffers: Fields,
    out: Memory,
) -> None:
    """The buffers hold the fluxes of the last plane, of the last row and of this row, and a sum."""
    (_, _, from_x, sums), s, slot = buffers, faces.s, Variable(0)
    axes = [axis for axis in (1, 0) if diffuses(s[axis])]
    for axis in axes:
        for n in vectors(0, s[axis]):
            buffers[axis][n] = flux(faces, rows.start - s[axis] + n, axis)
    for row in count(rows.start, rows.stop, rows.width):
        for n in vectors(0, rows.width, WIDE):
            from_x[LANES + n] = flux(faces, row + n, 2)
        for axis in axes or [2]:
            for n in vectors(0, rows.width, WIDE):
                along_row = rates[2] * (from_x[LANES + n] - from_x[LANES - 1 + n])
                divergence = sums[n] if axis == 0 else along_row
                if axes:
                    inflow, at = flux(faces, row + n, axis), n if axis else slot.value + n
                    divergence += rates[axis] * (inflow - buffers[axis][at])
                    buffers[axis][at] = inflow
                if axis == min(axes, default=2):
                    out[row + n] = faces.u[row + n] + change(faces, divergence, row + n)
                else:
                    sums[n] = divergence
        mirror_columns(out, row, rows.columns)
        slot.value = rows.next_in_plane(slot.value, s)
