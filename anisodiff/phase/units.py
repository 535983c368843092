"""What a phase image's numbers mean. An offset changes nothing, so only a turn's size matters."""

import math
from dataclasses import dataclass

import numpy as np

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray, FloatArray

# Radians, degrees, 12 bits, milliradians, 12 bits with a sign, and 16 bits.
_TURNS = (math.tau, 360.0, 4096.0, 1000 * math.tau, 8192.0, 65536.0)
_NEARLY = 0.02  # the share of a turn by which the values may fall short of it
_ROUNDING = 1e-3  # and that by which they may pass it
_WRAP = 0.8  # a step between neighbours of this share of the values' range is a wrap
_SAMPLE = 2**20  # voxels


@dataclass(frozen=True)
class Units:
    """`turn` is 2π in the image's numbers, and `wrapped` their range, if they wrap around."""

    turn: float
    wrapped: tuple[float, float] | None

    def radians(self, values: FloatArray) -> FloatArray:
        return values * np.float32(math.tau / self.turn)

    def turned(self, values: FloatArray, angle: FloatArray) -> FloatArray:
        """The values plus an angle in radians, wrapped as they were."""
        values = values + angle * np.float32(self.turn / math.tau)
        if self.wrapped is None:
            return values
        low, high = self.wrapped
        values -= np.float32(self.turn) * np.rint((values - (low + high) / 2) / self.turn)
        return np.clip(values, low, high)


def units_of(phase: FloatArray, inside: BoolArray | None) -> Units:
    """Of channels on a problem's axes. A phase that wraps spans one turn, whatever its units."""
    low = streaming.reduced(np.minimum, phase, None, np.inf, inside).item()
    high = streaming.reduced(np.maximum, phase, None, -np.inf, inside).item()
    if not low < high:
        return Units(math.tau, None)
    span, steps = high - low, _steps(phase, inside)
    holding = next((turn for turn in _TURNS if span <= turn * (1 + _ROUNDING)), span)
    if span >= holding * (1 - _NEARLY) and (holding == math.tau or not _is_unwrapped(steps, span)):
        return Units(holding, (low, high))
    if (steps > _WRAP * span).any():
        return Units(span, (low, high))
    return Units(math.tau if _is_unwrapped(steps, span) else holding, None)


def _is_unwrapped(steps: FloatArray, span: float) -> bool:
    """Whether these can be radians that never wrap. A scanner's units step by whole numbers."""
    moving = steps[steps > 0]
    if not moving.size or moving.max() > _WRAP * span:
        return False
    return bool(np.quantile(moving, 0.25) < 0.5)


def _steps(phase: FloatArray, inside: BoolArray | None) -> FloatArray:
    """The differences of neighbours in some planes. A zero may stand for no value at all."""
    planes = list(np.ndindex(phase.shape[:2]))
    count = min(1 + _SAMPLE // phase[0, 0].size, len(planes))
    steps = []
    for number in streaming.releasing(np.linspace(0, len(planes) - 1, count + 2)[1:-1]):
        at = planes[round(number)]
        plane = streaming.fetched(phase[at])
        is_known = (plane != 0) & (True if inside is None else streaming.fetched(inside[at]))
        plane = np.where(is_known, plane, np.float32(np.nan))
        steps += [np.abs(np.diff(plane, axis=axis)).ravel() for axis in (0, 1)]
    found = np.concatenate(steps)
    return np.asarray(found[~np.isnan(found)])
