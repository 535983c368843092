"""What each voxel beside a gap in a mask may see: a patch of values from its own side.

One ghost voxel cannot continue the image for both sides of a gap, so each voxel beside one gets
neighbours of its own. One across a face counts if it is inside, and else repeats the voxel, as a
mirror would. One across an edge counts if it is inside and a face neighbour leads to it, and else
takes the mean of those that do lead there. No stencil reads the eight corners.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from anisodiff.backends.boundary import MaskBoundary
from anisodiff.backends.gaps import beside_gaps
from anisodiff.backends.grid import Field, Grid
from anisodiff.core.arrays import BoolArray, FloatArray

_LONGEST_ROW = 2048  # patches at a time, so that they stay in the cache
_SHORTEST_ROW = 128
_VOXELS_PER_PATCH = 1024  # a field of patches then takes under a tenth of the image's memory


@dataclass(frozen=True)
class Row:
    """Some voxels beside gaps, and where their neighbours take their values from.

    Attributes:
        at: The voxels' flat indices in a field.
        sources: A column for each, of places in its patch: the centre, one for each face, and
            then two for each edge, which takes their mean.
    """

    at: np.ndarray
    sources: np.ndarray


class Patches:
    """Lays the patches side by side, a row at a time, so that any operator can step them.

    Attributes:
        grid: One row, in which every third voxel is a centre. The rim holds the rest of a patch.
    """

    def __init__(self, boundary: MaskBoundary) -> None:
        image, mask = boundary.grid, boundary.padded().ravel()
        faces = [side * np.eye(3, dtype=int)[axis] for axis in image.axes for side in (-1, 1)]
        pairs = itertools.combinations(range(len(faces)), 2)
        edges = [(i, j) for i, j in pairs if i // 2 != j // 2]
        # The places of a patch: the centre, the faces, and then the edges between two faces.
        places = np.array([(0, 0, 0), *faces, *(faces[i] + faces[j] for i, j in edges)])
        self._offsets, self._single = places @ image.strides, 1 + len(faces)

        voxels = beside_gaps(boundary)
        room = max(mask.size // _VOXELS_PER_PATCH, _SHORTEST_ROW)
        length = max(min(room, _LONGEST_ROW, len(voxels)), 1)
        self.rows = [
            Row(at, _sources(mask.take(at + self._offsets[:, None]), edges))
            for at in (voxels[start : start + length] for start in range(0, len(voxels), length))
        ]
        self.grid = Grid((1, 1, 3 * length), image.spacing)
        self._places = (places + self.grid.rim + (0, 0, 1)).tolist()

    def centres(self, patches: Field, row: Row) -> FloatArray:
        """A view of the values at a row's own voxels."""
        return self.grid.voxels(patches)[0, 0, 1 : 3 * len(row.at) : 3]

    def load(self, field: Field, row: Row, patches: Field, *, edges: bool = True) -> None:
        """Write a row's patches. Without `edges`, only their centres and faces."""
        indices = self._offsets.take(row.sources if edges else row.sources[: self._single])
        indices += row.at
        values = field.take(indices)
        single, paired = values[: self._single], values[self._single :]
        means = (paired[::2] + paired[1::2]) * np.float32(0.5)
        for (z, y, x), line in zip(self._places, (*single, *means), strict=False):
            patches[z, y, x : x + 3 * len(line) : 3] = line


def _sources(inside: BoolArray, edges: list[tuple[int, int]]) -> np.ndarray:
    """`Row.sources`, given which places of each patch are inside."""
    own = np.arange(len(inside), dtype=np.uint8)[:, None] * inside
    single = len(inside) - len(edges)
    sources = list(own[:single])
    for edge, (i, j) in zip(own[single:], edges, strict=True):
        first, second = own[1 + i], own[1 + j]
        either = np.maximum(first, second)
        reached = edge * (either > 0)
        # Edges are numbered after faces, so one that is reached is the larger.
        sources += [np.maximum(np.where(face, face, either), reached) for face in (first, second)]
    return np.stack(sources)
