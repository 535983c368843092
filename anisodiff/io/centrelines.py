"""A vessel tree's files: its centrelines, and the table of its branches."""

import csv
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from anisodiff.io.meshes import TO_LPS
from anisodiff.io.polydata import polydata
from anisodiff.segmentation.centrelines.branches import Branch

COLUMNS = (
    "branch", "tree", "start_junction", "end_junction", "start_degree", "end_degree",
    "start_r_mm", "start_a_mm", "start_s_mm", "end_r_mm", "end_a_mm", "end_s_mm",
    "length_mm", "mean_diameter_mm", "min_diameter_mm", "tortuosity", "resolved",
)  # fmt: skip


def write_centrelines(branches: Sequence[Branch], path: Path) -> None:
    """A polyline for each branch, in the meshes' space, with the table's numbers."""
    points = np.concatenate([np.empty((0, 3)), *(branch.points for branch in branches)])
    radii = np.concatenate([np.empty(0), *(branch.radii for branch in branches)])
    parts = polydata(
        points * TO_LPS,
        "Lines",
        np.arange(len(points)),
        np.array([len(branch.points) for branch in branches], int),
        point_data={"Radius": radii, "MaximumInscribedSphereRadius": radii},
        cell_data={
            "Branch": np.arange(1, len(branches) + 1),
            "Tree": np.array([branch.tree for branch in branches], int),
        },
    )
    with path.open("wb") as file:
        file.writelines(parts)


def write_branches(branches: Sequence[Branch], path: Path) -> None:
    degrees = Counter(end for branch in branches for end in branch.junctions)
    with path.open("w", encoding="ascii", newline="") as file:
        table = csv.writer(file)
        table.writerow(COLUMNS)
        for number, branch in enumerate(branches, 1):
            ends = (*branch.junctions, *(degrees[end] for end in branch.junctions))
            sizes = (branch.length, branch.mean_diameter, branch.min_diameter, branch.tortuosity)
            measures = map(_decimal, (*branch.points[0], *branch.points[-1], *sizes))
            table.writerow([number, branch.tree, *ends, *measures, str(branch.resolved).lower()])


def _decimal(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.3f}"
