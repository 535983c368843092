"""The centrelines and the table of `--centrelines`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from anisodiff.core.regions import first_volume
from anisodiff.core.volume import Volume
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.scans import Scan
from anisodiff.pipeline.settings import Settings
from anisodiff.pipeline.targets import Targets
from anisodiff.solver.memory import check_fits, held_bytes

if TYPE_CHECKING:
    from anisodiff.segmentation.centrelines.branches import Branch
    from anisodiff.segmentation.masking import Segmentation


def traced(scan: Scan, volume: Volume, found: "Segmentation", settings: Settings) -> "Segmentation":
    """With the branches of the mask that was `found` in `volume`."""
    from anisodiff.segmentation.centrelines.tracing import tracing_bytes
    from anisodiff.segmentation.segmenting import branches_in

    if settings.max_memory is not None:
        held = held_bytes(volume.data, found.mask, found.fill, scan.inside)
        needed = held + tracing_bytes(first_volume(found.mask))
        advice = "Keep less of the mask with --box, --seed-point or --largest"
        check_fits("tracing", needed, settings.max_memory, advice)
    if found.mask.ndim == 4:
        scan.warnings.append("the centrelines are those of the first volume")
    branches = branches_in(volume, found, settings, scan.inside)
    if found.voxels and not branches:
        scan.warnings.append("there are no centrelines, as nothing in the mask is a tube")
    return replace(found, branches=branches)


def write_tree(branches: Sequence["Branch"], targets: Targets) -> Report:
    """Write both files, and give the totals."""
    from anisodiff.io.centrelines import write_branches, write_centrelines

    write_centrelines(branches, targets[targets.names.centrelines])
    write_branches(branches, targets[targets.names.branches])
    degrees = Counter(end for branch in branches for end in branch.junctions)
    trees, length = len({each.tree for each in branches}), sum(each.length for each in branches)
    diameters = sum(each.length * each.mean_diameter for each in branches)
    return {
        "space": "LPS",
        "trees": trees,
        "branches": len(branches),
        "junctions": sum(degree > 2 for degree in degrees.values()),
        "loops": len(branches) - len(degrees) + trees,
        "unresolved_branches": sum(not each.resolved for each in branches),
        "length_mm": round(float(length), 3),
        "mean_diameter_mm": round(diameters / length, 3) if length else None,
    }
