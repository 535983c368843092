"""Scores of the intensities, over the voxels that are finite in both images.

A score that is undefined, as for a constant reference, is NaN.
"""

import math
from collections.abc import Iterator

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.core.regions import volumes_of
from anisodiff.io.storage import finite_range

_WINDOW = 7
_SLAB_VOXELS = 4_000_000


def rmse(reference: FloatArray, other: FloatArray) -> float:
    """The root of the mean squared difference."""
    total, count = 0.0, 0
    for volume, other_volume in zip(volumes_of(reference), volumes_of(other), strict=True):
        for a, b in zip(volume.T, other_volume.T, strict=True):
            valid = np.isfinite(a) & np.isfinite(b)
            total += float(np.square(a[valid].astype(np.float64) - b[valid]).sum())
            count += int(np.count_nonzero(valid))
    return math.sqrt(total / count) if count else math.nan


def psnr(reference: FloatArray, other: FloatArray) -> float:
    """20·log₁₀(peak / RMSE) in dB. The peak is the reference's range."""
    peak = float(np.ptp(finite_range(reference)))
    error = rmse(reference, other)
    if not peak > 0:
        return math.nan
    return 20 * math.log10(peak / error) if error else math.inf


def ssim(reference: FloatArray, other: FloatArray) -> float:
    """The mean structural similarity, in windows 7 voxels wide along each axis that long."""
    from skimage.metrics import structural_similarity

    peak = float(np.ptp(finite_range(reference)))
    if not peak > 0:
        return math.nan
    total, count = 0.0, 0
    for volume, other_volume in zip(volumes_of(reference), volumes_of(other), strict=True):
        for a, b in zip(_blocks(volume.T), _blocks(other_volume.T), strict=True):
            valid = np.isfinite(a) & np.isfinite(b)
            filled = (np.where(valid, block, 0).astype(np.float64) for block in (a, b))
            _, local = structural_similarity(*filled, win_size=_WINDOW, data_range=peak, full=True)
            centres = (slice(_WINDOW // 2, -(_WINDOW // 2)),) * a.ndim
            total += float(local[centres].sum(where=valid[centres]))
            count += int(np.count_nonzero(valid[centres]))
    return total / count if count else math.nan


def _blocks(image: FloatArray) -> Iterator[FloatArray]:
    """Parts of bounded size that between them hold every window exactly once."""
    if image.ndim == 0:
        return
    if min(image.shape) < _WINDOW:
        for layer in np.moveaxis(image, int(np.argmin(image.shape)), 0):
            yield from _blocks(layer)
        return
    depth = max(_SLAB_VOXELS // image[0].size, 2 * _WINDOW)
    for start in range(0, len(image) - _WINDOW + 1, depth):
        yield image[start : start + depth + _WINDOW - 1]
