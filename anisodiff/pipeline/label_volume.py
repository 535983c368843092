"""The label volume of `--regions`."""

from dataclasses import replace
from typing import Any

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.regions import volumes_of
from anisodiff.core.volume import Volume
from anisodiff.io.storage import Storage
from anisodiff.methods.request import Request
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.scans import Scan
from anisodiff.pipeline.settings import Recipe
from anisodiff.pipeline.targets import Targets
from anisodiff.segmentation.region_growing import grow_regions, growing_bytes
from anisodiff.solver.memory import check_fits, held_bytes

MOST_LABELS = 2**16 - 1  # as viewers of label maps allow


def check_regions(volume: Volume, recipe: Recipe) -> None:
    """Refuse regions that would not fit in memory. This is quick, so it can precede the filter."""
    if recipe.settings.regions is not None:
        working = growing_bytes(volume.data.shape[:3], _axes(volume, recipe.method))
        check_fits("--regions", 2 * held_bytes(volume.data) + working, recipe.max_memory)


def write_regions(scan: Scan, recipe: Recipe, targets: Targets) -> Report:
    """Each volume of a series is labelled alone. The report counts unlabelled regions too."""
    if (tolerance := recipe.settings.regions) is None:
        return {}
    volume, axes = scan.volume, _axes(scan.volume, recipe.method)
    labels, counts = scratch.empty_like(volume.data), []
    masks = [None] if scan.inside is None else volumes_of(scan.inside)
    pairs = zip(volumes_of(volume.data), volumes_of(labels), strict=True)
    for index, (image, out) in enumerate(pairs):
        found = grow_regions(image, tolerance, masks[index % len(masks)], axes)
        counts.append(int(found.max()))
        found[found > MOST_LABELS] = 0
        streaming.copy(found, out)
    source: Any = volume.source  # that of every format has a storage
    stored = replace(volume, data=labels, source=replace(source, storage=Storage(np.dtype("u2"))))
    targets.write_volume(targets.names.regions, stored, "anisodiff regions", "input")
    if max(counts) > MOST_LABELS:
        scan.warnings.append(
            f"there are {max(counts):,} regions, and all but the {MOST_LABELS:,} largest are "
            "left at 0. For fewer, raise --regions or filter more strongly"
        )
    return {"regions": {"counts": counts}}


def _axes(volume: Volume, method: Request) -> list[int]:
    """Slices that were filtered apart still differ by noise, so no region grows across them."""
    is_volume = min(volume.data.shape[:3]) > 1
    return [a for a in range(3) if not (is_volume and method.in_plane and a == volume.slice_axis)]
