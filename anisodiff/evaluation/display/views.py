"""The three directions from which a volume in RAS order is looked at."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray, FloatArray, Scalar


@dataclass(frozen=True)
class View:
    """A direction to look from, in the radiologists' convention."""

    name: str
    axis: int  # of a volume in RAS order
    sides: str  # the letters at the left, right, top and bottom

    def slice(self, volume: NDArray[Scalar], index: int) -> NDArray[Scalar]:
        """A plane of a RAS volume as rows from the top and columns from the left."""
        return streaming.fetched(np.moveaxis(volume, self.axis, 0)[index]).T[::-1, ::-1]

    def maxima(self, volume: FloatArray, inside: BoolArray | None) -> FloatArray:
        """The largest value along each ray, or NaN where a ray meets none."""
        flips = _flips(volume)
        where = None if inside is None else np.flip(inside, flips)
        plane = streaming.reduced(np.fmax, np.flip(volume, flips), [self.axis], np.nan, where)
        return self.slice(np.flip(plane, flips), 0)

    def thickness(self, mask: BoolArray) -> NDArray[np.int32]:
        """The number of the mask's voxels along each ray."""
        flips = _flips(mask)
        plane = streaming.reduced(np.add, np.flip(mask, flips), [self.axis], 0, dtype=np.int32)
        return self.slice(np.flip(plane, flips), 0)

    def placed(self, voxels: NDArray[np.float64], shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Places in a RAS volume, as rows and columns from an upright plane's top left corner."""
        return np.delete(np.subtract(shape, 0.5) - voxels, self.axis, axis=1)[:, ::-1]

    def pitch(self, spacing: NDArray[np.float64]) -> NDArray[np.float64]:
        """The distance in mm between the rows, and between the columns, of an upright plane."""
        return np.delete(spacing, self.axis)[::-1]


_VIEWS = (View("Axial", 2, "RLAP"), View("Coronal", 1, "RLSI"), View("Sagittal", 0, "APSI"))


def views_of(shape: tuple[int, ...], is_oriented: bool = True) -> list[View]:
    """All three views of a volume; only the face of a single slice."""
    faces = [view for view in _VIEWS if np.delete(shape, view.axis).min() > 1]
    faces = faces or [min(_VIEWS, key=lambda view: shape[view.axis])]
    return faces if is_oriented else [replace(view, sides="????") for view in faces]


def sharpest(views: list[View], spacing: NDArray[np.float64]) -> View:
    """The view across the thickest slices, which is the acquired one. Axial wins a near tie."""
    thickest = max(spacing[view.axis] for view in views)
    return next(view for view in views if spacing[view.axis] > 0.95 * thickest)


def busiest_slices(weights: BoolArray | FloatArray) -> list[int]:
    """Per axis, the middle one of the slices that hold nearly the most weight.

    The outer slices count for less: they graze the skin, and are often the scan's worst.
    """
    found = []
    for axis, length in enumerate(weights.shape):
        others = tuple(other for other in range(3) if other != axis)
        offsets = (np.arange(length) + 0.5) / length - 0.5
        sums = streaming.reduced(np.add, weights, others, 0, dtype=np.float32)
        profile = sums.ravel() * (1 - 3 * offsets**2)
        candidates = np.flatnonzero(profile >= 0.9 * profile.max())
        found.append(int(candidates[len(candidates) // 2]))
    return found


def _flips(volume: NDArray[np.generic]) -> tuple[int, ...]:
    """The axes that run backwards in memory, along which numpy reduces several times slower."""
    return tuple(axis for axis, stride in enumerate(volume.strides) if stride < 0)
