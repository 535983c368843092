"""The background phase of each slice: as smooth as the data allow, and no smoother.

Turning a complex image back by it leaves the signal in the real part. Too rough an estimate follows
the noise, and brings the floor back. Too smooth a one leaves the phase winding, and filtering then
cancels signal. So each place takes the widest window that the narrower ones do not contradict.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter

from anisodiff.core.arrays import FloatArray

ComplexArray = NDArray[np.complex64]
Lags = tuple[float, ...]

_WIDTHS = (4.0, 2.0, 1.0)  # of the Gaussian windows, in voxels; the last step is the voxel itself
_PADDING = 12  # voxels, so that the widest window does not reach around the slice
# The mean squared misfit, over the noise's, from which a narrower window counts. The narrower it
# is, the more noise it brings, and the more it must show.
_CONTRADICTION = {2.0: 1.0, 1.0: 1.5, 0.0: 4.0}
_BEYOND_DOUBT = 1e4


def background_phase(
    slices: ComplexArray, sigma: FloatArray, lags: tuple[Lags, Lags]
) -> FloatArray:
    """In radians, for a stack of slices whose noise has this level and in-plane autocorrelation."""
    _, rows, columns = slices.shape
    padded = [fft.next_fast_len(n + _PADDING) if n > 1 else 1 for n in (rows, columns)]
    spectra = fft.fft2(slices, padded)
    power = np.square(np.abs(spectra))
    # A ramp of the phase moves the echo in k-space, and the windows move with it.
    echoes = power.sum(axis=2).argmax(axis=1), power.sum(axis=1).argmax(axis=1)
    noise, direction = np.square(sigma), None
    for width in _WIDTHS:
        (down, own_down, var_down), (across, own_across, var_across) = (
            _window(width, *each) for each in zip(padded, echoes, lags, strict=True)
        )
        mean = fft.ifft2(spectra * down[:, :, None] * across[:, None, :], overwrite_x=True)
        # Without its share of a voxel's own noise, the estimate leaves that noise Gaussian.
        own = (own_down * own_across)[:, None, None]
        mean = mean[:, :rows, :columns] - own * slices
        variance = (var_down * var_across)[:, None, None] - own**2
        if direction is None:
            direction = _unit(mean)
        else:
            direction = _corrected(direction, mean, variance * noise, width)
    assert direction is not None
    return np.asarray(np.angle(_corrected(direction, slices, noise, 0)), np.float32)


def _window(
    width: float, size: int, echoes: np.ndarray, lags: Lags
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Along one axis of each slice: a Gaussian's transfer function, and what it does to noise.

    That is the covariance of its result with the voxel at its centre, and its result's variance.
    """
    frequencies = 2 * np.pi * fft.fftfreq(size)
    gaussian = np.exp(-0.5 * (width * frequencies) ** 2)
    transfer = gaussian[(np.arange(size) - echoes[:, None]) % size]
    spectrum = 2 * np.cos(np.outer(frequencies, range(len(lags)))) @ np.array(lags) - 1
    own, variance = transfer @ spectrum / size, transfer**2 @ spectrum / size
    return transfer.astype(np.float32), own.astype(np.float32), variance.astype(np.float32)


def _corrected(
    direction: ComplexArray, mean: ComplexArray, variance: FloatArray, width: float
) -> ComplexArray:
    """Turn towards a narrower window's mean, as far as that is more than noise away."""
    turned = mean * direction.conj()
    misfit = np.square(turned.imag) + np.square(np.minimum(turned.real, 0))
    with np.errstate(over="ignore"):
        misfit /= np.maximum(variance, np.finfo(np.float32).tiny)
    # Past this the turn is complete, and a running sum would lose the small values beside it.
    np.minimum(misfit, _BEYOND_DOUBT, out=misfit)
    side = 2 * round(2 * width) + 3  # holds several independent means
    misfit = uniform_filter(misfit, (1, side, side))
    kept = _CONTRADICTION[width] / np.maximum(misfit, _CONTRADICTION[width])
    return _unit(kept * direction + (1 - kept) * _unit(mean))


def _unit(values: ComplexArray) -> ComplexArray:
    size = np.abs(values)
    is_void = size < np.finfo(np.float32).tiny
    size[is_void] = 1
    unit = values * (1 / size)
    unit[is_void] = 1
    return np.asarray(unit, np.complex64)
