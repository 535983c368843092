"""What a voxel beside a gap in a mask may see: values from its own side.

One ghost voxel cannot continue the image for both sides of a gap, so each voxel beside one gets
neighbours of its own. One across a face counts if it is inside, and else repeats the voxel, as a
mirror would. One across an edge counts if it is inside and a face neighbour leads to it, and else
takes the mean of those that do lead there. No stencil reads the eight corners.
"""

from dataclasses import dataclass

import numpy as np

from anisodiff.backends.faces import Flat, Index
from anisodiff.backends.pointwise import Value, where


@dataclass(frozen=True, eq=False)
class OneSided:
    """A field by the offset, along three axes, from flat index `at`: a kernel's or an array."""

    field: Flat
    inside: Flat  # the mask, in the layout of a field
    at: Index
    strides: tuple[Index, ...]

    def __getitem__(self, offset: np.ndarray) -> Value:
        value, is_inside = self._read(offset)
        faces = [face for face in np.diag(offset) if face.any()]
        if len(faces) < 2:
            return where(is_inside, value, self.field[self.at])
        (a, has_a), (b, has_b) = map(self._read, faces)
        between = 0.5 * (where(has_a, a, self[faces[1]]) + where(has_b, b, self[faces[0]]))
        return where(is_inside & (has_a | has_b), value, between)

    def _read(self, offset: np.ndarray) -> tuple[Value, Value]:
        i = self.at + sum(n * step for n, step in zip(offset.tolist(), self.strides, strict=True))
        return self.field[i], self.inside[i] > 0
