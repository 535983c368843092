"""Telling noise from anatomy among the cosine coefficients of blocks.

The noise's power in a coefficient is a spectrum, which is the same everywhere, times a smooth map.
Anatomy adds to that, and weakens as the frequency rises. So a coefficient is clean if those just
below it in frequency are weak. Its own value plays no part in that choice, which therefore does
not favour weak noise. This is the estimator of Ponomarenko and others (2007), applied to each
coefficient in place of each block.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from anisodiff.core.arrays import FloatArray, Spacing
from anisodiff.core.noise_model import sample_span
from anisodiff.noise import constants
from anisodiff.noise.cosine import Doubles
from anisodiff.noise.rician import variance_factor
from anisodiff.noise.spectrum import Frequencies
from anisodiff.noise.window import Window

_ROUNDS = 3  # of each fit
_WILDEST = 9  # a coefficient counts as three standard deviations at most


@dataclass(frozen=True)
class Coefficients:
    """One block a row.

    Attributes:
        squares: Of its cosine coefficients.
        voxels: Its values, less their mean.
        means: Some of its local means, for a magnitude's noise, which is weaker where they are low.
        coils: How many channels the magnitude has. None for Gaussian noise.
        rounding: The power that the steps of the stored values alone may give.
    """

    squares: FloatArray
    voxels: FloatArray
    means: FloatArray
    coils: float | None
    rounding: float

    def __getitem__(self, rows: np.ndarray) -> "Coefficients":
        return replace(
            self, squares=self.squares[rows], voxels=self.voxels[rows], means=self.means[rows]
        )

    def over(self, variances: Doubles) -> FloatArray:
        """The squares, over the variance that noise of these variances leaves in each block."""
        return np.asarray(self.squares * (1 / self.seen(variances)).astype(np.float32)[:, None])

    def seen(self, variances: Doubles) -> Doubles:
        if not self.coils:
            return variances
        ratios = self.means / np.sqrt(variances)[:, None]
        return np.asarray(variances * variance_factor(ratios, self.coils).mean(axis=1))


@dataclass(frozen=True)
class Reading:
    """The noise in some blocks.

    Attributes:
        spectrum: Its mean is 1.
        variance: On the window's lattice.
        believed: The share of the standard deviation that is taken for noise.
        caution: The share of that which parameters are chosen for.
    """

    spectrum: Doubles
    autocorrelation: tuple[tuple[float, ...], ...]
    variance: Doubles
    is_even: bool
    believed: float
    caution: float
    confidence: float


def unblurred(blocks: Coefficients, frequencies: Frequencies) -> np.ndarray:
    """The rows of all but those with little fine detail, to which their spectrum falls steeply."""
    logs = np.log(blocks.squares[:, 1:])
    is_fine = frequencies.radius[1:] >= np.median(frequencies.radius[1:])
    fine = logs[:, is_fine].mean(axis=1)
    fall, louder = logs.mean(axis=1) - fine, fine >= np.median(fine)
    is_quiet = fine < np.median(fine[louder]) - 2 * math.log(constants.BLURRED)
    return np.flatnonzero(~is_quiet | (fall <= np.median(fall[louder])))


def read(
    blocks: Coefficients,
    frequencies: Frequencies,
    window: Window,
    spacing: Spacing,
    voxels: float,
    others: int,
) -> Reading:
    """`voxels` is how many the blocks show. In a series, `others` have cancelled the anatomy."""
    logs, variance, uneven = _cleanest(blocks, frequencies, window)

    # What a spectrum gains below its band's edge is correlation or anatomy. Without doubt the
    # clean coefficients decide. In doubt, all that anatomy can give is cut off.
    level = frequencies.levelled(logs)
    rise = max(math.log(np.exp(logs).mean() / np.exp(level).mean()) / 2, 1e-6)
    mimicry = min(rise, math.log(constants.MIMICRY))
    least = logs + mimicry / rise * (level - logs)
    for _ in range(_ROUNDS):
        local, mean = window.at_blocks(variance), np.exp(logs).mean()
        power, count = clean(blocks, frequencies, np.exp(logs) / mean, local)
        share = np.exp((logs - logs.max()) / 2)  # of the amplitude, as a weight
        logs = frequencies.rounded_off(
            logs + frequencies.refitted(power.sum(axis=0) * share, count.sum(axis=0) * share)
        )
        variance = window.ratio(power.sum(axis=1) * local, count.sum(axis=1))
        variance *= np.exp(logs).mean() / mean

    # Uneven coefficients are anatomy. But where plenty are clean, it is the noise that is uneven.
    plenty = count.sum(axis=1).mean() / (frequencies.used @ _share(np.exp(logs)))
    doubt = np.interp(uneven, constants.UNEVEN, (0, 1)) * np.interp(
        plenty, constants.PLENTY, (1, 0)
    )
    little = min(constants.LITTLE / voxels, 1)
    doubt = min(float(doubt) / others + little, 1)
    spectrum, lags = frequencies.whitened(np.exp(logs + doubt * (least - logs)), little)
    variance *= spectrum.mean() / np.exp(logs).mean()
    spectrum /= spectrum.mean()

    for _ in range(_ROUNDS - 1):
        local = window.at_blocks(variance)
        power, count = (x.sum(axis=1) for x in clean(blocks, frequencies, spectrum, local))
        variance = window.ratio(power * local, count)

    # Anatomy that passes for correlation reaches the finest detail too, if that is coarse.
    beyond_chance = (rise - 2 / math.sqrt(voxels)) / math.log(constants.MIMICRY)
    scarce = min(max(2 - 2 * plenty / constants.PLENTY[0], 0), 1)
    anatomy = doubt * max(float(np.interp(beyond_chance, (0.2, 0.5), (0, 1))), scarce)
    is_even = np.std(np.log(window.at_blocks(variance))) < 2 * constants.EVEN / math.sqrt(others)
    for again in () if is_even else (True, False):
        # Where anatomy is left, the finer map would be its own.
        variance *= (window.sharpened(variance, power * local, count) / variance) ** (1 - anatomy)
        if again:
            local = window.at_blocks(variance)
            power, count = (x.sum(axis=1) for x in clean(blocks, frequencies, spectrum, local))
    sizes = zip(spacing, lags, frequencies.sides, strict=True)
    length = min(h * sample_span(along) for h, along, side in sizes if side > 1)
    resolved = min(max((constants.RESOLVED / length) ** 2, constants.MIMICRY**-2), 1)
    believed = (resolved / constants.MIMICRY**little) ** anatomy
    roughness = _between_edges(blocks, lags, window.at_blocks(variance))
    is_white = all(len(along) == 1 for along in lags)
    # Differences see little of correlated noise, and so correct it only as far as it is in doubt.
    spread_out = min(roughness + constants.EVEN / 2, 1) ** max(doubt, is_white)
    believed *= min(_held(blocks, spectrum, window.at_blocks(variance)), 1)
    # Correlated noise is extrapolated: from uneven coefficients, and to the lowest frequencies.
    unseen = 1 - spectrum @ frequencies.used / spectrum.sum()
    caution = 1 if is_white else (1 - unseen**2) / math.exp(max(uneven, 0) * (1 - doubt))
    shares = believed * spread_out, caution, (1 - anatomy) * spread_out * caution
    return Reading(spectrum, lags, variance, bool(is_even), *map(float, shares))


def clean(
    blocks: Coefficients, frequencies: Frequencies, spectrum: Doubles, variances: Doubles
) -> tuple[FloatArray, FloatArray]:
    """Each coefficient's square over the noise that is supposed, times a weight; and that weight.

    The weight is near 1 for a clean coefficient at a frequency that has noise, and else near 0.
    """
    damped = spectrum + constants.FAINT * spectrum.max()
    share = _share(spectrum)
    squares = np.minimum(blocks.over(variances) * (1 / damped).astype(np.float32), 1e6)
    around = squares @ (frequencies.neighbours / (share @ frequencies.neighbours + 1e-12))
    # If next to nothing is clean, the cleanest must do. Else the variance would sink on.
    strong = share * frequencies.used >= (share * frequencies.used).max() / 2
    cleanest = np.quantile(around[:: 1 + len(around) // 400, strong], constants.CLEANEST / 8)
    weights = _below(around, max(1, float(cleanest)), frequencies)
    return np.minimum(squares, _WILDEST, out=squares) * weights, weights * share


def _cleanest(
    blocks: Coefficients, frequencies: Frequencies, window: Window
) -> tuple[Doubles, Doubles, float]:
    """What the cleanest blocks hold at each frequency, whether or not that is noise alone.

    Returns the logarithm of that spectrum, which is 0 at the band's edge; the map of the variance;
    and how uneven those coefficients are. Noise is as strong in the very cleanest as in the rest.
    """
    logs = np.log(blocks.squares) + np.float32(1.27)  # the mean logarithm of a normal square
    typical = logs.mean(axis=0, dtype=np.float64)
    edge = frequencies.band_edge(typical, blocks.rounding)
    typical -= typical @ edge
    sizes = np.einsum("bf,f->b", logs, edge.astype(np.float32))
    level = np.exp(window.ratio(sizes, np.ones(len(logs))))  # the power at the band's edge
    spectrum = np.minimum(typical, 0)
    voices = np.exp(spectrum / 2 - typical).astype(np.float32)[:, None] * frequencies.neighbours
    for _ in range(_ROUNDS):
        mean = np.exp(spectrum).mean()
        local = window.at_blocks(level)
        squares = np.minimum(blocks.over(local * mean) * np.float32(mean), 1e12)
        around = squares @ voices
        bars = np.quantile(around[:: 1 + len(around) // 400], constants.CLEANEST, axis=0)
        around *= (1 / (bars + 1e-20)).astype(np.float32)
        weights = _below(around, constants.AS_CLEAN, frequencies)
        power = np.einsum("bf,bf->f", weights, squares) / (weights.sum(axis=0) + 1e-20) + 1e-12
        seen = np.log(power, dtype=np.float64)
        edge = frequencies.band_edge(seen, blocks.rounding / np.median(local))
        at_edge, radius = seen @ edge, frequencies.radius / (frequencies.radius @ edge)
        trust = (
            frequencies.used * np.exp(np.minimum(seen - at_edge, 0)) * np.minimum(radius, 1) ** 2
        )
        spectrum = frequencies.rounded_off(frequencies.separable(seen - at_edge, trust))
        weights *= edge.astype(np.float32)
        squares = np.minimum(squares / power, _WILDEST) * weights
        level = window.ratio(squares.sum(axis=1) * local, weights.sum(axis=1)) * math.exp(at_edge)
    very = around <= 1
    strictly = squares.sum(where=very) / (weights.sum(where=very) + 1e-20) + 1e-20
    uneven = math.log(squares.sum() / weights.sum() / strictly)
    return spectrum, level * np.exp(spectrum).mean(), uneven


def _held(blocks: Coefficients, spectrum: Doubles, variances: Doubles) -> float:
    """All that the flatter blocks hold, over what this noise alone would give them."""
    power = spectrum[1:]
    ratios = blocks.over(variances)[:, 1:].sum(axis=1) / power.sum()
    # The lower quartile of a chi-squared sum, by its normal approximation in the logarithm.
    spread = math.sqrt(2 * (power @ power)) / power.sum()
    return math.sqrt(np.quantile(ratios, 0.25) / math.exp(-0.675 * spread - spread**2 / 2))


def _between_edges(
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


def _share(spectrum: Doubles) -> FloatArray:
    """How much each frequency counts."""
    return np.asarray(spectrum / (spectrum + constants.FAINT * spectrum.max()), np.float32)


def _below(around: FloatArray, bar: float, frequencies: Frequencies) -> FloatArray:
    """A soft step, 1 / (1 + x⁸), so that a small change to a scan makes a small one here."""
    weights = np.clip(around * np.float32(1 / bar), 0.01, 30)
    for _ in range(3):
        np.square(weights, out=weights)
    weights += 1
    return np.asarray(np.divide(frequencies.used, weights, out=weights))
