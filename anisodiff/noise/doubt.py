"""How much of a reading may be anatomy. Too low a one costs little, and too high a one harms."""

import math
from dataclasses import dataclass

import numpy as np

from anisodiff.noise import constants
from anisodiff.noise.coefficients import Coefficients
from anisodiff.noise.cosine import Doubles


@dataclass(frozen=True)
class Evidence:
    """What a first fit shows.

    Attributes:
        uneven: The logarithm of the clean coefficients' power over that of the very cleanest.
            Noise is as strong in both.
        plenty: The share of the coefficients that are clean.
        rise: The logarithm of what the standard deviation gains below the band's edge.
        voxels: How many the blocks show.
        others: In a series, how many volumes have cancelled the anatomy. Else 1.
        roughness: What `between_edges` gives, once there is a map. 1 leaves no room for anatomy.
    """

    uneven: float
    plenty: float
    rise: float
    voxels: float
    others: int
    roughness: float = math.inf

    @property
    def little(self) -> float:
        return min(constants.LITTLE / self.voxels, 1)

    @property
    def doubt(self) -> float:
        """From 0 to 1. Where plenty is clean, it is the noise that is uneven, and not anatomy."""
        is_uneven = _ramp(self.uneven, *constants.UNEVEN)
        is_scarce = 1 - _ramp(self.plenty, *constants.PLENTY)
        return min(is_uneven * is_scarce / self.others + self.little, 1)

    @property
    def anatomy(self) -> float:
        """The doubt, if the spectrum is steep. A flat one is anatomy if scarce and uneven."""
        beyond_chance = (self.rise - 2 / math.sqrt(self.voxels)) / math.log(constants.MIMICRY)
        is_scarce = 1 - _ramp(self.plenty, constants.PLENTY[0] / 2, constants.PLENTY[0])
        is_uneven = _ramp(self.uneven, *constants.UNEVEN) / self.others * (1 - self.little)
        is_rough = _ramp(self.roughness, 1, math.sqrt(constants.MIMICRY))
        is_steep = _ramp(beyond_chance, *constants.STEEP)
        return max(self.doubt * is_steep * is_rough, is_uneven * is_scarce)

    def believed(self, length: float) -> float:
        """The share of the reading that is noise, if its specks are `length` mm across.

        In a coarse or a small scan, anatomy reaches the finest detail too.
        """
        resolved = min(max((constants.RESOLVED / length) ** 2, constants.MIMICRY**-2), 1)
        return float((resolved / constants.MIMICRY**self.little) ** self.anatomy)

    def caution(self, unseen: float) -> float:
        """Correlated noise is extrapolated: from uneven coefficients, and to its `unseen` share."""
        left = max(self.uneven - constants.UNEVEN[0], 0) * (1 - self.doubt)
        return (1 - unseen**2) / math.exp(constants.CAUTION * left)


def held(blocks: Coefficients, spectrum: Doubles, variances: Doubles) -> float:
    """All that the flatter blocks hold, over what this noise alone would give them."""
    power = spectrum[1:]
    ratios = blocks.over(variances)[:, 1:].sum(axis=1) / power.sum()
    # The lower quartile of a chi-squared sum, by its normal approximation in the logarithm.
    spread = math.sqrt(2 * (power @ power)) / power.sum()
    return math.sqrt(np.quantile(ratios, 0.25) / math.exp(-0.675 * spread - spread**2 / 2))


def between_edges(
    blocks: Coefficients, autocorrelation: tuple[tuple[float, ...], ...], variances: Doubles
) -> float:
    """The differences between neighbours, without those across edges, over what this noise gives.

    A sharp edge reaches every frequency, and so can pass for noise. But it touches few voxels.
    """
    some, found = slice(None, None, 1 + len(variances) // 300), []
    voxels = blocks.voxels[some] / np.sqrt(blocks.seen(variances)[some]).reshape(-1, 1, 1, 1)
    for axis, lags in enumerate(autocorrelation, 1):
        if voxels.shape[axis] > 1:
            squares, variance = np.diff(voxels, axis=axis) ** 2 / (2 - 2 * (*lags, 0)[1]), 1.0
            for _ in range(8):  # within 2.5 standard deviations, normal values have 0.911 of it
                kept = squares[squares <= 2.5**2 * variance]
                variance = float(kept.mean()) / 0.911 if kept.size else variance
            found.append(math.sqrt(variance))
    return float(np.mean(found))


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0), 1)
