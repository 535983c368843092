"""Parting the vessels of a CT from the bone that they touch, in a mask that one level gave.

Compact bone is brighter than any blood. The shell of a rib or a vertebra is not, but it lies on
marrow, where a vessel lies in soft tissue.
"""

from collections.abc import Sequence

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.segmentation import hounsfield
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.tiles import Box, dilated, eroded, in_voxels, smoothed, tiles

Voxels = Sequence[tuple[int, ...]]

_BESIDE = 2.0  # mm
_LIKE_BLOOD = (0.6, 1.35)  # the mean of a thick part, over the lumen's
_EVEN = 0.25  # the most that blood deviates from its mean, as a share of it
_AT_MARROW = 0.15  # the most of a branch that may run beside marrow


def _beside_bone(
    volume: FloatArray, mask: BoolArray, spacing: Sequence[float], blood: float
) -> BoolArray:
    """The voxels near compact bone, or near something as bright as blood that is not in the mask.

    A vessel ends at its wall. What only ends where the mask does is a ridge of something larger.
    """
    radii, near = in_voxels(_BESIDE, spacing), scratch.empty(mask.shape, bool)
    for tile in tiles(mask.shape, radii):
        values = volume[tile.read]
        foreign = (values > 0.7 * blood) & ~mask[tile.read]
        foreign |= values > hounsfield.bone_level(blood)
        near[tile.own] = dilated(foreign, radii)[tile.inner]
    return near


def cut_bridges(
    volume: FloatArray, mask: BoolArray, spacing: Sequence[float], seeds: Voxels
) -> None:
    """Clear from the mask the ways by which a walk from the seeds would get into bone.

    Parts that are three voxels thick stay if they hold a seed or look like the blood. Thinner
    parts stay unless they run beside bone, so a branch or a stenosis in the open is kept.
    """
    blood = max(_lumen(volume, mask, seed) for seed in seeds)
    _drop_shells(mask, _beside_marrow(volume, mask, spacing), seeds)
    cores = _cores(mask)
    parts = ConnectedComponents(cores)
    sizes = parts.sizes()
    means = parts.sums(volume) / sizes
    deviations = np.sqrt(np.maximum(parts.sums(volume, power=2) / sizes - means**2, 0))
    is_blood = (means > _LIKE_BLOOD[0] * blood) & (means < _LIKE_BLOOD[1] * blood)
    is_blood &= deviations < _EVEN * means
    parts.keep(is_blood | _holding(seeds, parts, cores))
    del parts
    near = _beside_bone(volume, mask, spacing, blood)
    for tile in tiles(mask.shape, (4, 4, 4)):
        lumen = dilated(cores[tile.read])
        other = dilated(eroded(mask[tile.read]) & ~cores[tile.read], (2, 2, 2))
        near[tile.own] = ((near[tile.read] | other) & ~lumen)[tile.inner]
    for seed in seeds:
        near[seed] = False
    _clear(mask, near)


def _drop_shells(mask: BoolArray, at_marrow: BoolArray, seeds: Voxels) -> None:
    """Thick parts are judged first, so that a shell does not take the aorta that it touches."""
    cores = _cores(mask)
    parts = ConnectedComponents(cores)
    parts.keep((parts.sums(at_marrow) < parts.sizes() / 2) | _holding(seeds, parts, cores))
    del parts
    rest = scratch.empty(mask.shape, bool)
    for tile in tiles(mask.shape, (2, 2, 2)):
        rest[tile.own] = mask[tile.own] & ~dilated(cores[tile.read], (2, 2, 2))[tile.inner]
    branches = ConnectedComponents(rest)
    is_shell = branches.sums(at_marrow) > _AT_MARROW * branches.sizes()
    is_shell &= ~branches.holding([seed for seed in seeds if rest[seed]])
    branches.keep(is_shell)
    _clear(mask, rest)


def _beside_marrow(volume: FloatArray, mask: BoolArray, spacing: Sequence[float]) -> BoolArray:
    """The voxels near what is brighter than soft tissue, and is not the flank of a shell.

    An enhancing organ or a vein is as bright as marrow, but lies in the open. So only a region
    that borders more on a shell than on soft tissue counts.
    """
    radii = in_voxels(_BESIDE, spacing)
    marrow, borders = scratch.empty(mask.shape, bool), scratch.empty(mask.shape, np.int8)
    for tile in tiles(mask.shape, [radius + 2 for radius in radii]):
        values, own = volume[tile.read], mask[tile.read]
        smooth = smoothed(np.clip(values, -1e4, 1e4))
        bright = smooth > hounsfield.BLOOD[0]
        # Specks of marrow get into the mask, and are no shell.
        shell = dilated(own & (smooth > hounsfield.ARTERIAL))
        shell |= dilated(values > hounsfield.COMPACT_BONE, radii)
        marrow[tile.own] = (bright & ~shell & ~own)[tile.inner]
        sides = dilated(shell).astype(np.int8) - dilated(~bright & ~shell)
        borders[tile.own] = sides[tile.inner]
    regions = ConnectedComponents(marrow)
    regions.keep(regions.sums(borders) > 0)
    del borders
    near, reach = scratch.empty(mask.shape, bool), [radius + 1 for radius in radii]
    for tile in tiles(mask.shape, reach):
        near[tile.own] = dilated(marrow[tile.read], reach)[tile.inner]
    return near


def _clear(mask: BoolArray, unwanted: BoolArray) -> None:
    for box in streaming.parts(mask, unwanted):
        mask[box][unwanted[box]] = False


def _cores(mask: BoolArray) -> BoolArray:
    """The middles of the parts that are three voxels thick."""
    cores = scratch.empty(mask.shape, bool)
    for tile in tiles(mask.shape, (1, 1, 1)):
        cores[tile.own] = eroded(mask[tile.read])[tile.inner]
    return cores


def _holding(seeds: Voxels, parts: ConnectedComponents, cores: BoolArray) -> BoolArray:
    """Which of the cores' parts a seed lies in, or just outside."""
    nearest = []
    for seed in seeds:
        box = _around(seed)
        if len(thick := np.argwhere(cores[box]) + [part.start for part in box]):
            nearest.append(tuple(thick[np.abs(thick - seed).sum(axis=1).argmin()]))
    return parts.holding(nearest)


def _around(seed: tuple[int, ...]) -> Box:
    return tuple(slice(max(index - 2, 0), index + 3) for index in seed)


def _lumen(volume: FloatArray, mask: BoolArray, seed: tuple[int, ...]) -> float:
    box = _around(seed)
    return float(np.quantile(volume[box][mask[box]], 0.75))
