"""Masks, for any method: the voxels just outside continue the image inside.

Each takes the mean of its neighbours one layer further in, before every step. So what the scan
holds outside has no effect, and the mask's border is no edge. In a flow of divergence form they
only steer: `MaskBoundary` and `CutCells` let no flux reach them. The other flows read them, except
where that would bridge a gap: `backends/gaps.py` finds those places, and relies on this filling.
"""

import numpy as np

from anisodiff.backends.grid import Field, Grid
from anisodiff.core.arrays import BoolArray

MAX_DEPTH = 6


class Ghosts:
    def __init__(self, grid: Grid, inside: BoolArray, depth: int) -> None:
        self._grid = grid
        known, free = grid.flags(inside), grid.flags(~inside)
        offsets = [side * known.strides[axis] for axis in grid.axes for side in (-1, 1)]
        # With these weights, the fluxes between a ghost and its neighbours add up to nothing.
        conductances = np.repeat([1 / h**2 for h in grid.spacing], 2).astype(np.float32)

        self._layers = []
        known, free = known.ravel(), free.ravel()
        for _ in range(depth):
            touching = np.zeros_like(known)
            for offset in offsets[1::2]:
                touching[offset:] |= known[:-offset]
                touching[:-offset] |= known[offset:]
            layer = np.flatnonzero(np.logical_and(touching, free, out=touching))
            neighbours = layer + np.array(offsets)[:, None]
            weights = known[neighbours] * conductances[:, None]
            self._layers.append((layer, neighbours, weights / weights.sum(axis=0)))
            known[layer], free[layer] = True, False

    def fill(self, field: Field) -> None:
        values = field.reshape(-1)
        for layer, neighbours, weights in self._layers:
            values[layer] = (values.take(neighbours) * weights).sum(axis=0)
        self._grid.mirror(field)
