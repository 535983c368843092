"""What `ced` keeps of thin vessels under each stencil: `python -m benchmarks.stencils`."""

import math
import time
from itertools import product

import numpy as np
from scipy.spatial import KDTree

import anisodiff
from benchmarks.measure import print_header, print_row

SIDE = 48  # mm
PEAK, NOISE = 100, 5
CLEAR = 6  # mm from the vessel, beyond which a voxel is background
STENCILS = ("compact", "non-negative")
GRIDS = {"1 mm voxels": (1, 1, 1), "3 mm slices": (1, 1, 3)}
ALONG = np.linspace(-SIDE, SIDE, 4000)


def helix(radius: float) -> np.ndarray:
    """It winds around the axis across the slices, and climbs at 45°."""
    return np.c_[radius * np.cos(ALONG / radius), radius * np.sin(ALONG / radius), ALONG]


# The centreline's points, and the width at half the peak, in mm.
VESSELS = {
    "1 mm wide, straight and oblique": (np.outer(ALONG, (1, 0.7, 0.4)), 1.0),
    "1 mm wide, a helix of radius 10 mm": (helix(10), 1.0),
    "1 mm wide, a helix of radius 5 mm": (helix(5), 1.0),
    "2.5 mm wide, a helix of radius 10 mm": (helix(10), 2.5),
}


def distances(centreline: np.ndarray, spacing: tuple[int, ...]) -> np.ndarray:
    """From the middle of each voxel to the centreline, up to `CLEAR`."""
    axes = [np.arange(-SIDE / 2, SIDE / 2, h) for h in spacing]
    voxels = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return KDTree(centreline).query(voxels, distance_upper_bound=CLEAR)[0]


def measure(vessel: str, grid: str, stencil: str) -> tuple[float, float]:
    """The share of the brightness that is kept within the vessel's width, and the noise left."""
    centreline, width = VESSELS[vessel]
    distance = distances(centreline, GRIDS[grid])
    clean = PEAK * np.exp(-math.log(2) * (2 * distance / width) ** 2)
    noisy = clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)
    result = anisodiff.denoise(noisy, "ced", GRIDS[grid], stencil=stencil).data
    inside = clean >= PEAK / 2
    return result[inside].sum() / noisy[inside].sum(), result[distance > CLEAR].std()


def cpu_seconds(stencil: str) -> float:
    image = np.random.default_rng(0).normal(0, NOISE, (96, 96, 96))
    given = {"noise": NOISE, "k": 1, "sigma": 0.7, "rho": 2.5, "iterations": 20}
    start = time.process_time()
    anisodiff.ced(image, stencil=stencil, threads=1, **given)
    return time.process_time() - start


def main() -> None:
    columns = list(product(GRIDS, STENCILS))
    print_header("Vessel", *(f"{grid}, `{stencil}`" for grid, stencil in columns))
    noises = []
    for vessel in VESSELS:
        kept, noise = zip(*(measure(vessel, *column) for column in columns), strict=True)
        noises.append(noise)
        print_row([vessel, *(f"{share:.0%}" for share in kept)])
    print_row(["Noise left, mean of the four", *(f"{n:.1f}" for n in np.mean(noises, axis=0))])
    compact, non_negative = (min(cpu_seconds(stencil) for _ in range(2)) for stencil in STENCILS)
    print(f"\nOn one thread, non-negative takes {non_negative / compact:.0f} times as long.")


if __name__ == "__main__":
    main()
