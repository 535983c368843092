"""What `--joint` keeps of a small change in a series: `python -m benchmarks.changes`."""

from itertools import product

import numpy as np

import anisodiff
from anisodiff.evaluation import phantoms
from benchmarks.measure import print_header, print_row

SHAPE, VOLUMES, NOISE = (48, 56, 48), 30, 5
CORNERS = list(product((13, 29), (16, 34), (16, 28)))  # of eight cubes inside the brain

# A cube's side in voxels, its volumes, and its heights in standard deviations of the noise.
CHANGES = {
    "One voxel in one volume": (1, np.s_[2:3], (10, 5)),
    "3×3×3 voxels in one volume": (3, np.s_[2:3], (2, 1)),
    "6×6×6 voxels in one volume": (6, np.s_[2:3], (1, 0.5)),
    "3×3×3 voxels in every second volume": (3, np.s_[::2], (1, 0.5)),
}


def echoes() -> np.ndarray:
    """The head phantom with noise. Its brighter tissues decay faster."""
    head = phantoms.make("head", shape=SHAPE).clean[..., None]
    clean = head * np.exp(-head / head.max() * np.linspace(0, 1, VOLUMES))
    return clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)


def cubes(side: int, volumes: slice) -> np.ndarray:
    inside = np.zeros((*SHAPE, VOLUMES), bool)
    for corner in CORNERS:
        inside[*(slice(start, start + side) for start in corner), volumes] = True
    return inside


def main() -> None:
    series = echoes()
    unchanged = anisodiff.eed(series, joint=True)
    print_header("Change", "Height", "Kept", "Kept at half that height")
    for title, (side, volumes, heights) in CHANGES.items():
        inside, shares = cubes(side, volumes), []
        for height in heights:
            changed = anisodiff.eed(series + height * NOISE * inside, joint=True)
            shares.append((changed - unchanged)[inside].mean() / (height * NOISE))
        print_row([title, f"{heights[0]} sigma", *(f"{share:.0%}" for share in shares)])


if __name__ == "__main__":
    main()
