"""Finding a CT's padding where no header declares it, and blanking any padding."""

import math
from dataclasses import replace

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.regions import volumes_of
from anisodiff.core.volume import Volume

# Hounsfield units. Noise around air, at -1000, does not fill the corners of a slice with less.
_BELOW_AIR = -1100
# No CT is mostly denser than this.
_BONE = 1000
_SAMPLE = 2**16


def with_padding_outside(volume: Volume) -> Volume:
    """The volume with its `inside` set, if one value far below air fills the corners of a CT."""
    data = volume.data.reshape((*volume.data.shape[:3], -1), order="F")
    corners = data[np.ix_(*[[0, -1]] * 3, [0])]
    low = float(np.where(corners < _BELOW_AIR, corners, 0).min())
    # A crop may leave a single corner of each slice.
    if not -math.inf < low < 0 or np.count_nonzero(corners == low) < 2:
        return volume
    if not _is_hounsfield(data, low):
        return volume
    inside = scratch.empty(data.shape[:3], bool, "F")
    for box in streaming.parts(data[..., 0], inside):
        inside[box] = True
        for t in streaming.releasing(range(data.shape[3])):
            inside[box] &= data[..., t][box] != low
    is_filled = inside.size - streaming.count(inside) > max(inside.shape)
    return replace(volume, inside=inside) if is_filled else volume


def padding_value(plane: FloatArray) -> float | None:
    """That of one slice in Hounsfield units, where a DICOM header has lost the attribute."""
    lowest = float(plane[[0, 0, -1, -1], [0, -1, 0, -1]].min())
    is_filled = lowest < _BELOW_AIR and np.count_nonzero(plane == lowest) > max(plane.shape)
    return lowest if is_filled else None


def blank_padding(volume: Volume) -> Volume:
    """Set the padding to NaN, in place, so that no mask or score counts it."""
    if volume.inside is not None:
        for data in volumes_of(volume.data):
            for box in streaming.parts(data, volume.inside):
                data[box][~volume.inside[box]] = np.nan
    return volume


def _is_hounsfield(data: FloatArray, padding: float) -> bool:
    """Whether the other values lie from air up, unlike those of a phase image or a field map."""
    step = math.ceil(data.size / _SAMPLE)
    while math.gcd(step, data.size) > 1:  # or every slice would give the same columns
        step += 1
    sample = streaming.fetched(data.reshape(-1, order="F")[::step])
    rest = sample[(sample != padding) & np.isfinite(sample)]
    if not rest.size:
        return False
    low, middle = np.quantile(rest, (0.1, 0.5), method="lower")
    return bool(low > _BELOW_AIR and middle < _BONE)
