"""The mean and variance of a magnitude, and the removal of its bias.

The magnitude of one complex channel is Rician. The root of a sum of squares over N coils follows
the non-central chi distribution with 2N degrees of freedom, of which that is the first.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anisodiff.core.arrays import BoolArray, FloatArray

# Below this signal, in units of sigma, the inverse of one coil's mean gives way to a straight line.
_KNEE = 1.2
# A signal under sigma lifts the mean by less than 0.3 sigma, so filtering cannot tell how weak it
# is. In tissue it is given the middle of that range. In air it is only kept above zero.
_LEAST_IN_TISSUE, _LEAST_IN_AIR = 0.5, 0.01
_TABLE_STEPS = 16384
_CHUNK = 32768


def floor_of(coils: float) -> float:
    """The mean of air, in units of sigma: 1.25 for one coil, and about √(2N) for many."""
    return math.sqrt(2) * math.exp(math.lgamma(coils + 0.5) - math.lgamma(coils))


def variance_factor(mean_over_sigma: ArrayLike, coils: float = 1.0) -> NDArray[np.float64]:
    """Return the magnitude's variance over sigma², given its local mean over sigma.

    It rises from under a half in air, and at any mean below air's, to 1 in bright tissue.
    """
    signal, mean = _means(coils)
    ratio = np.asarray(mean_over_sigma, dtype=np.float64)
    far = 1 - (coils - 0.5) / np.maximum(ratio, mean[-1]) / np.maximum(ratio, mean[-1])
    return np.where(ratio > mean[-1], far, np.interp(ratio, mean, signal**2 + 2 * coils - mean**2))


def remove_bias(data: FloatArray, sigma: float | FloatArray, coils: float = 1.0) -> None:
    """Replace, in place, each filtered magnitude by the signal whose mean it is.

    The map never decreases. Whatever lies at or below the mean of air becomes zero; NaN stays.
    """
    if data.size == 0 or np.max(sigma) <= 0:
        return
    gains, flags = _gains(coils), [["readwrite"], ["readonly"]]
    operands = [data, np.asarray(sigma, np.float32)]
    with (
        np.nditer(operands, ["external_loop", "buffered"], flags, buffersize=_CHUNK) as chunks,  # type: ignore[call-overload,arg-type,unused-ignore]
        np.errstate(divide="ignore", over="ignore", invalid="ignore"),
    ):
        for values, deviation in chunks:
            np.maximum(values, np.float32(0), out=values)
            position = deviation / values
            np.fmin(np.abs(position, out=position), np.float32(1), out=position)
            position *= np.float32(_TABLE_STEPS)
            values *= gains.take(position.astype(np.int32), mode="wrap")


def least_signal(sigma: float | FloatArray, in_tissue: BoolArray | np.bool_) -> FloatArray:
    """What stands for a signal that is lost under the floor, so that its logarithm is safe."""
    shares = np.where(in_tissue, np.float32(_LEAST_IN_TISSUE), np.float32(_LEAST_IN_AIR))
    return np.asarray(shares * np.asarray(sigma, np.float32))


@lru_cache(maxsize=16)
def _means(coils: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Tabulate signals and their mean magnitudes, both in units of sigma.

    A signal s acts as j more coils in air, where j is Poisson distributed with the mean s²/2.
    """
    signal, j = 16 * np.linspace(0, 1, 513) ** 2, np.arange(240)
    rate = np.maximum(signal[:, None] ** 2 / 2, 1e-300)
    chances = np.exp(j * np.log(rate) - rate - np.cumsum(np.log(np.maximum(j, 1))))
    return signal, (chances * [floor_of(coils + more) for more in j]).sum(axis=1)


@lru_cache(maxsize=16)
def _gains(coils: float) -> FloatArray:
    """Tabulate signal over mean against sigma over mean, from 0 to 1."""
    signal, mean = _means(coils)
    # The exact inverse is vertical at the mean of air, and would amplify the noise left there.
    knee = np.searchsorted(signal, _KNEE * coils**0.25)
    ratio = np.linspace(0, 1, _TABLE_STEPS + 1)
    gains = np.interp(
        ratio, np.r_[1 / mean[knee:][::-1], 1 / mean[0]], np.r_[(signal / mean)[knee:][::-1], 0]
    )
    far = ratio < 1 / mean[-1]
    gains[far] = np.sqrt(1 - (2 * coils - 1) * ratio[far] ** 2 * (1 + ratio[far] ** 2 / 2))
    return gains.astype(np.float32)
