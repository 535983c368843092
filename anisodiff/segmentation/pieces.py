"""The connected pieces of a mask, found without an array of labels as large as the scan."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray

_Labels = NDArray[np.int32]

SLAB_VOXELS = 2**21


class Pieces:
    """Voxels that touch by a face, an edge or a corner are one piece, as oblique vessels need.

    The mask is labelled in slabs, and only the labels of its own voxels are kept. Those of a mask
    in a temporary file are found again when needed. The pieces are numbered from 0, in the order
    in which a walk through the array meets them.
    """

    def __init__(self, mask: BoolArray) -> None:
        self._mask = mask
        self._planes = max(1, SLAB_VOXELS // mask[0].size)
        # For each slab: its voxels' labels in the smallest type, and the number of its first.
        self._kept: list[NDArray[np.unsignedinteger[Any]]] = []
        self._firsts: list[int] = []
        links, last, total = [], None, 0
        for slab in self._slabs():
            count, labels = _labelled(mask[slab])
            self._firsts.append(total)
            if not scratch.is_on_disk(mask):
                self._kept.append(labels.astype(np.min_scalar_type(count)))
            first, end = np.full((2, *mask.shape[1:]), -1, np.int32)
            front, back = mask[slab][0], mask[slab][-1]
            first[front] = labels[: np.count_nonzero(front)] + total
            end[back] = labels[labels.size - np.count_nonzero(back) :] + total
            if last is not None:
                links.append(_touching(last, first))
            last, total = end, total + count
        self.count, self._pieces = total, np.arange(total, dtype=np.int32)
        if links and total:
            self.count, self._pieces = _merged(np.concatenate(links, axis=1), total)

    def sizes(self) -> NDArray[np.float64]:
        """The number of voxels in each piece."""
        return self.sums(self._mask)

    def sums(self, values: NDArray[Any], power: int = 1) -> NDArray[np.float64]:
        """The sum over each piece of an array of the mask's shape, or of its squares."""
        sums = np.zeros(self.count)
        for index, slab in enumerate(self._slabs()):
            labels, first = self._local(index)
            terms = values[slab][self._mask[slab]].astype(np.float64) ** power
            local = np.bincount(labels, terms)
            np.add.at(sums, self._pieces[first : first + local.size], local)
        return sums

    def at(self, voxel: tuple[int, ...]) -> int:
        """The piece of a voxel of the mask."""
        slab, plane = divmod(voxel[0], self._planes)
        part = self._mask[slab * self._planes :][: self._planes]
        before = np.ravel_multi_index((plane, *voxel[1:]), part.shape)
        labels, first = self._local(slab)
        return int(self._pieces[first:][labels[np.count_nonzero(part.reshape(-1)[:before])]])

    def keep(self, wanted: BoolArray) -> None:
        """Clear the other pieces from the mask, in place. This object then no longer fits it."""
        wanted = wanted[self._pieces]
        for index, slab in enumerate(self._slabs()):
            labels, first = self._local(index)
            part = self._mask[slab]
            part[part.copy()] = wanted[first:][labels]

    def _local(self, slab: int) -> tuple[NDArray[np.integer[Any]], int]:
        if self._kept:
            return self._kept[slab], self._firsts[slab]
        return _labelled(self._mask[slab * self._planes :][: self._planes])[1], self._firsts[slab]

    def _slabs(self) -> Iterator[slice]:
        starts = streaming.releasing(range(0, len(self._mask), self._planes))
        return (slice(at, at + self._planes) for at in starts)


def _labelled(mask: BoolArray) -> tuple[int, _Labels]:
    """The number of pieces, and the piece of each of the mask's voxels in turn.

    Runs of voxels along the rows are joined, so the empty bulk of an angiogram costs little.
    """
    padded = np.pad(mask, ((0, 0), (0, 1), (1, 1)))
    flat, plane, row = padded.reshape(-1), padded[0].size, padded.shape[2]
    starts, stops = np.flatnonzero(flat[1:] != flat[:-1]).reshape(-1, 2).T
    if not starts.size:
        return 0, np.empty(0, np.int32)
    links = []
    for offset in (row, plane - row, plane, plane + row):
        first = np.searchsorted(stops, starts + offset)
        counts = np.searchsorted(starts, stops + offset, "right") - first
        own = np.repeat(np.arange(starts.size), counts)
        other = np.arange(own.size) + (first + counts - np.cumsum(counts))[own]
        links.append(np.array([own, other], np.int32))
    count, pieces = _merged(np.concatenate(links, axis=1), starts.size)
    return count, np.repeat(pieces, stops - starts)


def _touching(below: _Labels, above: _Labels) -> NDArray[np.int64]:
    """The pairs of labels that touch across two planes, in which -1 is the background."""
    rows, columns = np.nonzero(below >= 0)
    own, padded = below[rows, columns].astype(np.int64), np.pad(above, 1, constant_values=-1)
    pairs = []
    for down, right in product(range(3), repeat=2):
        other = padded[rows + down, columns + right]
        codes = (own << 32 | other)[other >= 0]
        pairs.append(codes[np.diff(codes, prepend=-1) != 0])
    return np.array(np.divmod(np.unique(np.concatenate(pairs)), 2**32))


def _merged(links: NDArray[np.integer[Any]], total: int) -> tuple[int, _Labels]:
    """The number of groups that pairs of `links` make of so many items, and each item's group.

    scipy's graph routines take longer to import than this takes on a whole scan. In each round a
    group joins the earliest that it touches, so two rounds at least halve their number.
    """
    items = np.arange(total, dtype=np.int32)
    firsts, (one, other) = items.copy(), links.astype(np.int32, copy=False)
    while one.size:
        np.minimum.at(firsts, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(earlier := firsts.take(firsts), firsts):
            firsts = earlier
        one, other = firsts.take(one), firsts.take(other)
        apart = np.flatnonzero(one != other)
        one, other = one.take(apart), other.take(apart)
    numbers = np.cumsum(firsts == items, dtype=np.int32)
    return int(numbers[-1]), numbers.take(firsts) - np.int32(1)
