"""Keeping the part of a mask that is joined to given points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anisodiff.core.arrays import Affine, BoolArray, FloatArray
from anisodiff.core.errors import ScanError
from anisodiff.segmentation.bone import cut_bridges
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.tiles import Tile, in_voxels

REACH = 3.0  # mm by which a point may miss the mask


@dataclass(frozen=True)
class Seed:
    """A point as the user gave it, and its place in the array, in voxels."""

    name: str
    place: tuple[float, ...]

    def nearest(self, mask: BoolArray, spacing: Sequence[float]) -> tuple[int, ...] | None:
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


def locate(points: Sequence[Sequence[float]], affine: Affine, shape: Sequence[int]) -> list[Seed]:
    """Place points in mm on a grid. One that lies outside is an error."""

    def place(point: Sequence[float]) -> tuple[float, ...] | None:
        voxel = np.linalg.solve(affine, [*point, 1])[:3]
        is_within = (np.abs(voxel - np.subtract(shape[:3], 1) / 2) <= np.divide(shape[:3], 2)).all()
        return tuple(voxel.tolist()) if is_within else None

    seeds = []
    for point in points:
        name = "--seed-point " + ",".join(f"{value:g}" for value in point)
        if (voxel := place(point)) is None:
            mirrored = place([-point[0], -point[1], point[2]]) is not None
            advice = " If the point is in DICOM's LPS, negate its first two numbers." * mirrored
            raise ScanError(f"{name} is outside the scan, {_extent(affine, shape)}.{advice}")
        seeds.append(Seed(name, voxel))
    return seeds


def _extent(affine: Affine, shape: Sequence[int]) -> str:
    centre = affine[:3, :3] @ (np.subtract(shape[:3], 1) / 2) + affine[:3, 3]
    half = np.abs(affine[:3, :3]) @ np.divide(shape[:3], 2)
    spans = zip("RAS", centre - half, centre + half, strict=True)
    return (
        "which spans " + ", ".join(f"{a} {low:.1f} to {high:.1f}" for a, low, high in spans) + " mm"
    )


def keep_joined(
    mask: BoolArray,
    voxels: Sequence[tuple[int, ...]],
    ct: FloatArray | None,
    spacing: Sequence[float],
) -> None:
    """Clear what is not joined to one of the mask's `voxels`, or in a `ct` only by bone."""
    if voxels and ct is not None:
        cut_bridges(ct, mask, spacing, voxels)
    components = ConnectedComponents(mask)
    wanted = np.zeros(components.count, bool)
    wanted[[components.at(voxel) for voxel in voxels]] = True
    components.keep(wanted)
