"""Many polylines in one array, so that they are resampled and smoothed together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from anisodiff.segmentation.vessels.vectors import unit

Numbers = NDArray[np.float64]

# Taubin's pair of steps (1995): the second undoes the shrinking that the first causes.
_SMOOTH, _INFLATE = 0.5, -0.52


@dataclass(frozen=True)
class Curves:
    """`points` has the shape (points, 3). `counts` says how many each curve has, in turn."""

    points: Numbers
    radii: Numbers
    counts: NDArray[np.intp]

    @cached_property
    def lasts(self) -> NDArray[np.intp]:
        return np.cumsum(self.counts) - 1

    @cached_property
    def firsts(self) -> NDArray[np.intp]:
        return self.lasts - self.counts + 1

    @cached_property
    def arcs(self) -> Numbers:
        """The distance along all the curves in turn."""
        steps = np.linalg.norm(np.diff(self.points, axis=0, prepend=self.points[:1]), axis=1)
        return np.cumsum(steps)

    def each(self, values: NDArray[np.generic]) -> Numbers:
        """A value for each curve, given to each of its points."""
        return np.repeat(values.astype(np.float64), self.counts)

    def from_ends(self) -> tuple[Numbers, Numbers]:
        """How far along its curve each point is from the first, and from the last."""
        arcs = self.arcs
        return arcs - self.each(arcs[self.firsts]), self.each(arcs[self.lasts]) - arcs

    def tangents(self) -> Numbers:
        before, after = self._neighbours
        chords = self.points[after] - self.points[before]
        chords[~chords.any(axis=1)] = (1, 0, 0)  # where a curve turns right back, any will do
        return np.asarray(unit(chords.T).T)

    def resampled(self, steps: Numbers | float) -> "Curves":
        """With the points evenly spaced, at most `steps` apart. The ends stay."""
        starts, lengths = self.arcs[self.firsts], self.arcs[self.lasts] - self.arcs[self.firsts]
        counts = np.maximum(np.ceil(lengths / steps).astype(np.intp), 2) + 1
        numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        arcs = np.repeat(starts, counts) + numbers * np.repeat(lengths / (counts - 1), counts)
        points = np.column_stack([np.interp(arcs, self.arcs, axis) for axis in self.points.T])
        even = Curves(points, np.interp(arcs, self.arcs, self.radii), counts)
        for new, old in ((even.firsts, self.firsts), (even.lasts, self.lasts)):
            even.points[new], even.radii[new] = self.points[old], self.radii[old]
        return even

    def smoothed(self, rounds: int) -> "Curves":
        """The ends stay, so curves that meet go on meeting, and a bend keeps its radius."""
        (before, after), points = self._neighbours, self.points.copy()
        is_free = (after - before == 2)[:, None]
        for share in (_SMOOTH, _INFLATE) * rounds:
            middles = (points.take(before, 0) + points.take(after, 0)) / 2
            points += share * is_free * (middles - points)
        return replace(self, points=points)

    def averaged(self, values: Numbers) -> Numbers:
        """A value at each point, with its two neighbours' at half the weight."""
        before, after = self._neighbours
        return (values[before] + 2 * values + values[after]) / 4

    @cached_property
    def _neighbours(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The point before each and the one after. An end stands in for the one that it lacks."""
        before, after = np.arange(len(self.points)) - 1, np.arange(len(self.points)) + 1
        before[self.firsts], after[self.lasts] = self.firsts, self.lasts
        return before, after
