"""The frequencies of a block, and spectra that are a product of one profile for each axis."""

from functools import lru_cache

import numpy as np

from anisodiff.core.arrays import FloatArray, Spacing
from anisodiff.noise import constants
from anisodiff.noise.cosine import Doubles, autocorrelation, marginal


class Frequencies:
    """Spectra are flat arrays, with one value for each cosine coefficient of a block.

    Attributes:
        radius: Each one's frequency. Thick slices also average the anatomy, so it goes with the
            root of the voxel size.
        neighbours: Column f weighs the coefficients that vouch for coefficient f.
        used: 1 where there are any. The lowest frequencies have none.
    """

    def __init__(self, sides: tuple[int, ...], spacing: Spacing) -> None:
        ratios = tuple(round(h / min(spacing), 2) for h in spacing)
        self.sides = sides
        self.radius, self.neighbours = _geometry(sides, ratios, constants.NEIGHBOURS)
        self.used = np.asarray(self.neighbours.any(axis=0), np.float32)

    def band_edge(self, logs: Doubles, rounding: float) -> Doubles:
        """Weights that pick the highest frequencies that still have more power than `rounding`."""
        power = np.exp(logs)
        weights = self.used * power / (1 + (rounding / power) ** 4) * self.radius**constants.FALL
        return np.asarray(weights / weights.sum())

    def separable(self, logs: Doubles, weights: Doubles) -> Doubles:
        """The sum of one profile for each axis that fits the logarithm of a spectrum best."""
        logs, weights = logs.reshape(self.sides), weights.reshape(self.sides)
        fit = np.full(self.sides, np.average(logs, weights=weights))
        for axis in (0, 1, 2) * 8:
            shifts = marginal(weights * (logs - fit), axis) / (marginal(weights, axis) + 1e-30)
            fit += shifts.reshape((-1, 1, 1)[: 3 - axis])
        return fit.ravel()

    def refitted(self, power: FloatArray, count: FloatArray) -> Doubles:
        """Like `separable`, for the ratio of two sums, and less the ratio of their totals."""
        seen, expected = (x.reshape(self.sides).astype(np.float64) for x in (power, count))
        fit, prior = np.ones(self.sides), 1e-3 * seen.sum()
        expected *= seen.sum() / expected.sum()
        for axis in (0, 1, 2) * 2:
            ratios = (marginal(seen, axis) + prior) / (marginal(fit * expected, axis) + prior)
            fit *= ratios.reshape((-1, 1, 1)[: 3 - axis])
        return np.log(fit.ravel())

    def rounded_off(self, logs: Doubles) -> Doubles:
        """Towards zero frequency a scanner's filters level off, and anatomy does not."""
        cube = logs.reshape(self.sides).copy()
        for axis, side in enumerate(self.sides):
            lines = cube.swapaxes(0, axis)
            for index in reversed(range(min(2, side - 3))):
                step = max((lines[index + 1] - lines[index + 2]).mean(), 0)
                np.minimum(
                    lines[index],
                    lines[index + 1] + step * (index + 1) / (index + 2),
                    out=lines[index],
                )
        return cube.ravel()

    def whitened(
        self, spectrum: Doubles, little: float
    ) -> tuple[Doubles, tuple[tuple[float, ...], ...]]:
        """Flat along each axis whose neighbours are hardly alike, and the autocorrelation.

        With `little` data, from 0 to 1, they must be up to three times as alike.
        """
        cube, lags = spectrum.reshape(self.sides), []
        for axis, side in enumerate(self.sides):
            along = autocorrelation(marginal(cube, axis)) if side > 2 else (1.0, 0.0)
            if abs(along[1]) < constants.WHITE * (1 + 2 * little):
                along, cube = (1.0,), np.broadcast_to(cube.mean(axis, keepdims=True), cube.shape)
            lags.append(along)
        return cube.flatten(), tuple(lags)

    def levelled(self, logs: Doubles) -> Doubles:
        """A spectrum that is 1 at its band's edge, with all that rises above that cut off."""
        return self.separable(np.minimum(logs, 0), np.exp(np.minimum(logs, 0) / 2))


@lru_cache(maxsize=8)
def _geometry(sides: tuple[int, ...], spacing: Spacing, width: float) -> tuple[Doubles, FloatArray]:
    index = np.indices(sides).reshape(3, -1)
    radius = np.linalg.norm(index.T / np.multiply(sides, np.sqrt(spacing)), axis=1)
    distances = sum(np.subtract.outer(along, along) ** 2 for along in index.astype(np.float32))
    weights = np.exp(distances * np.float32(-0.5 / width**2))
    weights *= (radius[:, None] < radius - 1e-6) & (distances < (2.8 * width) ** 2)
    # Even in correlated noise, an odd coefficient is independent of an even one.
    parity = (1, 2, 4) @ (index % 2)
    weights *= parity[:, None] != parity
    order = index.sum(axis=0)
    weights[0] = weights[:, order < min(3, order.max())] = 0
    return radius, np.asarray(weights, np.float32)
