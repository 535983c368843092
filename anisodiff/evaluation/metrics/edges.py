"""Pratt's figure of merit, on thinned Sobel edges at the threshold that scores best.

FoM = Σ 1 / (1 + d²/9) / max(found, true). The sum is over the edge voxels found, and d is the
distance to the nearest true one, in units of the smallest voxel side. It is 1 for the true
edges and falls towards 0. With no true edge it is NaN.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.core.regions import first_volume, volumes_of


def best_edges(
    true_edges: BoolArray, image: FloatArray, spacing: Sequence[float] = (1.0, 1.0, 1.0)
) -> tuple[BoolArray, float]:
    """The Sobel edges of `image` at the best of all thresholds, and their figure of merit."""
    strength = _sobel_ridges(first_volume(image), spacing)
    candidates = strength > 0
    if not (true_edges.any() and candidates.any()):
        return np.zeros(image.shape, bool), 0.0 if true_edges.any() else math.nan
    strengths = strength[candidates]
    order = np.argsort(-strengths)
    ranked = strengths[order]
    scores = np.cumsum(_merits(first_volume(true_edges), candidates, spacing)[order])
    scores /= np.maximum(np.arange(1, ranked.size + 1), np.count_nonzero(true_edges))
    scores[:-1][ranked[:-1] == ranked[1:]] = 0  # no threshold parts equal strengths
    best = np.argmax(scores)
    return (strength >= ranked[best]).reshape(image.shape), float(scores[best])


def edge_score(reference: FloatArray, other: FloatArray, spacing: Sequence[float]) -> float:
    """The best figure of merit of `other` against the reference's own strong edges."""
    scores = [
        best_edges(_strong_edges(a, spacing), b, spacing)[1]
        for a, b in zip(volumes_of(reference), volumes_of(other), strict=True)
    ]
    defined = [score for score in scores if not math.isnan(score)]
    return sum(defined) / len(defined) if defined else math.nan


def _strong_edges(volume: FloatArray, spacing: Sequence[float]) -> BoolArray:
    """The Sobel ridges above Otsu's threshold of the ridge map."""
    from skimage.filters import threshold_otsu

    strength = _sobel_ridges(volume, spacing)
    strong: BoolArray = strength > threshold_otsu(strength.ravel("K"))
    return strong


def _voxel(spacing: Sequence[float], shape: tuple[int, ...]) -> list[float]:
    """Three voxel sides, in units of the smallest along which the image extends."""
    sides = [*spacing, 1.0, 1.0][:3]
    unit = min((side for side, n in zip(sides, shape, strict=True) if n > 1), default=1.0)
    return [float(side / unit) for side in sides]


def _sobel_ridges(volume: FloatArray, spacing: Sequence[float]) -> FloatArray:
    """The Sobel magnitude where it peaks along the axis of steepest change, and 0 elsewhere."""
    from scipy import ndimage

    magnitude, steepest = np.zeros((2, *volume.shape), np.float32)
    across = np.zeros(volume.shape, np.int8)
    for axis, side in enumerate(_voxel(spacing, volume.shape)):
        change = np.abs(ndimage.sobel(volume, axis, output=np.float32))
        across[change > steepest] = axis
        np.fmax(steepest, change, out=steepest)
        np.hypot(magnitude, change / side, out=magnitude)
    magnitude[~np.isfinite(magnitude)] = 0
    ridge = np.ones(volume.shape, bool)
    for axis in range(3):
        values, kept, along = (np.moveaxis(a, axis, 0) for a in (magnitude, ridge, across == axis))
        rising = values[1:] > values[:-1]
        kept[1:] &= rising | ~along[1:]
        kept[:-1] &= ~(rising & along[:-1])
    ridges: FloatArray = magnitude * ridge
    return ridges


def _merits(truth: BoolArray, edges: BoolArray, spacing: Sequence[float]) -> NDArray[np.float64]:
    """1 / (1 + d²/9) for each voxel of `edges`."""
    from scipy import ndimage

    voxel = _voxel(spacing, truth.shape)
    # Indices alone: scipy's distances would take several float64 copies of the volume.
    nearest = ndimage.distance_transform_edt(
        ~truth, voxel, return_distances=False, return_indices=True
    )
    squared = np.zeros(np.count_nonzero(edges))
    for target, position, side in zip(nearest, np.nonzero(edges), voxel, strict=True):
        squared += ((target[edges] - position) * side) ** 2
    return 1 / (1 + squared / 9)
