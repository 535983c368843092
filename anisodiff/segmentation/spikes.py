"""Strongly negative voxels in the air, as distortion correction leaves, which set no level."""

import numpy as np

from anisodiff.core.arrays import FloatArray

_FEW = 0.02  # of the voxels; fewer than this are not the air around a body
_MARGIN = 0.1  # of the range of values; the air's own noise stays within this below its darkest


def without_lone_spikes(samples: FloatArray) -> FloatArray:
    """With their neighbours' median for those that are over twice as negative as it."""
    median = samples
    for axis in range(samples.ndim):
        places = np.arange(samples.shape[axis])
        a, b = (median.take(places + step, axis, mode="clip") for step in (-1, 1))
        median = np.fmax(np.fmin(a, b), np.fmin(np.fmax(a, b), median))
    return np.where(samples / 2 < np.minimum(median, 0), median, samples)


def lowest_air(samples: FloatArray) -> float:
    """The darkest that the air is, if that is negative, and else 0. Not for CT."""
    low, high = _ends(samples)
    return min(low - _MARGIN * (high - low), 0) if low < 0 else 0.0


def spike_limit(samples: FloatArray) -> float:
    """A value, at most 0, under which not even the tail of the air's noise lies. Not for CT."""
    low, high = _ends(samples)
    return min(low - (high - low) / 2, 0)  # four standard deviations, in nothing but noise


def _ends(samples: FloatArray) -> tuple[float, float]:
    """The range of all but a few of the values, so that clumps of spikes do not count."""
    known = without_lone_spikes(samples)[np.isfinite(samples)]
    low, high = np.quantile(known.astype(np.float64), (_FEW, 1 - _FEW))
    return float(low), float(high)
