"""Fitting a scan into the page's size.

First the values are rounded more coarsely, as far as the noise hides it. Then volumes of a series
are left out, and last voxels. Voxels are skipped and never averaged: averaging would remove noise
from the scan before filtering, and so falsify the comparison.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import Scalar
from anisodiff.evaluation.display.display_set import DisplaySet
from anisodiff.evaluation.viewer.packing import Packed, pack

MOST_VOXELS = 48_000_000  # the browser holds 9 bytes for each
_TRIAL_SLICES, _TRIAL_VOLUMES = 12, 3
_AIM = 0.95  # of the room, since the trial is a sample


@dataclass(frozen=True)
class Fit:
    """Values are multiples of `step`. `strides` are those of the axes R, A, S and volume."""

    step: float
    strides: tuple[int, ...] = (1, 1, 1, 1)

    def kept(self, series: NDArray[Scalar]) -> NDArray[Scalar]:
        return series[tuple(slice(None, None, stride) for stride in self.strides)]


def fit(display: DisplaySet, room: int) -> tuple[Fit, Packed]:
    """The most faithful copy that takes at most `room` bytes, or else the smallest."""
    voxels = display.before.size
    *_, slices, volumes = display.before.shape
    sample = (1, 1, -(-slices // _TRIAL_SLICES), -(-volumes // _TRIAL_VOLUMES))
    for step in _steps(display):
        trial = Fit(step, sample)
        affordable = _AIM * room * trial.kept(display.before).size / _packed(display, trial).size
        if affordable >= min(voxels, MOST_VOXELS):
            break
    chosen = _thinned(display, Fit(step), min(affordable, MOST_VOXELS))
    while (packed := _packed(display, chosen)).size > room:
        if (kept := chosen.kept(display.before).size) == 1:
            break
        if chosen.step < _steps(display)[-1]:
            chosen = replace(chosen, step=2 * chosen.step)
        else:
            chosen = _thinned(display, chosen, _AIM * kept * room / packed.size)
    return chosen, packed


def _steps(display: DisplaySet) -> list[float]:
    """Powers of two, which keep whole numbers exact, from invisible up to half of the noise."""
    low, high = display.window
    noise = display.noise
    resolved = max(abs(low), abs(high)) * 2**-22  # about what float32 tells apart
    finest = math.floor(math.log2(max(min(noise / 8, (high - low) / 256), resolved)))
    coarsest = math.floor(math.log2(min(noise * 0.7, (high - low) / 64)))
    return [2.0**power for power in range(finest, max(finest, coarsest) + 1)]


def _thinned(display: DisplaySet, chosen: Fit, voxels: float) -> Fit:
    """Raise the strides until few enough voxels are left: of time, then of the finest axis."""
    while (kept := chosen.kept(display.before)).size > max(voxels, 1):
        strides = np.array(chosen.strides)
        pitch = np.where(np.array(kept.shape[:3]) > 1, display.spacing * strides[:3], np.inf)
        pitch[display.main_view.axis] *= 0.9  # in a tie, the main view stays whole
        strides[3 if kept.shape[3] > 1 else np.argmin(pitch)] += 1
        chosen = replace(chosen, strides=tuple(map(int, strides)))
    return chosen


def _packed(display: DisplaySet, chosen: Fit) -> Packed:
    after = None if display.after is None else chosen.kept(display.after)
    mask = None if display.mask is None else chosen.kept(display.mask)
    return pack(chosen.kept(display.before), after, mask, chosen.step)
