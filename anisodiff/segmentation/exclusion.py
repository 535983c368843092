"""Dropping the structure at a point from a mask, even where it touches what is kept.

The structure is all that is joined to the point and about as thick. It ends at a neck, and where
it runs into something thicker. So it is a vein beside an artery, a bone that a vessel
grazes, or a side branch, and with it goes whatever is thinner and hangs on it alone.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import scratch
from anisodiff.core.arrays import BoolArray
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.seeds import Voxel
from anisodiff.segmentation.voxel_lists import Voxels, depths_of, put, voxels_of

# Of the structure's depth. The first is always a neck, and the others if they part it from a seed.
_NECKS = (0.85, 0.9, 0.95)
_THICKER = 1.2  # times its depth; what is thicker is another structure, or a branch's trunk
_CRUMB = 0.25  # of its volume; with no more than this left, it touched nothing worth keeping


def exclude(mask: BoolArray, at: Voxel, seeds: Sequence[Voxel], spacing: Sequence[float]) -> None:
    """Clear the structure that holds the voxel `at`. The `seeds` say what is no part of it."""
    from scipy.spatial import KDTree

    work = scratch.zeros(mask.shape, bool)
    voxels = voxels_of(mask)
    labels = ConnectedComponents(mask).at(list(np.column_stack([voxels, at])))
    voxels = voxels[:, labels[:-1] == labels[-1]]
    places, depths = voxels.T * np.array(spacing), depths_of(voxels, mask, spacing)
    half_voxel = min(spacing) / 2

    def middle(voxel: Voxel) -> int:
        """The centre of the largest ball within the mask that holds the voxel."""
        gaps = np.linalg.norm(places - np.multiply(voxel, spacing), axis=1)
        return int(np.argmax(np.where(gaps <= depths + half_voxel, depths, -1)))

    def within(chosen: BoolArray, centres: BoolArray, slack: float) -> BoolArray:
        """Which of the chosen voxels lie in the inscribed ball of the nearest of some centres."""
        found = np.zeros(len(depths), bool)
        if centres.any():
            gaps, nearest = KDTree(places[centres]).query(places[chosen])
            found[chosen] = gaps <= depths[centres][nearest] + slack
        return found

    start = middle(at)
    kept = [middle(seed) for seed in seeds if np.equal(voxels.T, seed).all(axis=1).any()]
    smooth = _averaged(voxels, depths, mask.shape)
    is_thicker = smooth > _THICKER * smooth[start] + half_voxel / 2
    is_free = ~within(~is_thicker, is_thicker, 0) & ~is_thicker
    is_free[start] = True
    for share in _NECKS:
        is_deep = smooth >= share * smooth[start]
        parts = _labelled(voxels, is_deep & is_free, work)
        if not (core := parts == parts[start])[kept].any():
            break
    else:  # no neck parts it from a seed, so each point takes what is nearer to it
        is_deep = smooth >= _NECKS[0] * smooth[start]
        parts = _labelled(voxels, is_deep & is_free, work)
        core = (parts == parts[start]) & (KDTree(places[[start, *kept]]).query(places)[1] == 0)
    everywhere = np.ones(len(depths), bool)
    dropped = within(everywhere, core, 2 * half_voxel)
    dropped &= ~within(dropped, is_deep & ~core & ~dropped | is_thicker, 0)
    dropped[start] = True

    rest = _labelled(voxels, ~dropped, work)
    stays = [*rest[is_deep & ~dropped], *rest[kept]]
    sizes = np.bincount(rest[~dropped], minlength=1)
    if sizes.max() > _CRUMB * np.count_nonzero(dropped):
        stays.append(sizes.argmax())
    put(mask, voxels[:, dropped | ~np.isin(rest, stays)], False)


def _averaged(
    voxels: Voxels, depths: NDArray[np.float64], shape: Sequence[int]
) -> NDArray[np.float64]:
    """The mean depth of each voxel and its six neighbours, which varies less along a vessel."""
    flat = np.ravel_multi_index(tuple(voxels), shape)
    order, total = np.argsort(flat), depths.copy()
    for step in (*np.eye(3, dtype=np.intp), *-np.eye(3, dtype=np.intp)):
        beside = np.ravel_multi_index(tuple(voxels + step[:, None]), shape, mode="clip")
        found = order[np.searchsorted(flat, beside, sorter=order).clip(max=len(flat) - 1)]
        total += np.where(flat[found] == beside, depths[found], 0)
    return total / 7


def _labelled(voxels: Voxels, chosen: BoolArray, work: BoolArray) -> NDArray[np.int32]:
    """The connected component of each chosen voxel, and −1 for the others. `work` is empty."""
    labels = np.full(len(chosen), -1, np.int32)
    put(work, voxels[:, chosen], True)
    labels[chosen] = ConnectedComponents(work).at(list(voxels[:, chosen]))
    put(work, voxels[:, chosen], False)
    return labels
