"""The boundary of a mask, for scalar diffusion: what a step sent through it is taken back.

The work grows with the mask's surface only, so both backends share it.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from anisodiff.backends.faces import Faces
from anisodiff.backends.grid import Field, Grid
from anisodiff.backends.pointwise import Formula
from anisodiff.core.arrays import BoolArray

CHUNK = 8192  # places at a time, so that the temporaries stay in the cache
_EXCHANGES = {
    "neighbour": Faces.neighbour,
    "half-point": Faces.half_point,
    "central": Faces.over_next,
}


class MaskBoundary:
    def __init__(self, grid: Grid, inside: BoolArray) -> None:
        self.grid, self.inside = grid, inside
        self._blocked: dict[int, list[tuple[int, int, np.ndarray]]] = {}

    def padded(self) -> BoolArray:
        """The mask in the layout of a field, with its rim mirrored."""
        mask = self.grid.flags(self.inside)
        self.grid.mirror(mask)
        return mask

    def indicator(self) -> Field:
        """A new field of 1 inside, and 0 elsewhere and on the rim."""
        field = self.grid.new()
        self.grid.voxels(field)[...] = self.inside
        return field

    def take_back(
        self,
        u: Field,
        guide: Field,
        level: Field | None,
        g: Formula,
        scheme: str,
        k: float,
        times: Sequence[float],
        out: Field,
    ) -> None:
        """Undo the exchanges of a `scalar_step` that left the mask. `times` is dt for each axis."""
        span, w = 2 if scheme == "central" else 1, self.grid.inverse_spacing
        if span not in self._blocked:
            self._blocked[span] = self._find_blocked(span)
        fields = u.reshape(-1), guide.reshape(-1), None if level is None else level.reshape(-1)
        weights = tuple(np.float32(each / k) for each in w)
        for axis, side, at in self._blocked[span]:
            faces = Faces(g, *fields, tuple(side * step for step in self.grid.strides), weights)
            out.reshape(-1)[at] -= times[axis] * w[axis] ** 2 * _EXCHANGES[scheme](faces, at, axis)
        self.grid.mirror(out)

    def _find_blocked(self, span: int) -> list[tuple[int, int, np.ndarray]]:
        """An axis, a side along it, and voxels that cannot go `span` times that way."""
        mask, blocked = self.padded(), []
        own = self.grid.flags(self.inside)
        for axis, side in itertools.product(self.grid.axes, (-1, 1)):
            e = side * self.grid.strides[axis]
            free = np.roll(mask, -e)
            if span == 2:
                free &= np.roll(mask, -2 * e)
            at = np.flatnonzero(np.greater(own, free, out=free))
            blocked += [(axis, side, at[i : i + CHUNK]) for i in range(0, len(at), CHUNK)]
        return blocked
