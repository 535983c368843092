"""Turning a grid's axes to the nearest of the patient's: to the right, the front and the top.

nibabel can do this, but takes longer to import than a preview takes to draw. The tests hold this
file to it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import Affine, Scalar
from anisodiff.io.formats.shared.placement import axis_codes


@dataclass(frozen=True)
class Orientation:
    """`order` holds the stored axis that serves as R, A and S. Those in `flips` run backwards."""

    order: tuple[int, ...]
    flips: tuple[int, ...]

    @classmethod
    def of(cls, affine: Affine) -> "Orientation":
        # The rotation nearest to the axes' directions, which a tilted gantry leaves askew.
        left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
        codes = axis_codes(left @ right)
        order = tuple(max(map(codes.find, pair)) for pair in ("RL", "AP", "SI"))
        return cls(order, tuple(axis for axis in order if codes[axis] in "LPI"))

    def to_ras(self, array: NDArray[Scalar]) -> NDArray[Scalar]:
        """A view of a volume or a series, with the axes (R, A, S, volume)."""
        series = array if array.ndim == 4 else array[..., None]
        return np.flip(series, self.flips).transpose(*self.order, 3)

    def to_stored(self, shape: tuple[int, ...]) -> Affine:
        """From the upright indices to those of the stored array, which has this shape."""
        matrix = np.eye(4)
        matrix[:3, :3] = 0
        for side, axis in enumerate(self.order):
            matrix[axis, [side, 3]] = (-1, shape[axis] - 1) if axis in self.flips else (1, 0)
        return matrix
