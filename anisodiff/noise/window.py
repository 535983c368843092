"""Local means over blocks, on a coarse lattice from a scan's first voxel to its last."""

import math

import numpy as np

from anisodiff.core.arrays import Spacing
from anisodiff.noise import constants
from anisodiff.noise.cosine import Doubles

_MOST_NODES = 32  # along an axis


class Window:
    """A Gaussian that holds `WINDOW` voxels of blocks, and a faint, wider one.

    `cover` is the share of the tissue's voxels that lie in a block.
    """

    def __init__(
        self, centres: np.ndarray, shape: tuple[int, ...], spacing: Spacing, cover: float
    ) -> None:
        trials = np.geomspace(1, 1000, 200)[:, None] / np.sqrt(np.divide(spacing, min(spacing)))
        held = np.clip(trials * math.sqrt(2 * math.pi), 1, shape).prod(axis=1) * cover
        widths = trials[np.argmax(held >= min(constants.WINDOW, held[-1]))]
        self.shape = tuple(
            np.minimum(np.ceil(1.5 * (np.array(shape) / widths)), _MOST_NODES).astype(int)
        )
        nearest = centres / np.maximum(np.subtract(shape, 1), 1) * np.subtract(self.shape, 1)
        self._nodes = np.ravel_multi_index(tuple(np.rint(nearest).astype(int).T), self.shape)
        places = [
            np.linspace(0, n - 1, m) / w for n, m, w in zip(shape, self.shape, widths, strict=True)
        ]
        self._near, self._far = (
            [np.exp(-0.5 * (np.subtract.outer(x, x) / wider) ** 2) for x in places]
            for wider in (1, 3)
        )
        self._far_weight = constants.WIDE / math.prod(min(3, nodes) for nodes in self.shape)

    def ratio(self, above: np.ndarray, below: np.ndarray) -> Doubles:
        """The local sum of one value for each block, over that of another."""
        return self._sums(above) / self._sums(below)

    def at_blocks(self, lattice: Doubles) -> Doubles:
        return np.asarray(lattice.ravel()[self._nodes])

    def _sums(self, values: np.ndarray) -> Doubles:
        binned = np.bincount(self._nodes, values, math.prod(self.shape)).reshape(self.shape)
        near, far = (
            np.einsum(
                "ai,ibc->abc", z, np.einsum("bj,ijc->ibc", y, np.einsum("ck,ijk->ijc", x, binned))
            )
            for z, y, x in (self._near, self._far)
        )
        # Far from every block, all of them count alike.
        return np.asarray(near + self._far_weight * far + 1e-9 * binned.sum())
