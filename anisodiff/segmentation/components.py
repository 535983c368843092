"""The connected components of a mask, found without an array of labels as large as the scan."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray

_Labels = NDArray[np.int32]

SLAB_VOXELS = 2**21


class ConnectedComponents:
    """Voxels that touch by a face, an edge or a corner are connected, as oblique vessels need.

    scipy labels the mask in slabs, and only the labels of its own voxels are kept. Those of a
    mask in a temporary file are found again when needed. The components are numbered from 0, in
    the order in which a walk through the array meets them.
    """

    def __init__(self, mask: BoolArray) -> None:
        self._mask = mask
        self._planes = max(1, SLAB_VOXELS // mask[0].size)
        # For each slab: its voxels' labels in the smallest type, and the number of its first.
        self._kept: list[NDArray[np.unsignedinteger[Any]]] = []
        self._firsts: list[int] = []
        links, last, total = [], None, 0
        for slab in self._slabs():
            labels, count = _labelled(mask[slab])
            self._firsts.append(total)
            if not scratch.is_on_disk(mask):
                self._kept.append((labels[mask[slab]] - 1).astype(np.min_scalar_type(count)))
            first, end = (np.where(plane, plane + (total - 1), -1) for plane in labels[[0, -1]])
            if last is not None:
                links.append(_touching(last, first))
            last, total = end, total + count
        self.count, self._numbers = total, np.arange(total, dtype=np.int32)
        if links and total:
            self.count, self._numbers = _merged(np.concatenate(links, axis=1), total)

    def sizes(self) -> NDArray[np.float64]:
        """The number of voxels in each component."""
        return self.sums(self._mask)

    def sums(self, values: NDArray[Any], power: int = 1) -> NDArray[np.float64]:
        """The sum over each component of an array of the mask's shape, or of its squares."""
        sums = np.zeros(self.count)
        for index, slab in enumerate(self._slabs()):
            labels, first = self._local(index)
            terms = values[slab][self._mask[slab]].astype(np.float64) ** power
            local = np.bincount(labels, terms)
            np.add.at(sums, self._numbers[first : first + local.size], local)
        return sums

    def at(self, voxel: tuple[int, ...]) -> int:
        """The component of a voxel of the mask."""
        slab, plane = divmod(voxel[0], self._planes)
        part = self._mask[slab * self._planes :][: self._planes]
        before = np.ravel_multi_index((plane, *voxel[1:]), part.shape)
        labels, first = self._local(slab)
        return int(self._numbers[first:][labels[np.count_nonzero(part.reshape(-1)[:before])]])

    def keep(self, wanted: BoolArray) -> None:
        """Clear the other components from the mask, in place. This object then no longer fits."""
        wanted = wanted[self._numbers]
        for index, slab in enumerate(self._slabs()):
            labels, first = self._local(index)
            part = self._mask[slab]
            part[part.copy()] = wanted[first:][labels]

    def _local(self, slab: int) -> tuple[NDArray[np.integer[Any]], int]:
        """The labels of a slab's voxels in turn, from 0, and the number of its first label."""
        if self._kept:
            return self._kept[slab], self._firsts[slab]
        part = self._mask[slab * self._planes :][: self._planes]
        return _labelled(part)[0][part] - 1, self._firsts[slab]

    def _slabs(self) -> Iterator[slice]:
        starts = streaming.releasing(range(0, len(self._mask), self._planes))
        return (slice(at, at + self._planes) for at in starts)


def _labelled(mask: BoolArray) -> tuple[_Labels, int]:
    from scipy import ndimage

    labels, count = ndimage.label(mask, np.ones((3, 3, 3), bool))
    return labels, count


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


def _merged(links: NDArray[np.int64], total: int) -> tuple[int, _Labels]:
    """The number of groups that pairs of `links` make of so many labels, and each one's group."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(total, total))
    count, groups = csgraph.connected_components(graph, directed=False)
    return count, groups
