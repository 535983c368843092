"""The mask of a volume's vessels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.segmentation import tiles
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.tiles import Box
from anisodiff.segmentation.vessels import constants, ct, tree
from anisodiff.segmentation.vessels.evidence import Search, find_points
from anisodiff.segmentation.vessels.grid import Grid
from anisodiff.segmentation.vessels.points import Points
from anisodiff.segmentation.vessels.wall import Fill, Walls, lumen_in

_PLENTY = 50  # sure stretches' worth of evidence, which leaves no doubt of the polarity
_PROBE = (40, 64, 64)  # voxels in the middle of the scan, in which both polarities are tried


@dataclass(frozen=True)
class Vessels:
    """What is known of the vessels besides their mask. `fill` places the wall between voxels."""

    fill: Fill
    axes: Sequence[Points]
    components: int


def find_vessels(scan: Grid, search: Search, mask: BoolArray) -> Vessels:
    """Mark the vessels in `mask`, which is empty and of the scan's shape."""
    every_grid = list(find_points(scan, search))
    bone = ct.Bone(every_grid, scan.spacing) if search.is_ct else None
    if bone is not None:
        every_grid = list(map(bone.without, every_grid))
    likely, sure = zip(*(tree.judged(points, scan.shape) for points in every_grid), strict=True)
    del every_grid
    walls = Walls(scan, [tree.with_origins(points, scan) for points in likely], bone)
    fill = scratch.empty(scan.shape, np.uint8)

    def draw(box: Box) -> None:
        fill[box] = walls.fill(box)

    def cut(box: Box) -> None:
        mask[box] = lumen_in(fill, box)
        if not scan.is_whole:
            mask[box] &= scan.usable(box)

    tiles.mapped(draw, scan.shape, search.threads)
    tiles.mapped(cut, scan.shape, search.threads)
    components = ConnectedComponents(mask)
    lengths = np.zeros(components.count)
    for points in sure:
        held = points.of(_holds(mask, points))
        found = components.at(held.in_scan(held.places, scan.shape))
        lengths += max(points.strides) * np.bincount(found, minlength=components.count)
    wanted = lengths >= constants.SHORTEST
    components.keep(wanted)
    return Vessels(fill, likely, int(np.count_nonzero(wanted)))


def wall_level(volume: FloatArray, mask: BoolArray) -> float:
    """The median intensity half way between a voxel of the mask and the next one outside it."""
    levels: list[ArrayLike] = []
    for tile in tiles.tiles(mask.shape, (0, 0, 0)):
        part, values = mask[tile.own], volume[tile.own]
        z, y, x = tiles.where(part[..., 1:] != part[..., :-1])
        with np.errstate(invalid="ignore"):
            levels.append(values[z, y, x] / 2 + values[z, y, x + 1] / 2)
    found = np.concatenate(levels)
    found = found[np.isfinite(found)]
    return float(np.median(found)) if found.size else 0.0


def seems_inverted(scan: Grid, found: Vessels) -> bool:
    """Whether the middle of the scan has far more evidence for vessels of the other polarity."""
    box = tuple(
        slice(max((size - side) // 2, 0), min((size + side) // 2, size))
        for size, side in zip(scan.shape, _PROBE, strict=True)
    )
    own = 0.0
    for points in found.axes:
        voxels = zip(points.in_scan(points.places, scan.shape), box, strict=True)
        is_within = np.all([(at >= span.start) & (at < span.stop) for at, span in voxels], axis=0)
        own += points.evidence[is_within].sum()
    if own > _PLENTY * constants.SURE:
        return False
    inside = None if scan.inside is None else streaming.fetched(scan.inside[box])
    part = replace(scan, values=streaming.fetched(scan.values[box]), inside=inside, sign=-scan.sign)
    other = tree.judged(next(find_points(part, Search())), part.shape)[1].evidence.sum()
    return bool(other > 2 * (own + constants.SURE))


def _holds(mask: BoolArray, points: Points) -> BoolArray:
    return streaming.picked(mask, points.in_scan(points.places, mask.shape))
