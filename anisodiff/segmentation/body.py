"""The body without the air around it."""

from collections.abc import Sequence

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.segmentation import hounsfield
from anisodiff.segmentation.background import sample, tissue_level
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.spikes import lowest_air, without_lone_spikes
from anisodiff.segmentation.tiles import Tile, dilated, eroded, in_voxels, smoothed, tiles
from anisodiff.segmentation.windows import CoarseMap

_SKIN = 0.25  # of the way from the air to the tissue near by; fluid and skin are often dark
_SPECK = 0.01  # of the largest component
_GAP = 2.0  # mm; openings of twice this width do not let the air in
_AT_ONCE = 2**25  # voxels


def find_tissue(
    volume: FloatArray, spacing: Sequence[float], inside: BoolArray | None, mask: BoolArray
) -> float:
    """Mark the body in `mask`, which is empty. Returns the median of the level it was cut at."""
    samples = sample(volume)
    is_ct = hounsfield.is_hounsfield(without_lone_spikes(samples))
    levels = CoarseMap.constant(hounsfield.SKIN) if is_ct else _levels(volume, spacing, samples)

    def usable(tile: Tile) -> BoolArray:
        finite: BoolArray = np.isfinite(volume[tile.own])
        return finite if inside is None else finite & inside[tile.own]

    for tile in tiles(volume.shape, (1, 1, 1)):
        # A vote among neighbours drops the specks of noise, and does not swell a bright skin.
        bright = volume[tile.read] > levels.over(tile.read)
        mask[tile.own] = (smoothed(bright.astype(np.float32)) > 0.45)[tile.inner]
    components = ConnectedComponents(mask)
    sizes = components.sizes()
    components.keep(sizes >= _SPECK * sizes.max(initial=0))
    del components
    if not is_ct:  # in MR, bone and some fluid are as dark as air
        _fill(mask, in_voxels(_GAP, spacing, least=0))
    for tile in tiles(volume.shape, (0, 0, 0)):
        mask[tile.own] &= usable(tile)
    return float(np.median(levels.nodes))


def _levels(volume: FloatArray, spacing: Sequence[float], samples: FloatArray) -> CoarseMap:
    """The level at each place, between the air and the tissue there."""
    known = samples[~np.isnan(samples)]
    if not known.size:
        return CoarseMap.constant(0)
    tissue = tissue_level(volume, spacing)
    known = np.maximum(known, lowest_air(samples))
    lowest, highest = np.quantile(known, (0.001, 0.999))
    # MR reads about zero in air, unless the scan has negative values.
    zero, typical = min(lowest, 0), float(np.median(tissue.nodes))
    bright = known[known > 0.4 * highest]
    blurred = smoothed(np.nan_to_num(samples, nan=typical))
    has_air = np.mean(blurred < zero + _SKIN * (typical - zero)) > _SPECK
    if not has_air and bright.size and typical < _SKIN * np.median(bright):
        # Around a small body, what fills the windows is the air itself.
        tissue = CoarseMap.constant(typical := float(np.median(bright)))
    dark = known[known < zero + 0.3 * (typical - zero)]
    air = float(np.median(dark)) if dark.size else 0.0
    return CoarseMap((air + _SKIN * (tissue.nodes - air)).astype(np.float32), tissue.strides)


def _fill(mask: BoolArray, radii: Sequence[int]) -> None:
    """Add what the body encloses in any slice, so that a hole may be open at a slab's ends."""
    from scipy import ndimage

    closed = scratch.empty(mask.shape, bool)
    for tile in tiles(mask.shape, [2 * radius for radius in radii]):
        closed[tile.own] = eroded(dilated(mask[tile.read], radii), radii)[tile.inner]
    for axis in range(3):
        slices, targets = closed.swapaxes(0, axis), mask.swapaxes(0, axis)
        # Most slices run across the whole of a file, so they are fetched many at a time.
        depth = max(1, _AT_ONCE // slices[0].size) if scratch.is_on_disk(mask) else len(slices)
        for start in range(0, len(slices), depth):
            planes = streaming.fetched(slices[start : start + depth])
            target = targets[start : start + depth]
            filled = streaming.fetched(target)
            for plane, out in zip(planes, filled, strict=True):
                labels, count = ndimage.label(~plane)
                enclosed = np.ones(count + 1, bool)
                for edge in (labels[0], labels[-1], labels[:, 0], labels[:, -1]):
                    enclosed[edge] = False
                enclosed[0] = True
                out |= enclosed.take(labels)
            if filled is not target:
                streaming.copy(filled, target)
