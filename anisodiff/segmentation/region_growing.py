"""Region growing: the parts of an image within which no step reaches a tolerance."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import BoolArray


def grow_regions(
    image: NDArray[np.floating],
    tolerance: float,
    inside: BoolArray | None = None,
    axes: Collection[int] | None = None,
) -> NDArray[np.int32]:
    """Labels from 1, the largest region first, and 0 outside and where the image is not finite.

    Two voxels that share a face belong together if they differ by less than the tolerance. So
    the result depends on no seed and no order. Regions grow only along `axes`, if those are given.
    """
    from scipy import ndimage

    growing = range(image.ndim) if axes is None else axes
    valid = np.isfinite(image) if inside is None else np.isfinite(image) & inside
    # On a grid twice as fine, the place between two voxels is set if they belong together.
    fine = np.zeros(_fine_shape(image.shape, growing), bool)
    voxels = [slice(None, None, 2 if axis in growing else 1) for axis in range(image.ndim)]
    fine[*voxels] = valid
    faces = np.zeros((3,) * image.ndim, bool)
    for axis in growing:
        values, counts = image.swapaxes(0, axis), valid.swapaxes(0, axis)
        with np.errstate(invalid="ignore", over="ignore"):
            alike = (np.abs(values[1:] - values[:-1]) < tolerance) & counts[1:] & counts[:-1]
        between = [*voxels[:axis], slice(1, None, 2), *voxels[axis + 1 :]]
        fine[*between] = alike.swapaxes(0, axis)
        faces[tuple(slice(None) if other == axis else 1 for other in range(image.ndim))] = True
    labels = ndimage.label(fine, faces)[0][*voxels].copy()
    del fine
    sizes = np.bincount(labels.ravel())[1:]
    ranks = np.zeros(len(sizes) + 1, np.int32)
    ranks[1 + np.argsort(-sizes, kind="stable")] = np.arange(1, len(ranks))
    return np.asarray(ranks[labels])


def growing_bytes(shape: Sequence[int], axes: Collection[int]) -> int:
    """The most memory that `grow_regions` takes: the fine grid with its labels, and the sorting."""
    return 5 * math.prod(_fine_shape(shape, axes)) + 24 * math.prod(shape)


def _fine_shape(shape: Sequence[int], axes: Collection[int]) -> list[int]:
    return [2 * n - 1 if axis in axes else n for axis, n in enumerate(shape)]
