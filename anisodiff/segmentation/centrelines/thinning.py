"""Thinning a mask to curves, from the outside in, without changing its topology.

scikit-image's `skeletonize` is not used: it erases a straight vessel whose axis runs between the
voxels, and it takes no account of their size. This is distance-ordered thinning (Pudney, 1998),
with the test for simple points of Bertrand and Malandain (1994).
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray
from anisodiff.segmentation.voxel_lists import Voxels, put

# A voxel's 3×3×3 neighbourhood is the bits of one number, in the order of `_OFFSETS`.
_Bits = NDArray[np.int32]
_OFFSETS = np.array(list(product((-1, 0, 1), repeat=3)))
_AT_ONCE = 2**16  # voxels


def _bits(chosen: BoolArray) -> int:
    return sum(1 << int(place) for place in np.flatnonzero(chosen))


_STEPS_AWAY = np.abs(_OFFSETS).sum(axis=1)
_FACES, _FACES_AND_EDGES = _bits(_STEPS_AWAY == 1), _bits(np.isin(_STEPS_AWAY, (1, 2)))
_AROUND = _bits(_STEPS_AWAY > 0)
# For each axis: how far a step shifts the bits, and those that can step up and step down.
_MOVES = [(3 ** (2 - a), _bits(_OFFSETS[:, a] < 1), _bits(_OFFSETS[:, a] > -1)) for a in range(3)]


def thin(mask: BoolArray, voxels: Voxels, layers: NDArray[np.intp]) -> BoolArray:
    """Thin the mask in place, and say which of its `voxels` are left. Its border must be empty.

    The voxels of the lowest layer go first.
    """
    # No two voxels of one parity touch, so all of them that may go can go together.
    parities = (4, 2, 1) @ (voxels % 2)
    is_left, order = np.ones(len(layers), bool), np.argsort(layers, kind="stable")
    exposed = np.empty(0, np.intp)
    for layer in np.split(order, np.flatnonzero(np.diff(layers[order])) + 1):
        exposed, before = np.concatenate([exposed, layer]), -1
        while len(exposed) != before:
            before = len(exposed)
            for parity in range(8):
                alike = exposed[parities[exposed] == parity]
                for part in np.array_split(alike, 1 + len(alike) // _AT_ONCE):
                    gone = part[_may_go(_neighbourhoods(mask, voxels[:, part]))]
                    put(mask, voxels[:, gone], False)
                    is_left[gone] = False
            exposed = exposed[is_left[exposed]]
    return is_left


def _neighbourhoods(mask: BoolArray, voxels: Voxels) -> _Bits:
    jumps = _OFFSETS @ (mask[0].size, mask.shape[2], 1)
    flat = np.ravel_multi_index(tuple(voxels), mask.shape)[:, None] + jumps
    packed = np.packbits(streaming.picked(mask.reshape(-1), [flat]), axis=1, bitorder="little")
    bits: _Bits = packed.view("<i4")[:, 0] & _AROUND
    return bits


def _may_go(inside: _Bits) -> BoolArray:
    """Whether a voxel is no curve's end, and touches one part of the mask and one of the rest."""
    outside = ~inside & _FACES_AND_EDGES
    faces = outside & _FACES
    found: BoolArray = (inside != _lowest(inside)) & (faces != 0)
    found[found] = _flooded(_lowest(inside[found]), inside[found], _to_corners) == inside[found]
    reached = _flooded(_lowest(faces[found]), outside[found], _to_faces)
    found[found] = reached & _FACES == faces[found]
    return found


def _lowest(bits: _Bits) -> _Bits:
    return bits & -bits


def _flooded(start: _Bits, within: _Bits, spread: Callable[[_Bits], _Bits]) -> _Bits:
    while not np.array_equal(wider := spread(start) & within, start):
        start = wider
    return start


def _to_corners(bits: _Bits) -> _Bits:
    for shift, up, down in _MOVES:
        bits = bits | (bits & up) << shift | (bits & down) >> shift
    return bits


def _to_faces(bits: _Bits) -> _Bits:
    wider = bits
    for shift, up, down in _MOVES:
        wider = wider | (bits & up) << shift | (bits & down) >> shift
    return wider
