"""Choose the isosurface level: the vessels of an angiogram, or else the tissue.

Otsu's threshold parts the background from the foreground. In an angiogram that foreground may
be the whole body, so it is searched for a second class that is sparse, far brighter than the
tissue, and not at the body's edge. Every test is a ratio of intensity differences, so the level
follows any scaling or shift of the intensities. Only a CT angiogram is cut by its units.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.core.regions import first_volume
from anisodiff.segmentation import hounsfield
from anisodiff.segmentation.spikes import spike_limit

_Sorted = NDArray[np.float64]

_SAMPLES = 1_500_000
_TAIL = 0.001  # the share of voxels, at either end, that may be outliers
# Vessels peak above the tissue by so many of its standard deviations, and by so many times the
# step from background to tissue. MR angiograms meet the first pair, just above the 5.4 deviations
# of an exponential tail. CT, whose step is 1000 HU but whose tissue is even, meets the second.
_VESSEL_PEAKS = ((6.0, 2.0), (10.0, 0.15))
_VESSEL_FLOOR = 3.5  # the lowest level that vessels are given, in the same deviations
_VESSEL_SHARE = 0.1  # of the body
_APART = 2.5  # two medians, in their quartile distances; the halves of noise are about 2 apart
_OUTLYING = 1.2  # squared distance from the centre over the body's; an ellipsoid's surface has 5/3


def auto_level(
    data: FloatArray, spacing: Sequence[float], inside: BoolArray | None = None
) -> float:
    """The level for `--iso auto`, read from the finite voxels where `inside` is true.

    A 4D scan is judged by its first volume. A constant has nothing to find, and gets a level
    just above its value.
    """
    sample = _sample(data, spacing, inside)
    values = np.sort(sample[np.isfinite(sample)]).astype(np.float64)
    if values.size == 0:
        return 0.0
    if values[0] == values[-1]:
        return _level_of_flat(data, inside, values[0])
    if hounsfield.is_hounsfield(sample[np.isfinite(sample)]):
        blood = hounsfield.blood_level(sample, _pitch(data.shape, spacing))
        if blood is not None and blood >= hounsfield.ARTERIAL:
            return float(np.float32((hounsfield.SOFT_TISSUE + blood) / 2))
    elif values[0] < 0:
        rest = values[np.searchsorted(values, spike_limit(sample)) :]
        values = rest if rest[0] < rest[-1] else values  # or they are all that there is to see
    values = _without_padding(values)
    level = _level(sample, values)
    # A level that float32 holds exactly gives one mask in whatever precision it is compared.
    above_lowest = np.nextafter(np.float32(values[0]), np.float32(np.inf))
    return float(max(np.float32(level), above_lowest))


def _sample(data: FloatArray, spacing: Sequence[float], inside: BoolArray | None) -> FloatArray:
    """A regular subgrid, with lone spikes cut down to their neighbours and NaN outside."""
    volume = first_volume(data)
    steps = _steps(volume.shape, spacing)
    grid = tuple(slice(None, None, step) for step in steps)
    sample = streaming.fetched(volume[grid]).astype(np.float32)
    low, high = np.full_like(sample, np.nan), np.full_like(sample, np.nan)
    for axis, step in enumerate(steps):
        # The neighbours before the sampled voxels miss the first of them; those after, the last.
        for start, skipped in ((step - 1, 1), (1, 0)):
            beside = volume[(*grid[:axis], slice(start, None, step), *grid[axis + 1 :])]
            count = min(beside.shape[axis], sample.shape[axis] - skipped)
            before = (slice(None),) * axis
            beside, at = beside[(*before, slice(count))], (*before, slice(skipped, skipped + count))
            beside = streaming.fetched(beside)
            np.fmin(low[at], beside, out=low[at])
            np.fmax(high[at], beside, out=high[at])
    usable = np.isfinite(sample)
    if inside is not None:
        usable &= streaming.fetched(first_volume(inside)[grid]) != 0
    return np.where(usable, np.fmin(np.fmax(sample, low), high), np.float32(np.nan))


def _steps(shape: tuple[int, ...], spacing: Sequence[float]) -> list[int]:
    """Strides that thin the finest axes first, until few enough voxels are left."""
    sizes, steps = np.array(shape), np.ones(3, int)
    voxel = np.array([*spacing, 1.0, 1.0][:3])
    while np.prod(-(-sizes // steps)) > _SAMPLES:
        pitch = np.where(sizes > steps, steps * voxel, np.inf)
        steps += pitch <= 1.01 * pitch.min()
    return [int(step) for step in steps]


def _pitch(shape: tuple[int, ...], spacing: Sequence[float]) -> list[float]:
    """The distances between the samples, in mm."""
    sizes = [*spacing, 1.0, 1.0][:3]
    return [step * size for step, size in zip(_steps(shape[:3], spacing), sizes, strict=True)]


def _level_of_flat(data: FloatArray, inside: BoolArray | None, value: float) -> float:
    """Half way up to whatever the sample missed, or just above a true constant."""
    volume = first_volume(data)
    usable = streaming.computed(np.isfinite, volume)
    if inside is not None:
        usable = streaming.computed(np.logical_and, usable, first_volume(inside))
    highest = float(streaming.reduced(np.maximum, volume, None, value, usable).item())
    if highest > value:
        return float(np.float32((value + highest) / 2))
    return float(np.float32(value + max(abs(value) * 1e-5, 1e-5)))


def _quantile(values: _Sorted, share: float) -> float:
    return float(values[round(share * (values.size - 1))])


def _without_outliers(values: _Sorted) -> _Sorted:
    low, high = _quantile(values, _TAIL), _quantile(values, 1 - _TAIL)
    return np.clip(values, low, high) if low < high else values


def _otsu(values: _Sorted) -> float:
    """Otsu's threshold, exact and half way between the means of the two classes."""
    values = _without_outliers(values)
    mean = values.mean()
    sums = np.cumsum(values[:-1] - mean)
    below = np.arange(1.0, values.size)
    best = np.argmax(sums**2 / (below * below[::-1]))
    return float(mean + sums[best] * (1 / below[best] - 1 / below[::-1][best]) / 2)


