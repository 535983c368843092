"""Whether a picture falls into its true regions once asymmetric diffusion has filtered it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage, sparse
from skimage.measure import label

from anisodiff.segmentation.region_growing import grow_regions
from experiments import rivals
from experiments.page import Blocks, Claim, panels, save, table, verdicts

NOISY = "Noisy"
COMPARED = ("Perona-Malik", "MCM", "CED", "Beltrami", rivals.DAA)
TOLERANCES = np.geomspace(0.25, 64, 33)
FOUND = 0.8  # the overlap from which a true region counts as found
SMALLEST = 20  # pixels in a true region


@dataclass(frozen=True)
class Partition:
    tolerance: float
    labels: np.ndarray
    overlaps: np.ndarray


def true_regions(clean: np.ndarray) -> np.ndarray:
    """Labels from 1, and 0 at the pixels that an outline crosses."""
    pieces = label(np.rint(clean).astype(int), background=-1, connectivity=1)
    flat = ndimage.maximum_filter(clean, 2) == ndimage.minimum_filter(clean, 2)
    is_region = np.bincount(pieces.ravel(), flat.ravel()) >= SMALLEST
    return np.asarray((np.cumsum(is_region) * is_region)[pieces])


def overlaps(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each true region, the intersection over union with the region that fits it best."""
    true, found = truth[truth > 0] - 1, labels[truth > 0]
    shared = sparse.coo_matrix((np.ones(true.size), (true, found))).toarray()
    union = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    return np.asarray((shared / union).max(axis=1))


def _best(truth: np.ndarray, picture: np.ndarray) -> Partition:
    tried = ((tolerance, grow_regions(picture, tolerance)) for tolerance in TOLERANCES)
    partitions = (Partition(each, labels, overlaps(truth, labels)) for each, labels in tried)
    return max(partitions, key=lambda partition: partition.overlaps.mean())


def _plot(partitions: dict[str, Partition], picture: Path) -> None:
    figure, grid = panels(2, 3, (9, 6.4))
    for axes, (name, partition) in zip(grid.flat, partitions.items(), strict=True):
        colours = (partition.labels - 1) % 20  # so that the largest regions all differ
        axes.imshow(colours.T, "tab20", origin="lower", interpolation="none")
        axes.set_title(name, fontsize=9)
        axes.set_axis_off()
    save(figure, picture)


def run(images: Path) -> Blocks:
    phantom = rivals.shapes(rivals.SEEDS[0])
    truth = true_regions(phantom.clean[..., 0])
    pictures = {name: rivals.tuned(name, (rivals.LONG_DT,)).image for name in COMPARED}
    pictures = {NOISY: phantom.noisy} | pictures
    partitions = {name: _best(truth, picture[..., 0]) for name, picture in pictures.items()}
    _plot(partitions, images / "regions.png")
    scores = {name: float(partition.overlaps.mean()) for name, partition in partitions.items()}

    def beats(text: str, others: tuple[str, ...]) -> Claim:
        ours, best = scores[rivals.DAA], max(others, key=scores.__getitem__)
        return Claim(text, f"{ours:.2f} against {scores[best]:.2f} ({best})", ours > scores[best])

    rows = [
        (
            name,
            f"{scores[name]:.2f}",
            f"{np.sum(p.overlaps >= FOUND)} of {truth.max()}",
            f"{p.tolerance:.2g}",
        )
        for name, p in partitions.items()
    ]
    return {
        "regions-claims": verdicts(
            beats("The regions are found better after DAA than before", (NOISY,)),
            beats("They are found better after DAA than after its rivals", COMPARED[:-1]),
        ),
        "regions": table(("Filter", "Overlap", "Regions found", "Tolerance"), rows),
    }
