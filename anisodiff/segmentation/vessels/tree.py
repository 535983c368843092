"""From points to stretches of vessel, along which the evidence adds up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import BoolArray
from anisodiff.segmentation.vessels import constants
from anisodiff.segmentation.vessels.grid import Grid
from anisodiff.segmentation.vessels.points import Points
from anisodiff.segmentation.vessels.vectors import dot

_RIM = 2  # voxels
_AT_ONCE = 2**15  # points


def judged(points: Points, shape: Sequence[int]) -> tuple[Points, Points]:
    """The points that are on a likely stretch, and those on a sure one.

    A sure stretch is a vessel by itself. A likely one is if it leads to a sure one.
    """
    links = _links(points)
    stretches, is_vessel = _stretches(links, len(points)), ~_is_past_the_end(points, links)
    is_plain = points.heights - points.backgrounds > constants.PLAIN * np.abs(points.backgrounds)
    is_plain &= points.heights > points.floors
    if points.are_thin:
        # A filter leaves more noise in the outermost voxels, and mirroring rounds it into tubes.
        for voxels, size in zip(points.in_scan(points.places, shape), shape, strict=True):
            is_plain &= ((voxels >= _RIM) & (voxels < size - _RIM)) | (size <= 4 * _RIM)
    least = constants.SURE if points.is_wide and not points.are_pools else constants.LIKELY
    likely = np.bincount(stretches, points.evidence) >= least
    sure = np.bincount(stretches, points.evidence * is_plain) >= constants.SURE
    points = _with_thin_walls(points, stretches)
    return points.of(likely[stretches] & is_vessel), points.of(sure[stretches] & is_vessel)


def with_origins(points: Points, scan: Grid) -> Points:
    """With more points where an axis runs into something brighter, such as its trunk.

    They carry the branch's own height across the trunk's flank, which joins the two.
    """
    if not points.are_thin:
        return points
    parts, contrasts = [points], points.heights - points.backgrounds
    for leap in (-constants.LEAP, constants.LEAP):
        places = points.places + leap * points.directions
        rises = (scan.at(points.in_scan(places, scan.shape)) - points.heights) / contrasts
        # Beside a vessel that is not far brighter, a whole disc would only thicken its wall.
        radii = np.where(rises > 1, points.radii, np.float32(constants.BARE_AXIS))
        parts.append(replace(points, places=places, radii=radii).of(rises > constants.RISE))
    return Points.joined(parts)


def _with_thin_walls(points: Points, stretches: NDArray[np.int32]) -> Points:
    """A vessel that is thinner than the blur gets no narrower in the image, but dimmer.

    So where a stretch is both thin and much dimmer than elsewhere, its wall lies higher up.
    """
    contrasts = points.heights - points.backgrounds
    is_thin = (points.radii < 1) | (contrasts < constants.SMEARED * np.abs(points.backgrounds))
    is_thin &= points.are_thin
    brightest = np.zeros(len(points), np.float32)
    np.maximum.at(brightest, stretches, contrasts)
    shares = np.interp(
        contrasts / brightest[stretches], constants.DIMMED, (constants.HIGHEST_WALL, 0.5)
    )
    return replace(points, shares=np.maximum(points.shares, shares * is_thin, dtype=np.float32))


def _links(points: Points) -> NDArray[np.int32]:
    """The pairs of points that are close and run the same way, nearly in line."""
    from scipy.spatial import KDTree

    order = np.argsort(points.places[0], kind="stable").astype(np.int32)
    planes, links = points.places[0, order], [np.empty((2, 0), np.int32)]
    for first in range(0, len(order), _AT_ONCE):
        last = planes[first : first + _AT_ONCE][-1]
        part = order[first : np.searchsorted(planes, last + np.float32(constants.LINK), "right")]
        near = KDTree(points.places[:, part].T, balanced_tree=False, compact_nodes=False)
        pairs = near.query_pairs(constants.LINK, output_type="ndarray")
        pairs = part[pairs[pairs[:, 0] < _AT_ONCE].T]  # the others belong to the next part
        one, other = (points.directions.take(end, 1) for end in pairs)
        gaps = points.places.take(pairs[0], 1) - points.places.take(pairs[1], 1)
        aside = dot(gaps, gaps) - np.minimum(dot(gaps, one) ** 2, dot(gaps, other) ** 2)
        is_linked = (np.abs(dot(one, other)) > constants.ALIGNED) & (aside < constants.ASIDE**2)
        links.append(pairs[:, is_linked])
    return np.concatenate(links, axis=1)


def _stretches(links: NDArray[np.int32], count: int) -> NDArray[np.int32]:
    """A label for each point."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(count, count))
    labels: NDArray[np.int32] = csgraph.connected_components(graph, directed=False)[1]
    return labels


def _is_past_the_end(points: Points, links: NDArray[np.int32]) -> BoolArray:
    """Which points lie on a cap that is no step on the way to more of the vessel."""
    is_cap = points.radii <= np.float32(constants.BARE_AXIS)
    mixed = links[:, is_cap[links[0]] != is_cap[links[1]]]
    own, other = np.where(is_cap[mixed[0]], mixed, mixed[::-1])
    is_ahead = dot(points.places[:, other] - points.places[:, own], points.directions[:, own]) > 0
    sides = np.zeros((2, len(points)), bool)
    sides[is_ahead.astype(np.intp), own] = True
    return np.asarray(is_cap & ~(sides[0] & sides[1]))
