"""Telling noise from anatomy among the cosine coefficients of blocks.

The noise's power in a coefficient is a spectrum, which is the same everywhere, times a smooth map.
Anatomy adds to that, and weakens as the frequency rises. So a coefficient is clean if those just
below it in frequency are weak. Its own value plays no part in that choice, which therefore does
not favour weak noise. This is the estimator of Ponomarenko and others (2007), applied to each
coefficient in place of each block.
"""

import math
from dataclasses import dataclass

import numpy as np

from anisodiff.core.arrays import FloatArray, Spacing
from anisodiff.noise import constants
from anisodiff.noise.cosine import Doubles, autocorrelation, marginal
from anisodiff.noise.rician import variance_factor
from anisodiff.noise.spectrum import Frequencies
from anisodiff.noise.window import Window

_ROUNDS = 3  # of each fit; more change nothing
_WILDEST = 12  # variances that a square counts for at most: noise passes it once in 2,000


@dataclass(frozen=True)
class Coefficients:
    """One block a row.

    Attributes:
        squares: Of its cosine coefficients.
        means: Some of its local means, for a magnitude's noise, which is weaker where they are low.
        coils: How many channels the magnitude has. None for Gaussian noise.
        rounding: The power that the steps of the stored values alone may give.
    """

    squares: FloatArray
    means: FloatArray
    coils: float | None
    rounding: float

    def __getitem__(self, rows: np.ndarray) -> "Coefficients":
        return Coefficients(self.squares[rows], self.means[rows], self.coils, self.rounding)

    def over(self, variances: Doubles) -> FloatArray:
        """The squares, over the variance that noise of these variances leaves in each block."""
        if self.coils:
            ratios = self.means / np.sqrt(variances)[:, None]
            variances = variances * variance_factor(ratios, self.coils).mean(axis=1)
        return np.asarray(self.squares * (1 / variances).astype(np.float32)[:, None])


@dataclass(frozen=True)
class Reading:
    """Attributes:
    spectrum: Its mean is 1.
    variance: On the window's lattice.
    believed: The share of the standard deviation that is surely noise.
    """

    spectrum: Doubles
    autocorrelation: tuple[tuple[float, ...], ...]
    variance: Doubles
    believed: float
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
    blocks: Coefficients, frequencies: Frequencies, window: Window, spacing: Spacing, voxels: float
) -> Reading:
    """`voxels` is how many the blocks show, and `spacing` has the sizes that they resolve."""
    logs, variance, uneven = _cleanest(blocks, frequencies, window)
    little = min(constants.LITTLE / voxels, 1)
    low, high = constants.UNEVEN
    doubt = min(max((uneven - low) / (high - low), 0) + little, 1)
    # What the spectrum gains towards low frequencies is either correlation or anatomy.
    level = frequencies.levelled(logs)
    rise = max(math.log(np.exp(logs).mean() / np.exp(level).mean()) / 2, 1e-6)
    mimicry = min(rise, math.log(constants.MIMICRY))
    least = logs + mimicry / rise * (level - logs)
    for _ in range(constants.R):
        local = window.at_blocks(variance)
        mean = np.exp(logs).mean()
        power, count = _clean(blocks, frequencies, np.exp(logs) / mean, local)
        variance = window.ratio(power.sum(axis=1) * local, count.sum(axis=1))
        logs = logs + frequencies.refitted(power.sum(axis=0), count.sum(axis=0))
        variance = variance * np.exp(logs).mean() / mean
    spectrum, lags = _whitened(np.exp(logs + doubt * (least - logs)), frequencies, little)
    variance = variance * spectrum.mean() / np.exp(logs).mean()
    spectrum /= spectrum.mean()
    for i in range(constants.R2):
        local = window.at_blocks(variance)
        power, count = clean_sums(blocks, frequencies, spectrum, local)
        variance = window.ratio(power, count) if i < constants.R2-constants.TW else variance*window.ratio(power/local, count)
    # Anatomy that passes for correlation is in the finest detail too.
    anatomy = doubt * min(2 * rise / math.log(constants.MIMICRY), 1)
    length = min(h * (2 * sum(c * c for c in x) - 1) for h, x, n in zip(spacing, lags, frequencies.sides) if n > 1)
    believed = min(constants.RESOLVED / length, 1) ** (2 * anatomy) / math.exp(
        little * mimicry
    )
    if constants.DBG: print(f'n {len(blocks.squares)} vox {voxels:.0f} uneven {uneven:.2f} doubt {doubt:.2f} rise {math.exp(rise):.2f} len {length:.2f} bel {believed:.2f} lags', [round(x[1],2) if len(x)>1 else 0 for x in lags], np.round(np.sqrt(np.quantile(window.at_blocks(variance),[.05,.5,.95])),2))
    return Reading(spectrum, lags, variance, believed, 1 - anatomy)


