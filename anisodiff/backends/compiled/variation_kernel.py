"""One iteration of the total variation's solver, with its two halves in one pass."""

from typing import NamedTuple

from anisodiff.backends.compiled.control import count, vectors, when
from anisodiff.backends.compiled.memory import Memory
from anisodiff.backends.compiled.stencils import (
    Fields,
    Index,
    Offsets,
    Rows,
    gather,
    level_at,
    mirror_columns,
    scatter,
)
from anisodiff.backends.pointwise import Value, Values, Vector
from anisodiff.backends.two_sided import shortened

AHEAD = 128  # values: how far ahead to fetch, as the streams are more than a processor follows


class Iteration(NamedTuple):
    s: Offsets
    w: Vector
    steps: Values  # the dual step, the radius, the primal step and the momentum
    u: Memory
    target: Memory
    inside: Memory | None
    level: Memory | None
    p: Fields
    ahead: Memory
    out: Memory

    def dual(self, row: Index, width: Index) -> None:
        step, radius, _, _ = self.steps
        for i in vectors(row, row + width):
            moved = []
            for field in self.p:
                field.prefetch(i + AHEAD)
            self.ahead.prefetch(i + self.s[0] + AHEAD)
            for field in (self.u, self.target, self.out):
                field.prefetch(i - self.s[0])
            for n, old in enumerate(gather(self.p, i)):
                near = i if n < 3 else i - self.s[n % 3]
                far = near + self.s[n % 3]
                rise = self.ahead[far] - self.ahead[near]
                if self.inside is not None:
                    rise *= self.inside[near] * self.inside[far]
                moved.append(old + (step * self.w[n % 3]) * rise)
            scatter(self.p, i, shortened(tuple(moved), radius * level_at(self.level, i)))

    def primal(self, row: Index, rows: Rows) -> None:
        _, _, step, momentum = self.steps
        for i in vectors(row, row + rows.width):
            u = self.u[i]
            pull = self.target[i] - u
            for axis in range(3):
                pull += (self.w[axis] * (3 / len(self.p))) * self._outflow(i, axis)
            moved = u + step * pull
            self.out[i], self.ahead[i] = moved, moved + (momentum * step) * pull
        for image in (self.out, self.ahead):
            mirror_columns(image, row, rows.columns)

    def _outflow(self, i: Index, axis: int) -> Value:
        forward, step = self.p[axis], self.s[axis]
        outflow = forward[i] - forward[i - step]
        if len(self.p) == 3:
            return outflow
        backward = self.p[axis + 3]
        return outflow + (backward[i + step] - backward[i])


def iterate(rows: Rows, iteration: Iteration, lag: Index) -> None:
    """The primal half follows `lag` behind, and leaves out as much at both ends of the rows."""
    for row in count(rows.start, rows.stop, rows.width):
        iteration.dual(row, rows.width)
        with when(row >= rows.start + 2 * lag):
            iteration.primal(row - lag, rows)


def finish(rows: Rows, iteration: Iteration, lag: Index) -> None:
    """Do those ends, once every thread has done its dual half."""
    for row in count(rows.start, rows.stop, rows.width):
        with when((row < rows.start + lag) | (row >= rows.stop - lag)):
            iteration.primal(row, rows)
