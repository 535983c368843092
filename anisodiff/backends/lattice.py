"""Fehrenbach and Mirebeau's non-negative stencils (2014): what both backends share.

Selling's algorithm writes a tensor as D = Σ λ·eeᵀ, with six whole offsets e and weights λ ≥ 0. It
flips a superbase, four vectors b that add up to zero, until every pair has −bᵢᵀDbⱼ ≥ 0. That is a
weight, and its offset is the cross product of the other two vectors.

The more anisotropic D is, the longer the offsets. So the flips follow D + ε·I as ε falls, and stop
above 0 where an offset would pass `REACH`.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from anisodiff.backends.grid import Field, Grid

REACH = 4  # voxels along any axis
SIDE = 2 * REACH + 1
# An offset's code is its row here. Opposite offsets have codes that add up to 2·CLOSED.
OFFSETS = np.array(list(itertools.product(range(-REACH, REACH + 1), repeat=3)))
CLOSED = len(OFFSETS) // 2

SUPERBASE = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, -1, -1)])
# Each pair of its vectors, and then the other two.
PAIRS = np.array([(*p, *sorted({0, 1, 2, 3} - {*p})) for p in itertools.combinations(range(4), 2)])
MAX_FLIPS = 48
ROUNDING = 1e-5  # of the trace: a weight under this counts as zero


@dataclass(frozen=True)
class Stencils:
    """Each voxel's exchanges with twelve others.

    Attributes:
        weights: Six fields. Each serves two links, in opposite directions, with half of λ.
        links: For each flat index, the codes of twelve offsets; `CLOSED` where there is no link.
        load: The sum of the weights of all links that start or end at a voxel.
        inside: True at the voxels that take part, in the layout of a field.
    """

    weights: list[Field]
    links: np.ndarray
    load: Field
    inside: np.ndarray

    @classmethod
    def empty(cls, grid: Grid, mask: np.ndarray | None) -> "Stencils":
        inside = grid.flags(True if mask is None else mask)
        links = np.full((inside.size, 12), CLOSED, np.int16)
        return cls([grid.new() for _ in range(6)], links, grid.new(), inside)


def units(grid: Grid) -> tuple[int, ...]:
    """What one voxel along each axis adds to a code: nothing, where there is no diffusion."""
    return tuple(SIDE ** (2 - axis) * (axis in grid.axes) for axis in range(3))


@cache
def paths() -> np.ndarray:
    """For each code, the codes of all voxels that its straight line touches, then `CLOSED`.

    They are nearest first, so a walk along them meets the rim before it can leave the field.
    """
    ends, voxels = OFFSETS[:, None, :], OFFSETS[None, :, :]
    within = ((voxels * ends >= 0) & (abs(voxels) <= abs(ends))).all(axis=2)
    # In the plane of any two axes, the line must not pass the voxel's square by.
    for i, j in itertools.combinations(range(3), 2):
        miss = voxels[..., i] * ends[..., j] - voxels[..., j] * ends[..., i]
        within &= 2 * abs(miss) <= abs(ends[..., i]) + abs(ends[..., j])
    within[:, CLOSED] = False
    order = np.argsort(abs(OFFSETS).sum(axis=1), kind="stable")
    table = np.full((len(OFFSETS), within.sum(axis=1).max() + 1), CLOSED, np.int16)
    for row, touched in zip(table, within[:, order], strict=True):
        row[: touched.sum()] = order[touched]
    return table
