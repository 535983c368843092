"""The scalar fluxes between neighbours, at flat indices: those of a kernel, or a numpy array's."""

from typing import Any, NamedTuple

from anisodiff.backends.pointwise import Formula, Value, Vector, maximum, quotient, sqrt, where

Flat = Any  # a field that takes such indices
Index = Any

FLAT = 1e-12  # added to |∇u|²/k² where a gradient is divided by its length


def central(u: Flat, i: Index, step: Index) -> Value:
    return u[i + step] - u[i - step]


class Faces(NamedTuple):
    """The fluxes into voxel i from the one `s[axis]` further on. `w` holds 1/(k·h)."""

    g: Formula
    u: Flat
    guide: Flat | None  # None for u itself
    level: Flat | None
    s: tuple[Index, ...]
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
        return self.over_next(i - self.s[axis], axis) + self.over_next(i, axis)

    def over_next(self, i: Index, axis: int) -> Value:
        """The part of that which comes from the voxel beyond the next."""
        j = i + self.s[axis]
        a, b, c = (central(self._seen, j, self.s[n]) * (0.5 * self.w[n]) for n in range(3))
        squares = a * a + b * b + c * c
        if self.level is not None:
            squares = quotient(squares, self.level[j] * self.level[j])
        return 0.25 * self.g(squares) * central(self.u, j, self.s[axis])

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
    def _seen(self) -> Flat:
        return self.u if self.guide is None else self.guide

    @property
    def _parts(self) -> float:
        """A face's level is a mean of two. Their sum is cheaper, so the slopes are doubled."""
        return 1.0 if self.level is None else 2.0

    def _rise(self, image: Flat, i: Index, axis: int) -> Value:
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
            squares = quotient(squares, level * level)
        return self.g(squares) * self._rise(self.u, i, axis)
