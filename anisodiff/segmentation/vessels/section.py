"""What rays across a tube say of its height, its background and its width."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.segmentation.vessels import constants
from anisodiff.segmentation.vessels.rays import brightest_beside, fan, interpolated
from anisodiff.segmentation.vessels.vectors import unit

RAYS = 8
_MIDDLE = RAYS // 2


@dataclass(frozen=True)
class Section:
    """For many points at once. `profiles` has the shape (voxels outwards, rays, points).

    `ends` holds the values a little way along the axis, to either side.
    """

    heights: FloatArray
    profiles: FloatArray
    ends: FloatArray

    @classmethod
    def at(
        cls, values: FloatArray, places: FloatArray, frames: FloatArray, flat_axis: int | None
    ) -> "Section":
        """The rays of a single slice stay in its plane."""
        ways = fan(frames[0], frames[1], RAYS)
        if flat_axis is not None:
            ways[flat_axis] = 0
            ways = unit(ways)
        steps = range(1, constants.RAY + 1)
        profiles = np.array([interpolated(values, places[:, None] + step * ways) for step in steps])
        along = np.float32(constants.CAP_LENGTH) * np.stack([-frames[2], frames[2]], axis=1)
        ends = interpolated(values, places[:, None] + along)
        return cls(brightest_beside(values, places), profiles, ends)

    @cached_property
    def dips(self) -> FloatArray:
        """Each ray's lowest value, from the darkest ray up.

        Another vessel may lie at a ray's end, but there is a dip between the two.
        """
        return np.sort(self._lowest, axis=0)

    @property
    def backgrounds(self) -> FloatArray:
        median: FloatArray = self.dips[_MIDDLE]
        return median

    @cached_property
    def contrasts(self) -> FloatArray:
        return self.heights - self.backgrounds

    @property
    def contrasts_across(self) -> FloatArray:
        """Over the brightest pair of opposite rays. In a sheet there is none."""
        pairs: FloatArray = (self._lowest[:_MIDDLE] + self._lowest[_MIDDLE:]).max(axis=0) / 2
        return self.heights - pairs

    @property
    def is_cap(self) -> BoolArray:
        """Whether a point lies on the rounded end of something brighter: a disc in section."""
        low, high = np.sort(self.ends, axis=0)
        found: BoolArray = low - self.backgrounds < constants.CAP * (high - self.backgrounds)
        found &= high > self.heights
        return found

    @property
    def unevenness(self) -> FloatArray:
        """How far the dips stray from their middle, which can stand in for the clutter.

        That hardly matters to a tube that is twice as bright as all of them.
        """
        spread: FloatArray = (self.dips[-1] - self.dips[0]) / 2
        above = self.heights - self.dips[-1]
        most = np.where(
            above > np.abs(self.dips[-1]), above / (2 * constants.WIDE_CONTRAST), np.inf
        )
        spread = np.minimum(spread, most)
        return np.asarray(np.maximum(spread, constants.LEAST_CLUTTER * self.contrasts))

    @cached_property
    def rings(self) -> FloatArray:
        """The median of the rays at each step outwards, as a share of the contrast."""
        medians: FloatArray = np.sort(self.profiles, axis=1)[:, _MIDDLE]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.asarray((medians - self.backgrounds) / self.contrasts)

    @cached_property
    def radii(self) -> FloatArray:
        steps: FloatArray = np.logical_and.accumulate(self.rings > 0.5).sum(0, dtype=np.float32)
        return steps + np.float32(0.5)

    @cached_property
    def _lowest(self) -> FloatArray:
        lowest: FloatArray = np.fmin.reduce(self.profiles)
        return lowest
