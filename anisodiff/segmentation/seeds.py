"""Points that the user gives, and the part of a mask that is joined to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anisodiff.core.arrays import BoolArray
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.tiles import Tile, in_voxels

REACH = 3.0  # mm by which a point may miss the mask

Voxel = tuple[int, ...]


@dataclass(frozen=True)
class Seed:
    """A point as the user gave it, and its place in the array, in voxels."""

    name: str
    place: tuple[float, ...]

    def nearest(self, mask: BoolArray, spacing: Sequence[float]) -> Voxel | None:
        """The mask's voxel that is nearest, if one is within reach."""
        centre = np.clip(np.rint(self.place), 0, np.subtract(mask.shape, 1)).astype(int)
        voxel = tuple(slice(index, index + 1) for index in centre)
        box = Tile.around(voxel, in_voxels(REACH, spacing, most=64), mask.shape).read
        found = np.argwhere(mask[box]) + [part.start for part in box]
        # To the voxel's face and not to its centre, which on thick slices is far from it.
        gaps = np.maximum(np.abs(found - self.place) - 0.5, 0) * spacing
        distances = np.linalg.norm(gaps, axis=1)
        if not (distances <= REACH).any():
            return None
        return tuple(found[distances.argmin()].tolist())


def keep_joined(mask: BoolArray, voxels: Sequence[Voxel]) -> None:
    """Clear what is not joined to one of the mask's `voxels`."""
    components = ConnectedComponents(mask)
    components.keep(components.holding(voxels))
