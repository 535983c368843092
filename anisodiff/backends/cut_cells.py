"""Tensor diffusion in the cells that the boundary of a mask cuts.

Such a cell takes its gradient from those of its twelve edges that have both ends inside, and its
flux runs along them alone. As in a whole cell, the step descends a convex energy that has all of
D in it, so the mean is kept and oblique edges stay sharp up to the boundary.

The work grows with the mask's surface only, so both backends share it.
"""

import itertools
from functools import cache

import numpy as np

from anisodiff.backends.boundary import CHUNK, MaskBoundary
from anisodiff.backends.grid import Field
from anisodiff.backends.pointwise import COMPONENTS
from anisodiff.core.arrays import FloatArray

# A cell's pattern has one bit for each corner that is inside.
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
# The two ends of the four edges along each axis.
_NEAR = np.array([np.flatnonzero(_CORNERS[:, axis] == 0) for axis in range(3)])
_FAR = _NEAR + np.array([[4], [2], [1]])
_EDGES = (1 << _NEAR) | (1 << _FAR)
# A whole cell's energy curves by this at most, in voxels. The stable step rests on it.
_STIFFEST = 0.5


class CutCells:
    def __init__(self, boundary: MaskBoundary) -> None:
        self._grid = grid = boundary.grid
        self._corners = _CORNERS @ grid.strides
        mask, cells = boundary.padded().view(np.uint8), grid.window(cells=True)
        patterns = np.zeros_like(mask)
        for bit, offset in enumerate(self._corners):
            patterns[cells] |= np.roll(mask, -offset)[cells] << bit
        self._cut = np.flatnonzero((patterns != 0) & (patterns != 255))
        self._runs = [
            (at[i : i + CHUNK], pattern[i : i + CHUNK])
            for at, pattern in _connected(self._cut, patterns.take(self._cut))
            for i in range(0, len(at), CHUNK)
        ]
        self._tensors: list[FloatArray] = []

    def take_over(self, tensor: list[Field]) -> None:
        """Move D at the cut cells out of its fields, so that `tensor_step` passes them by."""
        w = self._grid.inverse_spacing
        units = np.array([[w[i] * w[j]] for i, j in COMPONENTS], np.float32)
        self._tensors.clear()
        for at, _ in self._runs:
            self._tensors.append(np.stack([field.take(at) for field in tensor]) * units)
        for field in tensor:
            field.put(self._cut, 0)

    def add_step(self, u: Field, dt: float, out: Field) -> None:
        """Add the cut cells' part of a step to `out`."""
        averages, shares = _tables()
        values = out.reshape(-1)
        for (at, pattern), (a, b, c, d, e, f) in zip(self._runs, self._tensors, strict=True):
            places = at + self._corners[:, None]
            corners, weights = u.take(places), averages.take(pattern, axis=2)
            rises = corners[_FAR] - corners[_NEAR]
            z, y, x = gradient = (weights * rises).sum(axis=1)
            flux = np.stack([a * z + d * y + e * x, d * z + b * y + f * x, e * z + f * y + c * x])
            # Damps checkerboards, and vanishes across an edge along an axis or a diagonal.
            spare = np.stack([a - abs(d) - abs(e), b - abs(d) - abs(f), c - abs(e) - abs(f)])
            rises -= gradient[:, None]
            rises *= np.maximum(spare / 2, 0)[:, None]
            rises += flux[:, None]
            rises *= weights * (shares.take(pattern) * np.float32(dt))
            gains = np.zeros_like(corners)
            for near, far, moved in zip(_NEAR.flat, _FAR.flat, rises.reshape(12, -1), strict=True):
                gains[near] += moved
                gains[far] -= moved
            # Last corner first: each voxel then adds up in the order of its cells, in any slab.
            for where, gain in zip(places[::-1], gains[::-1], strict=True):
                values[where] += gain
        self._grid.mirror(out)


def _connected(at: np.ndarray, patterns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Two opposite edges of a cell do not touch, so the second counts as a cell of its own."""
    second = np.zeros(256, np.uint8)
    for edges in _EDGES:
        second[edges[:2] | edges[:1:-1]] = edges[:2]
    apart = second[patterns]
    return [(at, patterns ^ apart), (at[apart > 0], apart[apart > 0])]


@cache
def _tables() -> tuple[FloatArray, FloatArray]:
    """For each pattern: the weight of each edge in the gradient, and the share of a whole cell.

    The share is that of its edges, or less where the step would not be stable with D = I.
    """
    is_open = (np.arange(256)[:, None, None] & _EDGES) == _EDGES
    counts = is_open.sum(axis=2)
    averages = is_open / np.maximum(counts, 1)[..., None]
    rises = np.eye(8)[_FAR] - np.eye(8)[_NEAR]
    gradients = np.einsum("pae,aec->pac", averages, rises)
    energy = np.einsum("pac,pad->pcd", gradients, gradients) / 2
    energy += np.einsum("pae,aec,aed->pcd", averages, rises, rises) / 2
    stable = _STIFFEST / np.maximum(np.linalg.eigvalsh(energy)[:, -1], _STIFFEST)
    share = counts.sum(axis=1) / (4 * np.maximum((counts > 0).sum(axis=1), 1))
    by_edge = np.ascontiguousarray(averages.transpose(1, 2, 0), np.float32)
    return by_edge, np.minimum(share, stable).astype(np.float32)
