"""Finding the voxels of a mask whose stencil would read from across a gap.

A stencil reads the neighbours across faces and edges. One that is a ghost stands for the voxels
inside that are nearest to it, at most two steps away. A voxel is on the centre's side if a
shortest path of face steps leads to it within the mask, and else it is across a gap.

The rule looks only at the mask nearby. So it parts the two arms of one connected component as
it does two components, holds in any slab, and costs the same for any number of them.
"""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from anisodiff.backends.boundary import CHUNK, MaskBoundary
from anisodiff.core.arrays import BoolArray

_GHOST_STEPS = 2
_FURTHEST = 2 + _GHOST_STEPS


@dataclass(frozen=True)
class _Surroundings:
    """The places around a voxel, nearest first, and how they lie to each other, by number.

    Attributes:
        before: For each place but the centre, those that are one step nearer to the centre.
        stencil: The neighbours across faces and edges.
        rings: For one step and for two, the places at that distance from each of the stencil's.
    """

    places: np.ndarray
    before: list[np.ndarray]
    stencil: np.ndarray
    rings: list[np.ndarray]


class Gaps(NamedTuple):
    voxels: np.ndarray  # the flat indices in a field of the voxels beside them
    inside: np.ndarray  # the mask as bytes, flat, in the layout of a field


def find_gaps(boundary: MaskBoundary) -> Gaps | None:
    grid, mask = boundary.grid, boundary.padded().ravel()
    around = _surroundings(grid.axes)
    offsets = around.places @ grid.strides
    own = grid.flags(boundary.inside)
    surface = _at_boundary(own.ravel(), mask, offsets[around.stencil])
    is_found = np.empty(len(surface), bool)
    for start in range(0, len(surface), CHUNK):
        at = surface[start : start + CHUNK]
        # A place past the rim falls on the rim of the next row or plane, or is clipped to one.
        inside = np.stack([np.packbits(own.take(at + offset, mode="clip")) for offset in offsets])
        is_found[start : start + CHUNK] = _reads_across(inside, around)[: len(at)]
    return Gaps(surface[is_found], mask.view(np.uint8)) if is_found.any() else None


def _at_boundary(own: BoolArray, mirrored: BoolArray, offsets: np.ndarray) -> np.ndarray:
    enclosed = own.copy()
    for offset in offsets[offsets > 0]:
        enclosed[offset:] &= mirrored[:-offset]
        enclosed[:-offset] &= mirrored[offset:]
    return np.flatnonzero(np.greater(own, enclosed, out=enclosed))


def _reads_across(inside: np.ndarray, around: _Surroundings) -> np.ndarray:
    """`inside` has a row for each place, with a bit for each voxel."""
    any_of = np.bitwise_or.reduce
    reached = inside.copy()
    for place, before in enumerate(around.before, 1):
        reached[place] &= any_of(reached[before])
    across = inside & ~reached
    found, is_open = across[around.stencil], ~inside[around.stencil]
    for ring in around.rings:
        found |= is_open & any_of(across[ring], axis=1)
        is_open &= ~any_of(inside[ring], axis=1)
    return np.unpackbits(any_of(found))


@cache
def _surroundings(axes: range) -> _Surroundings:
    spans = [range(-_FURTHEST, _FURTHEST + 1) if axis in axes else [0] for axis in range(3)]
    near = (place for place in itertools.product(*spans) if sum(map(abs, place)) <= _FURTHEST)
    places = np.array(sorted(near, key=lambda place: sum(map(abs, place))))
    steps = np.abs(places[:, None] - places).sum(axis=2)
    before = [np.flatnonzero((row == 1) & (steps[0] < row[0])) for row in steps[1:]]
    stencil = np.flatnonzero((np.abs(places).max(axis=1) == 1) & (steps[0] <= 2))
    rings = [
        np.nonzero(steps[stencil] == count)[1].reshape(len(stencil), -1)
        for count in range(1, _GHOST_STEPS + 1)
    ]
    return _Surroundings(places, before, stencil, rings)
