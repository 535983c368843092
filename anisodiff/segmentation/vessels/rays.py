"""Casting rays across a vessel."""

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.segmentation.vessels.vectors import Vectors


def fan(one: Vectors, other: Vectors, count: int) -> FloatArray:
    """Directions spread evenly in the plane of two vectors, of the shape (3, count, planes)."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    ways = one[:, None] * np.cos(angles) + other[:, None] * np.sin(angles)
    return np.asarray(ways, np.float32)


def interpolated(values: FloatArray, places: FloatArray) -> FloatArray:
    """Trilinear interpolation in a contiguous array, at places short of its last voxels.

    It takes a third of the time of `scipy.ndimage.map_coordinates`.
    """
    corners = np.floor(places)
    z, y, x = places - corners
    plane, row = values[0].size, values.shape[2]
    index = corners.astype(np.int32)
    first, flat = (index[0] * plane + index[1] * row + index[2]).astype(np.intp), values.reshape(-1)

    def between(low: FloatArray, high: FloatArray, share: FloatArray) -> FloatArray:
        high -= low
        high *= share
        high += low
        return high

    rows = [
        between(flat[start:].take(first), flat[start + 1 :].take(first), x)
        for start in (0, row, plane, plane + row)
    ]
    return between(between(rows[0], rows[1], y), between(rows[2], rows[3], y), z)


def brightest_beside(values: FloatArray, places: FloatArray) -> FloatArray:
    """The highest of the eight voxels around each place. Interpolation would blunt a thin crest."""
    first = np.ravel_multi_index(tuple(places.astype(np.intp)), values.shape)
    steps = np.ravel_multi_index(tuple(np.indices((2, 2, 2)).reshape(3, 8, 1)), values.shape)
    highest: FloatArray = values.take(first + steps).max(axis=0)
    return highest


def upper_quartile(values: FloatArray) -> FloatArray:
    """Along the first axis."""
    found: FloatArray = np.sort(values, axis=0)[3 * len(values) // 4]
    return found
