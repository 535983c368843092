"""The label volume of `--regions`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray
from anisodiff.core.regions import volumes_of
from anisodiff.core.volume import Volume
from anisodiff.io.storage import Storage
from anisodiff.methods.request import Request
from anisodiff.pipeline.settings import Recipe
from anisodiff.segmentation.region_growing import grow_regions, growing_bytes
from anisodiff.solver.memory import check_fits, held_bytes

MOST_LABELS = 2**16 - 1  # as viewers of label maps allow


@dataclass(frozen=True)
class Regions:
    """`counts` has the number of regions in each volume, labelled or not."""

    labels: Volume
    counts: list[int]

    @property
    def warnings(self) -> list[str]:
        if max(self.counts) <= MOST_LABELS:
            return []
        return [
            f"there are {max(self.counts):,} regions, and all but the {MOST_LABELS:,} largest are "
            "left at 0. For fewer, raise --regions or filter more strongly"
        ]


def check_regions(volume: Volume, recipe: Recipe) -> None:
    """Refuse regions that would not fit in memory. This is quick, so it can precede the filter."""
    if recipe.settings.regions is not None:
        working = growing_bytes(volume.data.shape[:3], _axes(volume, recipe.method))
        check_fits("--regions", 2 * held_bytes(volume.data) + working, recipe.max_memory)


def regions_of(
    volume: Volume, inside: BoolArray | None, tolerance: float, method: Request
) -> Regions:
    """Each volume of a series is labelled alone. The labels are to be stored as their `input`."""
    labels, counts = scratch.empty_like(volume.data), []
    masks = [None] if inside is None else volumes_of(inside)
    pairs = zip(volumes_of(volume.data), volumes_of(labels), strict=True)
    for index, (image, out) in enumerate(pairs):
        found = grow_regions(image, tolerance, masks[index % len(masks)], _axes(volume, method))
        counts.append(int(found.max()))
        found[found > MOST_LABELS] = 0
        streaming.copy(found, out)
    source: Any = volume.source  # that of every format has a storage
    source = replace(source, storage=Storage(np.dtype(np.uint16)))
    return Regions(replace(volume.with_data(labels), source=source), counts)


def _axes(volume: Volume, method: Request) -> list[int]:
    """Slices that were filtered apart still differ by noise, so no region grows across them."""
    is_volume = min(volume.data.shape[:3]) > 1
    return [a for a in range(3) if not (is_volume and method.in_plane and a == volume.slice_axis)]
