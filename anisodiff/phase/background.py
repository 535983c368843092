"""The background phase of each slice: as smooth as the data allow, and no smoother.

Turning a complex image back by it leaves the signal in the real part. Too rough an estimate follows
the noise, and brings the floor back. Too smooth a one leaves the phase winding, and filtering then
cancels signal. So each place takes the widest window that the narrower ones do not contradict.
"""

from functools import lru_cache, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from anisodiff.core.arrays import FloatArray

ComplexArray = NDArray[np.complex64]
Lags = tuple[float, ...]
# Real and imaginary parts. numpy is several times quicker with them than with complex numbers.
Pair = tuple[FloatArray, FloatArray]

_WIDTHS = (4.0, 2.0, 1.0)  # of the Gaussian windows, in voxels; the last step is the voxel itself
_PADDING = 12  # voxels, so that the widest window does not reach around the slice
# The mean squared misfit, over the noise's, from which a narrower window counts. The narrower it
# is, the more noise it brings, and the more it must show.
_CONTRADICTION = {2.0: 1.0, 1.0: 1.5, 0.0: 4.0}
_TINY = np.float32(1e-30)  # far below any square that counts, and keeps a quotient finite


def without_background(slices: ComplexArray, sigma: FloatArray, lags: tuple[Lags, Lags]) -> Pair:
    """A stack of slices, turned back by their background phase. Their values are at most about 1.

    The noise has the level `sigma`, and this autocorrelation along the two axes of a slice.
    """
    _, rows, columns = slices.shape
    padded = [fft.next_fast_len(n + _PADDING) if n > 1 else 1 for n in (rows, columns)]
    spectra = fft.fft2(slices, padded)
    power = np.abs(spectra) ** 2
    # A ramp of the phase moves the echo in k-space, and the windows move with it.
    echoes = power.sum(axis=2).argmax(axis=1), power.sum(axis=1).argmax(axis=1)
    x, y, noise = slices.real.copy(), slices.imag.copy(), np.square(sigma)

    def local_mean(width: float) -> tuple[Pair, FloatArray]:
        (down, own_down, var_down), (across, own_across, var_across) = (
            [table[echo] for table in _windows(width, size, along)]
            for size, echo, along in zip(padded, echoes, lags, strict=True)
        )
        mean = fft.ifft2(spectra * (down[:, :, None] * across[:, None, :]), overwrite_x=True)
        mean = mean[:, :rows, :columns]
        # Without its share of a voxel's own noise, the estimate leaves that noise Gaussian.
        own = (own_down * own_across)[:, None, None]
        variance = (var_down * var_across)[:, None, None] - own**2
        return (mean.real - own * x, mean.imag - own * y), variance * noise

    direction = _unit(*local_mean(_WIDTHS[0])[0])
    for width in _WIDTHS[1:]:
        direction = _corrected(direction, *local_mean(width), width)
    return _turned_back((x, y), _corrected(direction, (x, y), noise, 0))


@lru_cache(maxsize=16)
def _windows(width: float, size: int, lags: Lags) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each place of the echo along an axis: a Gaussian's transfer function, and its noise.

    That is the covariance of its result with the voxel at its centre, and its result's variance.
    """
    frequencies = 2 * np.pi * fft.fftfreq(size)
    gaussian = np.exp(-0.5 * (width * frequencies) ** 2)
    gaussian[gaussian < np.finfo(np.float32).eps] = 0  # subnormal numbers are slow
    spectrum = 2 * np.cos(np.outer(frequencies, range(len(lags)))) @ np.array(lags) - 1
    own, variance = (
        fft.ifft(fft.fft(each) * fft.fft(spectrum)).real.astype(np.float32) / size
        for each in (gaussian, gaussian**2)
    )
    shifted = sliding_window_view(np.tile(gaussian.astype(np.float32), 2), size)[:0:-1]
    return shifted, own, variance


def _corrected(direction: Pair, mean: Pair, variance: FloatArray, width: float) -> Pair:
    """Turn towards a narrower window's mean, as far as that is more than noise away."""
    along, across = _turned_back(mean, direction)
    misfit = np.square(across) + np.square(np.minimum(along, 0))
    # The box holds several independent means.
    misfit = _box_mean(misfit, round(2 * width) + 1) + _TINY
    kept = np.minimum(_CONTRADICTION[width] * variance, misfit) / misfit
    x, y = (new + kept * (old - new) for old, new in zip(direction, _unit(*mean), strict=True))
    return _unit(x, y)


def _turned_back(values: Pair, direction: Pair) -> Pair:
    (x, y), (cosine, sine) = values, direction
    return x * cosine + y * sine, y * cosine - x * sine


def _unit(x: FloatArray, y: FloatArray) -> Pair:
    """Zero has no direction, and gets that of the real axis."""
    squares = x * x + y * y
    inverse = np.reciprocal(np.sqrt(np.maximum(squares, _TINY)))
    x, y = x * inverse, y * inverse
    if (is_void := squares < _TINY).any():
        x[is_void], y[is_void] = 1, 0
    return x, y


def _box_mean(values: FloatArray, reach: int) -> FloatArray:
    """Within each slice. A running sum would lose small values beside large ones."""
    _, rows, columns = values.shape
    padded = np.pad(values, ((0, 0), (reach, reach), (reach, reach)), "symmetric")
    shifts = range(2 * reach + 1)
    down = reduce(np.add, (padded[:, shift : shift + rows] for shift in shifts))
    total = reduce(np.add, (down[:, :, shift : shift + columns] for shift in shifts))
    return np.asarray(total / np.float32(len(shifts) ** 2))
