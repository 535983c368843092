"""Convolving an array with a kernel: by adding shifted copies, or by Fourier transforms.

Either way serves arrays of one shape, which it may overwrite. For a kernel w of reach + 1 places,
`convolved` is y[i] = Σ w[t]·x[i + reach − t], at the places i for which all of those exist.
`correlated` is y[i] = Σ w[t]·x[i + t]. Each axis of x must start with reach zeros, as it may wrap.
"""

import numpy as np

from anisodiff.core.arrays import FloatArray

MOST_TAPS = 30  # past so many shifted copies, the transforms are faster
_BLOCK = 2**16  # values at a time, so that the sum stays in the cache
_SEPARABLE = 1e-6  # the most weight that factoring may misplace: a float32 file's rounding


def convolver(weights: np.ndarray, shape: tuple[int, ...], threads: int) -> "_Shifts | _Transforms":
    """The faster way for a kernel that adds up to 1."""
    factors = _factors(weights)
    if sum(map(np.count_nonzero, factors)) <= MOST_TAPS:
        return _Shifts(factors, tuple(np.subtract(shape, weights.shape) + 1))
    return _Transforms(weights, shape, threads)


def _factors(weights: np.ndarray) -> list[np.ndarray]:
    """Kernels whose product is this one: a line for each axis that separates, and the rest."""
    lines = []
    for axis in range(weights.ndim):
        others = tuple(other for other in range(weights.ndim) if other != axis)
        line, rest = weights.sum(others, keepdims=True), weights.sum(axis, keepdims=True)
        if min(line.size, rest.size) > 1 and np.abs(line * rest - weights).sum() < _SEPARABLE:
            lines.append(line)
            weights = rest
    return [*lines, weights]


class _Shifts:
    def __init__(self, factors: list[np.ndarray], valid: tuple[int, ...]) -> None:
        self._factors, self._valid = factors, valid

    def convolved(self, values: FloatArray) -> FloatArray:
        flipped = [np.flip(factor) for factor in self._factors]
        return _shifted_sums(values, flipped)[*map(slice, self._valid)]

    def correlated(self, values: FloatArray) -> FloatArray:
        return _shifted_sums(values, self._factors)


def _shifted_sums(values: FloatArray, factors: list[np.ndarray]) -> FloatArray:
    """Correlate as one long line. That can be done in place, since a sum reads only ahead."""
    flat = values.reshape(-1)
    sums, terms = np.empty((2, min(_BLOCK, flat.size)), np.float32)
    for factor in factors:
        places = np.nonzero(factor)
        offsets = np.ravel_multi_index(places, values.shape).tolist()
        taps = list(zip(offsets, factor[places].astype(np.float32), strict=True))
        for start in range(0, flat.size, _BLOCK):
            sums[...] = 0
            for offset, weight in taps:
                ahead = flat[start + offset : start + offset + _BLOCK]
                total = sums[: ahead.size]
                total += np.multiply(ahead, weight, out=terms[: ahead.size])
            flat[start : start + _BLOCK] = sums[: flat.size - start]
    return flat.reshape(values.shape)


class _Transforms:
    def __init__(self, weights: np.ndarray, shape: tuple[int, ...], threads: int) -> None:
        from scipy import fft

        self._shape, self._workers = shape, threads
        self._valid = [slice(size - 1, n) for n, size in zip(shape, weights.shape, strict=True)]
        self._axes = [axis for axis, size in enumerate(weights.shape) if size > 1]
        self._sizes = [fft.next_fast_len(shape[axis], real=True) for axis in self._axes]
        self._transfer = fft.rfftn(weights.astype(np.float32), self._sizes, self._axes)

    def convolved(self, values: FloatArray) -> FloatArray:
        return self._filtered(values, self._transfer)[*self._valid]

    def correlated(self, values: FloatArray) -> FloatArray:
        return self._filtered(values, self._transfer.conj())[*map(slice, self._shape)]

    def _filtered(self, values: FloatArray, transfer: np.ndarray) -> FloatArray:
        from scipy import fft

        spectrum = fft.rfftn(values, self._sizes, self._axes, workers=self._workers)
        spectrum *= transfer
        return np.asarray(fft.irfftn(spectrum, self._sizes, self._axes, workers=self._workers))
