"""The noise estimate's error on crops of a clean head: `python -m benchmarks.noise SCAN`."""

import argparse
from collections.abc import Callable

import numpy as np

import anisodiff
from anisodiff.noise import estimate_noise
from benchmarks.measure import print_header, print_row

CROPS, SIDE = 10, 80
PERCENTS = (1, 3, 9, 25)


def _hamming(f: np.ndarray) -> np.ndarray:
    return 0.54 + 0.46 * np.cos(np.pi * f)


# Gains of reconstruction filters, by frequency along each axis as a share of Nyquist.
FILTERS: dict[str, Callable[..., np.ndarray]] = {
    "zero-filled 1.5x in plane": lambda x, y, z: (x < 2 / 3) * (y < 2 / 3),
    "zero-filled 2x in plane": lambda x, y, z: (x < 0.5) * (y < 0.5),
    "zero-filled 2x in 3D": lambda x, y, z: (x < 0.5) * (y < 0.5) * (z < 0.5),
    "Hamming in 3D": lambda x, y, z: _hamming(x) * _hamming(y) * _hamming(z),
    "Fermi in plane": lambda x, y, z: 1 / (1 + np.exp((np.hypot(x, y) - 0.9) / 0.05)),
    "Gaussian of 0.6 voxels": lambda x, y, z: np.exp(-1.78 * (x**2 + y**2 + z**2)),
    "smooth CT kernel": lambda x, y, z: np.hypot(x, y) ** 0.5 * np.exp(-5 * (x**2 + y**2)),
    "sharp CT kernel": lambda x, y, z: np.hypot(x, y) ** 0.5 * (1 + np.hypot(x, y)),
}


def filtered(image: np.ndarray, name: str) -> np.ndarray:
    frequencies = np.ix_(*[2 * np.abs(np.fft.fftfreq(n)) for n in image.shape])
    return np.fft.ifftn(np.fft.fftn(image) * FILTERS[name](*frequencies)).real


def correlated(white: np.ndarray, name: str) -> np.ndarray:
    """White noise after one of `FILTERS`, with its variance restored to 1."""
    field = filtered(white, name)
    return field / field.std()


def errors(crop: np.ndarray, kind: str, bright: float, seed: int) -> list[float]:
    """In percent, at each of `PERCENTS`. The noise is Rician, but for CT."""
    channels = np.random.default_rng(seed).standard_normal((2, *crop.shape))
    real, imaginary = (correlated(c, kind) if kind in FILTERS else c for c in channels)
    rician, found = "CT" not in kind, []
    for percent in PERCENTS:
        sigma = bright * percent / 100
        noisy = np.hypot(crop + sigma * real, sigma * imaginary) if rician else crop + sigma * real
        if "zeroed" in kind:
            noisy *= crop > 0.1 * bright
        noise = estimate_noise(noisy[None].astype(np.float32), rician=rician)
        found.append(100 * (noise.sigma / sigma - 1))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan")
    parser.add_argument("--bright", type=float, default=110, help="white matter's intensity")
    arguments = parser.parse_args()
    clean, rng, crops = anisodiff.load(arguments.scan).data, np.random.default_rng(0), []
    for _ in range(1000):
        starts = rng.integers(0, np.array(clean.shape) - SIDE + 1)
        crop = clean[tuple(slice(start, start + SIDE) for start in starts)]
        if len(crops) < CROPS and np.mean(crop > 0.1 * arguments.bright) >= 0.5:
            crops.append(crop)
    print_header("Noise", *(f"{percent}%" for percent in PERCENTS))
    for kind in ("white", "white, background zeroed", *FILTERS):
        table = [errors(crop, kind, arguments.bright, seed) for seed, crop in enumerate(crops)]
        low, middle, high = np.rint(np.quantile(table, [0, 0.5, 1], axis=0)).astype(int)
        cells = (f"{m:+} ({a:+} to {b:+})" for a, m, b in zip(low, middle, high, strict=True))
        print_row([kind, *cells])


if __name__ == "__main__":
    main()
