"""Complex scans whose truth is known."""

import numpy as np
from scipy.ndimage import gaussian_filter

SIGMA = 10.0


def acquired(heights=(30,), shape=(40, 36, 14), seed=0, sigma=SIGMA):
    """The true magnitude and phase of a block in air, and its noisy complex image.

    The phase is smooth within a slice, and unrelated between slices and volumes.
    """
    rng = np.random.default_rng(seed)
    clean = np.zeros((*shape, len(heights)))
    clean[8:-8, 8:-8] = heights
    clean[14:22, 14:22] *= 0.4
    phase = gaussian_filter(rng.normal(size=clean.shape), (10, 10, 0, 0))
    phase *= 2 / phase.std()
    real, imaginary = rng.normal(0, sigma, (2, *clean.shape))
    scan = clean * np.exp(1j * phase) + real + 1j * imaginary
    return tuple(each if len(heights) > 1 else each[..., 0] for each in (clean, phase, scan))


def apart(one, other):
    """The size of the difference of two phases, in radians."""
    return np.abs(np.angle(np.exp(1j * (one - other))))
