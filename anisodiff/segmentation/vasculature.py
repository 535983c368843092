"""The vessels of an angiogram.

The axes of tubes say where vessels are, and the intensities say how wide. Components without a
stretch of sure axis are then dropped, so a faint branch is kept if it leads to a plain vessel.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.segmentation import bone, hounsfield
from anisodiff.segmentation.background import measure_background
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.outline import Outline
from anisodiff.segmentation.tiles import shifted, tiles, without_pinholes
from anisodiff.segmentation.tubes import Axes, pyramid

# What a component needs: three voxels of an axis that is only just sure, or fewer of a plainer one.
# Along a line, signal over noise adds up in squares.
_EVIDENCE = 3
_STEPS = 16  # to a unit of evidence, so that it fits in a byte
_AT_ONCE = 2**18  # voxels of a list


@dataclass(frozen=True)
class Wall:
    """The level that the mask was cut at, for each voxel that `voxels` lists by flat index."""

    voxels: np.ndarray
    levels: FloatArray

    def of(self, mask: BoolArray) -> "Wall":
        """Only the voxels that are still in the mask."""
        voxels, levels = scratch.Pile(), scratch.Pile()
        for part in self._parts():
            kept = streaming.picked(mask.reshape(-1), [self.voxels[part]])
            voxels.add(self.voxels[part][kept])
            levels.add(self.levels[part][kept])
        return Wall(voxels.joined(), levels.joined())

    def between(self, first: int, end: int) -> Iterator[tuple[np.ndarray, FloatArray]]:
        """The voxels in a range of flat indices and their levels, some at a time."""
        for part, low, high in self._ranges:
            if low < end and high >= first:
                voxels = self.voxels[part]
                here = (voxels >= first) & (voxels < end)
                yield voxels[here].astype(np.intp), self.levels[part][here]

    @cached_property
    def _ranges(self) -> list[tuple[slice, int, int]]:
        lists = ((part, self.voxels[part]) for part in self._parts())
        return [(part, int(each.min()), int(each.max())) for part, each in lists if each.size]

    def _parts(self) -> Iterator[slice]:
        starts = streaming.releasing(range(0, max(len(self.voxels), 1), _AT_ONCE))
        return (slice(start, start + _AT_ONCE) for start in starts)


def find_vessels(
    volume: FloatArray, spacing: Sequence[float], inside: BoolArray | None, mask: BoolArray
) -> Wall:
    """Mark the vessels in `mask`, which is empty and of the volume's shape."""
    background = measure_background(volume, spacing, inside)
    if not background.peak:
        return Wall(np.empty(0, np.intp), np.empty(0, np.float32))
    grids = pyramid(background)
    thin, half = next(grids)
    outline = Outline(background, thin, [axes for axes, _ in grids], half)
    voxels, levels = scratch.Pile(), scratch.Pile()
    for tile in tiles(volume.shape, (1, 1, 1)):
        found, level = outline.cut(tile.read)
        part = np.zeros(mask[tile.read].shape, bool)
        part[found] = True
        mask[tile.own] = without_pinholes(part)[tile.inner] & background.usable(tile.own)
        flat = np.ravel_multi_index(shifted(found, tile.read), volume.shape)
        voxels.add(flat.astype(np.min_scalar_type(volume.size)))
        levels.add(level)
    components = ConnectedComponents(mask)
    wanted = components.sums(_evidence([thin, *outline.wide], mask.shape)) >= _EVIDENCE * _STEPS
    if background.bone is not None:
        blood = hounsfield.SOFT_TISSUE + background.peak
        wanted &= (
            components.sums(bone.beside_bone(volume, mask, spacing, blood)) < components.sizes() / 2
        )
    components.keep(wanted)
    return Wall(voxels.joined(), levels.joined())


def _evidence(every_grid: Sequence[Axes], shape: Sequence[int]) -> np.ndarray:
    """At each sure point, the evidence of the length of axis that it stands for."""
    steps = scratch.zeros(shape, np.uint8)
    for axes in every_grid:
        for part in streaming.releasing(axes.runs):
            sure = axes.evidence[part] > 0
            pairs = zip(axes.points, axes.strides, strict=True)
            voxels = tuple(index[part][sure] * stride for index, stride in pairs)
            own = np.minimum(axes.evidence[part][sure] * max(axes.strides), _EVIDENCE) * _STEPS
            for near in streaming.neighbours(steps, voxels):
                at = tuple(index[near] for index in voxels)
                steps[at] = np.maximum(steps[at], own[near])
    return steps