def clean_sums(
    blocks: Coefficients, frequencies: Frequencies, spectrum: Doubles, variances: Doubles
) -> tuple[Doubles, Doubles]:
    """The power and the number of each block's clean coefficients. Their ratio is its variance."""
    power, count = _clean(blocks, frequencies, spectrum, variances)
    return power.sum(axis=1) * variances, count.sum(axis=1).astype(np.float64)


def _clean(
    blocks: Coefficients, frequencies: Frequencies, spectrum: Doubles, variances: Doubles
) -> tuple[FloatArray, FloatArray]:
    damped = spectrum + constants.FAINT * spectrum.max()
    share = (spectrum / damped).astype(np.float32)
    squares = np.minimum(blocks.over(variances) * (1 / damped).astype(np.float32), 1e6)
    around = squares @ (frequencies.neighbours / (share @ frequencies.neighbours + 1e-12))
    # If next to nothing is clean, the cleanest must do. Else the variance would sink on.
    strong = share * frequencies.used >= (share * frequencies.used).max() / 2
    cleanest = np.quantile(around[:: 1 + len(around) // 400, strong], constants.LEAST)
    weights = _below(around, max(constants.CLEAN, float(cleanest)), frequencies)
    weights *= share**constants.SH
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
        weights = _below(around, constants.CLEAN**3, frequencies)
        power = np.einsum("bf,bf->f", weights, squares) / (weights.sum(axis=0) + 1e-20) + 1e-12
        seen = np.log(power, dtype=np.float64)
        edge = frequencies.band_edge(seen, blocks.rounding / np.median(local))
        at_edge, radius = seen @ edge, frequencies.radius / (frequencies.radius @ edge)
        trust = (
            frequencies.used * np.exp(np.minimum(seen - at_edge, 0)) * np.minimum(radius, 1) ** constants.AP
        )
        spectrum = frequencies.separable(seen - at_edge, trust)
        weights *= edge.astype(np.float32)
        squares = np.minimum(squares / power, _WILDEST) * weights
        level = window.ratio(squares.sum(axis=1) * local, weights.sum(axis=1)) * math.exp(at_edge)
    very = around <= 1
    strictly = squares.sum(where=very) / (weights.sum(where=very) + 1e-20) + 1e-20
    uneven = math.log(squares.sum() / weights.sum() / strictly)
    return spectrum, level * np.exp(spectrum).mean(), uneven


def _below(around: FloatArray, bar: float, frequencies: Frequencies) -> FloatArray:
    """A soft step, 1 / (1 + x⁸), so that a small change to a scan makes a small one here."""
    weights = np.clip(around * np.float32(1 / bar), 0.01, 30)
    for _ in range(3):
        np.square(weights, out=weights)
    weights += 1
    return np.divide(frequencies.used, weights, out=weights)


def _whitened(
    spectrum: Doubles, frequencies: Frequencies, little: float
) -> tuple[Doubles, tuple[tuple[float, ...], ...]]:
    """Flat along each axis whose neighbours are hardly alike, and the autocorrelation."""
    cube, lags = spectrum.reshape(frequencies.sides), []
    for axis, side in enumerate(frequencies.sides):
        along = autocorrelation(marginal(cube, axis)) if side > 2 else (1.0, 0.0)
        if abs(along[1]) < constants.WHITE * (1 + 2 * little):
            along, cube = (1.0,), np.broadcast_to(cube.mean(axis, keepdims=True), cube.shape)
        lags.append(along)
    return cube.flatten(), tuple(lags)