def _without_padding(values: _Sorted) -> _Sorted:
    """Drop a fill value that lies far below the air, as outside a CT scanner's circle."""
    fill = _quantile(values, _TAIL)
    tolerance = 0.01 * (_quantile(values, 1 - _TAIL) - fill)
    rest = values[np.searchsorted(values, fill + tolerance, "right") :]
    if rest.size < 0.1 * values.size:
        return values
    low, high = _quantile(rest, 0.03), _quantile(rest, 0.97)
    if not 0 < high - low < 2 * (low - fill):
        return values
    # Only if air and body remain as two distinct classes. Otherwise the fill is the background.
    rest = rest[np.searchsorted(rest, (fill + low) / 2) :]
    first, last = np.searchsorted(rest, [low + (high - low) / 4, low + (high - low) / 2])
    distinct = last - first < 0.2 * min(first, rest.size - last)
    return rest if distinct and first > 0.1 * rest.size else values


def _level(sample: FloatArray, values: _Sorted) -> float:
    """The vessels' level if there are any, or else the one between the air and the tissue.

    Fat, or the tissue at a coil, can be so bright that it takes Otsu's threshold for itself. The
    air and the rest of the body then both lie under it, and a second threshold parts them.
    """
    outline = skin = _otsu(values)
    rest = values[: np.searchsorted(values, outline)]
    if 1 < rest.size < values.size and _holds_air_and_tissue(rest, lower := _otsu(rest)):
        bright, body = sample >= outline, sample >= lower
        if _is_outlying(bright, body):
            outline = skin = lower
        elif _VESSEL_SHARE < np.count_nonzero(bright) / np.count_nonzero(body) < 0.5:
            skin = lower
    vessels = _vessel_level(sample, values, outline)
    return skin if vessels is None else vessels


def _holds_air_and_tissue(values: _Sorted, level: float) -> bool:
    """Whether what lies under `level` is a class of its own, and not the lower half of one."""
    air, tissue = np.split(_without_outliers(values), [np.searchsorted(values, level)])
    if not (air.size and tissue.size):
        return False
    # Shading only widens the tissue upwards, so its spread is taken on the side of the air.
    spreads = [_quantile(air, 0.75) - _quantile(air, 0.5)]
    spreads.append(_quantile(tissue, 0.5) - _quantile(tissue, 0.25))
    return _quantile(tissue, 0.5) - _quantile(air, 0.5) > _APART * sum(spreads)


def _vessel_level(sample: FloatArray, values: _Sorted, outline: float) -> float | None:
    """The level of the vessels among the voxels above `outline`, if it has any."""
    split = np.searchsorted(values, outline)
    background, body = values[:split], values[split:]
    if background.size == 0 or body.size == 0:
        return None
    tissue = _quantile(body, 0.5)
    deviation = _quantile(body, 0.84) - tissue
    peak = _quantile(body, 1 - _TAIL)
    step = tissue - _quantile(background, 0.5)
    if peak - tissue <= min(max(a * deviation, b * step) for a, b in _VESSEL_PEAKS):
        return None
    halfway = (tissue + peak) / 2
    level = _descend(np.minimum(body, peak), tissue, halfway, tissue + _VESSEL_FLOOR * deviation)
    is_fat = _is_outlying(sample >= halfway, sample >= outline)
    return None if is_fat or np.mean(body >= level) > _VESSEL_SHARE else level


def _descend(body: _Sorted, tissue: float, level: float, floor: float) -> float:
    """Lower `level` until it is half way from the tissue to the mean of what lies above it.

    Coming from above finds a class too sparse for Otsu's criterion to prefer.
    """
    while True:
        lower = max(floor, (tissue + float(body[np.searchsorted(body, level) :].mean())) / 2)
        if lower >= level:
            return level
        level = lower


def _is_outlying(bright: BoolArray, body: BoolArray) -> bool:
    """Whether the bright voxels lie far from the body's centre, as fat and what is at a coil do."""
    ratios = []
    for axis, size in enumerate(body.shape):
        others = tuple(other for other in range(body.ndim) if other != axis)
        part, whole = bright.sum(axis=others), body.sum(axis=others)
        squares = (np.arange(size) - np.average(np.arange(size), weights=whole)) ** 2
        if (usual := np.average(squares, weights=whole)) > 0:
            ratios.append(np.average(squares, weights=part) / usual)
    return math.fsum(ratios) > _OUTLYING * len(ratios)
