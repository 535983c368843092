"""The contrast that small structures keep: `python -m benchmarks.contrast`.

BM4D's licence allows no commercial use, so its column appears only if you install `bm4d`.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

import anisodiff
from anisodiff.evaluation import phantoms
from benchmarks.measure import print_header, print_row

SHAPE, SIGMA, APART = (64, 64, 48), 15.0, 14
# The kind, and the standard deviation of its Gaussian profile in voxels.
STRUCTURES = (("line", 0.5), ("line", 0.9), ("spot", 0.8))
STRENGTHS = (4, 6, 8, 12)

Denoiser = Callable[[np.ndarray], np.ndarray]


def planted(
    shape: tuple[int, ...], kind: str, width: float, norm: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Images of one structure each, with this root sum of squares. Lines are 7 voxels long."""
    points, structures = np.moveaxis(np.indices(shape, np.float32), 0, -1), []
    for index in np.ndindex(*(n // APART for n in shape)):
        offsets = points - (np.array(index) + 0.5) * APART - rng.uniform(0, 1, 3)
        along = rng.normal(size=3)
        along /= np.linalg.norm(along)
        half = 3.5 * (kind == "line")
        across = offsets - np.clip(offsets @ along, -half, half)[..., None] * along
        profile = np.exp(-(across**2).sum(axis=-1) / (2 * width**2))
        structures.append((profile * norm / np.linalg.norm(profile)).astype(np.float32))
    return structures


def kept(structures: list[np.ndarray], gained: np.ndarray) -> float:
    """The median share of a structure that is in what a result gained by the planting."""
    return float(np.median([np.sum(gained * each) / np.sum(each**2) for each in structures]))


def denoisers() -> dict[str, Denoiser]:
    from dipy.denoise.nlmeans import nlmeans

    found: dict[str, Denoiser] = {
        "eed": anisodiff.eed,
        "eed, not restored": lambda image: anisodiff.eed(image, restore_contrast=False),
        "krissian": anisodiff.krissian,
        "NLM": lambda image: nlmeans(image, SIGMA, patch_radius=1, block_radius=2, rician=False),
    }
    with suppress(ImportError):
        from bm4d import bm4d

        found["BM4D"] = lambda image: bm4d(image, SIGMA)
    return found


def main() -> None:
    rng = np.random.default_rng(0)
    head = phantoms.make("head", shape=(128, 150, 128)).clean
    clean = head[
        tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(head.shape, SHAPE, strict=True))
    ]
    noisy = (clean + rng.normal(0, SIGMA, SHAPE)).astype(np.float32)
    runs = denoisers()
    plain = {name: run(noisy) for name, run in runs.items()}
    print_header("Structure", "z", *runs)
    rows = []
    for z in STRENGTHS:
        # The kinds take turns over the places, so that one run serves them all.
        kinds = [planted(SHAPE, *structure, z * SIGMA, rng) for structure in STRUCTURES]
        kinds = [each[number :: len(kinds)] for number, each in enumerate(kinds)]
        image = noisy + sum(map(sum, kinds))
        gained = [run(image) - plain[name] for name, run in runs.items()]
        for (kind, width), each in zip(STRUCTURES, kinds, strict=True):
            name = f"{kind.capitalize()}, {2.355 * width:.1f} voxels wide"
            rows.append([name, str(z), *(f"{kept(each, gain):.0%}" for gain in gained)])
    for row in sorted(rows, key=lambda row: row[0]):
        print_row(row)
    errors = (np.sqrt(np.mean((result - clean) ** 2)) / SIGMA for result in plain.values())
    print_row(["Error left, over the noise", "", *(f"{error:.0%}" for error in errors)])


if __name__ == "__main__":
    main()
