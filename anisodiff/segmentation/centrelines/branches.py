"""A vessel tree, as `anisodiff.trace` gives it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import BoolArray


@dataclass(frozen=True, eq=False)
class Branch:
    """A stretch of vessel between two junctions or free ends. Lengths are in mm.

    Attributes
    ----------
    points
        The centreline in RAS mm, of the shape (points, 3). It starts at the wider end.
    radii
        At each point, the radius of the circle that has the area of the section.
    junctions
        The numbers of its first and its last end. Branches that meet share a number.
    tree
        The number of the connected tree that it is part of. The longest is 1.
    mean_diameter, min_diameter
        Over its points, less those inside a junction or in the tip of a free end.
    resolved
        Whether the voxels are small enough for `min_diameter`. If not, it may be less.
    """

    points: NDArray[np.float64]
    radii: NDArray[np.float64]
    junctions: tuple[int, int]
    tree: int
    mean_diameter: float
    min_diameter: float
    resolved: bool

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())

    @property
    def tortuosity(self) -> float:
        """The length over the distance between the ends: 1 if straight, and NaN for a ring."""
        chord = math.dist(self.points[0], self.points[-1])
        return self.length / chord if chord else math.nan


@dataclass(frozen=True, eq=False)
class VesselTree:
    """The mask of a scan's vessels, and their branches, by tree and with the widest first."""

    mask: BoolArray
    branches: tuple[Branch, ...]
