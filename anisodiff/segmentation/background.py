"""The tissue's own level at each place, which follows the shading of the coil."""

import math
from collections.abc import Sequence

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.segmentation.spikes import lowest_air
from anisodiff.segmentation.tiles import smoothed, strided
from anisodiff.segmentation.windows import CoarseMap, filled, window_quantiles

_SAMPLES = 500_000
_WINDOW = 54.0  # mm; the aorta fills well under half of it, and shading is near linear across it
_SHADING = (0.2, 3.0)  # tissue lies within these multiples of its typical level


def sample(volume: FloatArray, strides: Sequence[int] | None = None) -> FloatArray:
    """A regular subgrid, with NaN for the voxels that are not finite."""
    if strides is None:
        long_axes = max(1, sum(size > 8 for size in volume.shape))
        stride = math.ceil((volume.size / _SAMPLES) ** (1 / long_axes))
        strides = [stride if size > 8 else 1 for size in volume.shape]
    values = strided(volume, strides)
    return np.where(np.isfinite(values), values, np.float32(np.nan))


def tissue_level(volume: FloatArray, spacing: Sequence[float]) -> CoarseMap:
    """The median of windows without their air and their bright vessels."""
    window = max(_WINDOW, 18 * min(spacing))
    strides, radii = [], []
    for size, pitch in zip(volume.shape, spacing, strict=True):
        strides.append(max(1, min(round(window / 9 / pitch), size // 8)))
        radii.append(min(max(1, round(0.45 * window / pitch / strides[-1])), 7))
    samples = sample(volume, strides)
    if np.isnan(samples).mean() > 0.9:  # too small a region for windows
        samples = sample(volume)
        known = samples[~np.isnan(samples)]
        return CoarseMap.constant(float(np.median(known)) if known.size else 0)
    floor = max(float(np.nanquantile(samples, 0.02)), lowest_air(samples))
    typical = _typical(window_quantiles(samples, radii, 2, [0.5], 0.1)[0] - np.float32(floor))
    air, bright = (floor + share * typical for share in _SHADING)
    samples[(samples < air) | (samples > bright)] = np.nan
    # Where the coil fades, tissue is as dark as air and the aorta is not. The aorta fills under a
    # quarter of a window, so it cannot set the median of one that is over half full.
    (middle,) = window_quantiles(samples, radii, 2, [0.5], 0.55)
    return CoarseMap(smoothed(filled(middle, floor + typical)), [2 * step for step in strides])


def _typical(medians: FloatArray) -> float:
    """The usual level of the tissue, from the windows' medians above the darkest voxels.

    Each window counts by its brightness, so that the amount of air around the body does not
    matter. If next to none is bright, the background was removed and those are vessels.
    """
    ranked = np.sort(np.maximum(medians[~np.isnan(medians)], 0))
    if not ranked.size:
        return 0.0
    weights = np.cumsum(ranked, dtype=np.float64)
    typical = float(ranked[np.searchsorted(weights, weights[-1] / 2)])
    is_sparse = np.mean(ranked >= _SHADING[0] * typical) < 0.02
    return float(np.median(ranked)) if is_sparse else typical
