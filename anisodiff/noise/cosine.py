"""The cosine transform of blocks, and arithmetic on the spectra that it gives."""

from functools import cache
from math import prod

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import FloatArray

Doubles = NDArray[np.float64]

_LONGEST_LAG = 15
_BANDS = 32


def transform(values: FloatArray) -> FloatArray:
    """Take the orthonormal DCT-II of each block along the first axis."""
    shape = values.shape
    for axis, size in enumerate(shape[1:], 1):
        basis = _basis(size).astype(np.float32)
        after = prod(shape[axis + 1 :])
        # Products are kept small, so that no BLAS threads start and change the rounding.
        if after == 1:
            values = values.reshape(shape[0], -1, size) @ np.ascontiguousarray(basis.T)
        else:
            values = basis @ values.reshape(-1, size, after)
    return values.reshape(shape)


def marginal(spectrum: Doubles, axis: int) -> Doubles:
    """Sum over every axis but one."""
    return np.asarray(spectrum.sum(axis=tuple(a for a in range(spectrum.ndim) if a != axis)))


def autocorrelation(profile: Doubles) -> tuple[float, ...]:
    """Find a positive semi-definite autocorrelation whose cosine spectrum is `profile`.

    It is a mixture of narrow bands, each a valid autocorrelation of finite reach, with weights
    that Richardson-Lucy iterations keep positive.
    """
    bands, response = _bands(len(profile))
    weights = np.ones(_BANDS)
    target = profile / profile.mean()
    for _ in range(100):
        weights *= response @ (target / (weights @ response)) / len(profile)
    lags = weights @ bands
    return tuple((lags / lags[0]).tolist())


@cache
def _basis(size: int) -> Doubles:
    basis = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))


@cache
def _bands(size: int) -> tuple[Doubles, Doubles]:
    """Return the bands' autocorrelations and their cosine spectra, one band a row."""
    lag = np.arange(_LONGEST_LAG + 1)
    taper = np.sin(np.pi * (lag + 1) / (len(lag) + 1))
    window = np.correlate(taper, taper, "full")[_LONGEST_LAG:] / (taper @ taper)
    bands = window * np.cos(np.pi * np.outer((np.arange(_BANDS) + 0.5) / _BANDS, lag))
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    covariances = np.pad(bands, ((0, 0), (0, size)))[:, distance]
    return bands, ((_basis(size) @ covariances) * _basis(size)).sum(axis=2)
