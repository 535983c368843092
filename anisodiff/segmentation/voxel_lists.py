"""A mask as the list of its voxels, which for vessels is a hundredth of the scan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray
from anisodiff.segmentation.tiles import dilated, shifted, tiles, where

Voxels = NDArray[np.intp]  # of the shape (3, voxels)


def voxels_of(mask: BoolArray) -> Voxels:
    every = tiles(mask.shape, (0, 0, 0))
    return np.concatenate([shifted(where(mask[tile.own]), tile.own) for tile in every], axis=1)


def put(array: NDArray[Any], voxels: Voxels, value: object) -> None:
    for near in streaming.neighbours(array, list(voxels)):
        array[tuple(voxels[:, near])] = value


def depths_of(voxels: Voxels, mask: BoolArray, spacing: Sequence[float]) -> NDArray[np.float64]:
    """How far inside the mask some of its voxels are, in mm. The scan's border is no wall.

    This is the distance transform, at a cost that grows with the mask and not with the scan.
    """
    from scipy.spatial import KDTree

    beside = []
    for tile in tiles(mask.shape, (1, 1, 1)):
        part = mask[tile.read]
        beside.append(shifted(where((dilated(part) & ~part)[tile.inner]), tile.own))
    outside = KDTree(np.concatenate(beside, axis=1).T * np.array(spacing), balanced_tree=False)
    distances = outside.query(voxels.T * np.array(spacing))[0]
    widest = np.multiply(mask.shape, spacing).max()  # where the mask fills the scan
    depths: NDArray[np.float64] = np.minimum(distances, widest) - min(spacing) / 2
    return depths
