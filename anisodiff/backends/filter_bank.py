"""A filter turned to many directions in the plane of the last two axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from anisodiff.core.arrays import FloatArray

# Responses this close to an extreme, as a share of their range, tie with it and share the
# direction. So rounding errors do not pick it, and it can lie between two of the bank's.
TIE = 0.02


@dataclass(frozen=True)
class FilterBank:
    """Filter i has the taps from `starts[i]` to `starts[i + 1]`."""

    directions: FloatArray  # for each filter, a unit vector along (rows, columns)
    starts: np.ndarray
    offsets: np.ndarray  # for each tap, in (rows, columns)
    weights: FloatArray

    @classmethod
    def of(
        cls, directions: np.ndarray, filters: list[tuple[np.ndarray, np.ndarray]]
    ) -> "FilterBank":
        """From the offsets and the weights of each filter."""
        offsets, weights = zip(*filters, strict=True)
        return cls(
            np.ascontiguousarray(directions, np.float32),
            np.cumsum([0, *map(len, weights)]),
            np.concatenate(offsets),
            np.concatenate(weights).astype(np.float32),
        )

    @cached_property
    def reach(self) -> int:
        return int(np.abs(self.offsets).max())

    def padded(self, plane: FloatArray, slack: tuple[int, int] = (0, 0)) -> FloatArray:
        """A plane mirrored as far as the filters reach, and `slack` further at a row's ends."""
        widths = self.reach + np.array([(0, 0), slack])
        return np.pad(plane, widths, mode="symmetric")

    def responses(self, plane: FloatArray) -> Iterator[FloatArray]:
        """The plane correlated with each filter in turn, in plain numpy."""
        shifts = np.lib.stride_tricks.sliding_window_view(self.padded(plane), plane.shape)
        for start, stop in pairwise(self.starts):
            total = np.zeros(plane.shape, np.float32)
            for tap in range(start, stop):
                total += self.weights[tap] * shifts[*(self.offsets[tap] + self.reach)]
            yield total
