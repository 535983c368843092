"""The parts of an array that masks, meshes and pictures work on."""

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray, Scalar


def volumes_of(array: NDArray[Scalar]) -> list[NDArray[Scalar]]:
    """Views of the volumes of a 4D array. Any other array is one volume, with three axes."""
    if array.ndim == 4:
        return list(np.moveaxis(array, 3, 0))
    return [array[(..., *[None] * (3 - array.ndim))]]


def first_volume(array: NDArray[Scalar]) -> NDArray[Scalar]:
    return volumes_of(array)[0]


def bounding_box(mask: BoolArray, margin: int = 0) -> tuple[slice, ...]:
    """The slices around a mask that is not empty, with a margin where the array has room."""
    box = []
    for axis in range(mask.ndim):
        others = [other for other in range(mask.ndim) if other != axis]
        found = np.flatnonzero(streaming.reduced(np.logical_or, mask, others, False))
        box.append(slice(max(int(found[0]) - margin, 0), int(found[-1]) + 1 + margin))
    return tuple(box)
