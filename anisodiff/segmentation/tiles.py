"""Neighbourhood filters, and the tiles that keep their memory the same for a scan of any size.

The filters add or compare shifted views, which is several times faster than scipy.ndimage.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray

Box = tuple[slice, ...]
Indices = tuple[NDArray[np.intp], ...]
_Scalar = TypeVar("_Scalar", bound=np.generic)
_Result = TypeVar("_Result")

TILE = (64, 96, 192)
MOST_THREADS = 4  # each holds a tile's arrays, and more would wait for Python's lock


@dataclass(frozen=True)
class Tile:
    """`own` is the tile's part of the volume, and `read` that part with its margin."""

    own: Box
    read: Box

    @classmethod
    def around(cls, box: Box, margins: Sequence[int], shape: Sequence[int]) -> "Tile":
        read = (
            slice(max(part.start - margin, 0), min(part.stop + margin, size))
            for part, margin, size in zip(box, margins, shape, strict=True)
        )
        return cls(box, tuple(read))

    @property
    def inner(self) -> Box:
        """Where `own` lies in an array that holds `read`."""
        pairs = zip(self.own, self.read, strict=True)
        return tuple(slice(own.start - read.start, own.stop - read.start) for own, read in pairs)

    def every(self, strides: Sequence[int]) -> tuple[Box, Box]:
        """The tile's share of `volume[::strides]`: where it lies there, and where in `read`."""
        there, here = [], []
        for own, read, stride in zip(self.own, self.read, strides, strict=True):
            first = -(-own.start // stride)
            there.append(slice(first, -(-own.stop // stride)))
            here.append(slice(first * stride - read.start, own.stop - read.start, stride))
        return tuple(there), tuple(here)


def tiles(shape: Sequence[int], margins: Sequence[int]) -> Iterator[Tile]:
    spans = []
    for size, count in zip(shape, strided_shape(shape, TILE), strict=True):
        spans.append([slice(size * at // count, size * (at + 1) // count) for at in range(count)])
    return streaming.releasing(Tile.around(box, margins, shape) for box in product(*spans))


def mapped(work: Callable[[Box], _Result], shape: Sequence[int], threads: int) -> list[_Result]:
    """The results of `work` on each tile's own box, in order, whatever the threads."""
    boxes = (tile.own for tile in tiles(shape, (0, 0, 0)))
    if threads == 1 or scratch.is_in_use():  # the pages of a file are given back between tiles
        return [work(box) for box in boxes]
    with ThreadPoolExecutor(min(threads, MOST_THREADS)) as pool:
        return list(pool.map(work, boxes))


def in_voxels(length: float, spacing: Sequence[float], least: int = 1, most: int = 12) -> list[int]:
    """A length in mm as a number of voxels along each axis."""
    return [min(max(round(length / size), least), most) for size in spacing]


def strided(array: NDArray[_Scalar], strides: Sequence[int]) -> NDArray[_Scalar]:
    return streaming.fetched(array[tuple(slice(None, None, stride) for stride in strides)])


def strided_shape(shape: Sequence[int], strides: Sequence[int]) -> list[int]:
    return [-(-size // stride) for size, stride in zip(shape, strides, strict=True)]


def where(mask: BoolArray) -> Indices:
    """As `np.nonzero`, which is slow on three axes."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def shifted(voxels: Indices, box: Box) -> Indices:
    """Indices that count from a box's corner, made to count from the array's."""
    return tuple(index + part.start for index, part in zip(voxels, box, strict=True))


def smoothed(values: FloatArray) -> FloatArray:
    """The binomial filter 1 2 1 along each axis: a Gaussian of 0.7 voxels."""
    for axis in range(3):
        values = _with_neighbours(values, axis, np.add)
    values *= np.float32(1 / 64)
    return values


def dilated(values: NDArray[_Scalar], radii: Sequence[int] = (1, 1, 1)) -> NDArray[_Scalar]:
    """The largest value in the box around each voxel."""
    return _repeated(values, radii, np.maximum)


def eroded(values: NDArray[_Scalar], radii: Sequence[int] = (1, 1, 1)) -> NDArray[_Scalar]:
    """The smallest value in the box around each voxel."""
    return _repeated(values, radii, np.minimum)


def _repeated(
    values: NDArray[_Scalar], radii: Sequence[int], combine: np.ufunc
) -> NDArray[_Scalar]:
    for axis, radius in enumerate(radii):
        for _ in range(radius):
            values = _with_neighbours(values, axis, combine)
    return values


def _with_neighbours(values: NDArray[_Scalar], axis: int, combine: np.ufunc) -> NDArray[_Scalar]:
    """Combine each voxel with the one before it and the one after it, then those two results.

    The border repeats. The work is done on the flat array, whose long runs numpy is quickest at,
    and the two faces that this gets wrong are then put right.
    """
    values = np.ascontiguousarray(values)
    result = np.empty_like(values)
    step = math.prod(values.shape[axis + 1 :])
    flat = values.reshape(-1)
    pairs = combine(flat[step:], flat[:-step])
    combine(pairs[step:], pairs[:-step], out=result.reshape(-1)[step:-step])
    source, target = values.swapaxes(0, axis), result.swapaxes(0, axis)
    second = min(1, len(source) - 1)
    for face, beside in ((0, second), (-1, -1 - second)):
        twice = combine(source[face], source[face])
        target[face] = combine(twice, combine(source[face], source[beside]))
    return result
