"""The root mean square of an image's gradient, for the steps that depend on it."""

import math

import numpy as np

from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Operators


class GradientRms:
    """Measures the voxels of the mask, or all of them.

    Attributes:
        whole: Where the field is only a slab, the solver sets this to the whole image's value.
    """

    def __init__(self, ops: Operators) -> None:
        self._ops = ops
        self._inside = None if ops.boundary is None else ops.boundary.indicator()
        self.whole: float | None = None
        planes, rows, columns = ops.grid.shape
        self._counts = np.full(planes, float(rows * columns))
        if self._inside is not None:
            self._counts = ops.grid.voxels(self._inside).sum(axis=(1, 2), dtype=np.float64)

    def plane_sums(self, u: Field) -> np.ndarray:
        """A row for each plane: its sum of |∇u|², and the number of voxels in that sum."""
        return np.stack([self._ops.gradient_squares(u, self._inside), self._counts], axis=1)

    def measure(self, u: Field) -> np.ndarray:
        """One value for a volume, or one for each plane if those are filtered apart."""
        if len(self._ops.grid.axes) < 3:
            return np.array([root_mean_square(row[None]) for row in self.plane_sums(u)])
        return np.array(
            [root_mean_square(self.plane_sums(u)) if self.whole is None else self.whole]
        )


def root_mean_square(plane_sums: np.ndarray) -> float:
    return math.sqrt(math.fsum(plane_sums[:, 0]) / max(math.fsum(plane_sums[:, 1]), 1))
