"""The evidence for vessels: points that are brighter than their surroundings on every side.

Across a tube the intensity curves down in two directions, and across a sheet of fat or bone in
only one. Where it does so, rays are cast across the tube. They give the vessel's own height and
its own background, and the difference is judged against the clutter near by.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.segmentation import tiles
from anisodiff.segmentation.tiles import Box, smoothed
from anisodiff.segmentation.vessels import constants, ct
from anisodiff.segmentation.vessels.grid import Grid
from anisodiff.segmentation.vessels.hessian import Hessian, laplacian
from anisodiff.segmentation.vessels.points import Points
from anisodiff.segmentation.vessels.rays import fan, upper_quartile
from anisodiff.segmentation.vessels.section import RAYS, Section
from anisodiff.segmentation.vessels.surroundings import Surroundings, surroundings_and_next
from anisodiff.segmentation.vessels.vectors import perpendiculars

_MARGIN = constants.RAY + 2  # voxels: a ray starts off its voxel, and ends between two


@dataclass(frozen=True)
class Search:
    """How to look. `sensitivity` divides the clutter, and so every threshold of the evidence."""

    sensitivity: float = 1.0
    is_ct: bool = False
    threads: int = 1


def find_points(scan: Grid, search: Search) -> Iterator[Points]:
    """The points of each grid, from the scan's own to the coarsest, and a CT's pools."""
    grid, wants_pools = scan, search.is_ct
    while True:
        around, coarser = surroundings_and_next(grid, search.threads)
        in_tile = partial(_points_in, grid, around, search)
        points = Points.joined(tiles.mapped(in_tile, grid.shape, search.threads))
        yield _confirmed(points, scan, search.is_ct) if grid.is_coarse else points
        if wants_pools and grid.finest >= constants.POOL_GRID:
            wants_pools = False
            yield Points.joined(
                tiles.mapped(partial(ct.pools_in, grid), grid.shape, search.threads)
            )
        if grid.finest >= constants.COARSEST or max(grid.shape) < 4:
            return
        grid = coarser


def _points_in(grid: Grid, around: Surroundings, search: Search, box: Box) -> Points:
    values, corner = grid.around(box, _MARGIN), [[part.start - _MARGIN] for part in box]
    flat_axis = grid.shape.index(1) if 1 in grid.shape else None
    clutter = around.own_clutter.over(box)
    # In a tight crop the windows hold little but the vessel, and in CT much air and bone.
    has_poor_windows = around.is_cramped or (search.is_ct and grid.is_coarse)
    least = 0 if has_poor_windows else constants.LAPLACIAN / search.sensitivity
    places, frames, clutter = _crests(smoothed(values), clutter, least, flat_axis)
    section = Section.at(values, places, frames, flat_axis)
    places += np.array(corner, np.float32)
    tissue, floors = around.tissue.at(tuple(places)), around.floor.at(tuple(places))
    wariness = 1 if grid.is_coarse else around.clutter.at(tuple(places)) / clutter
    if has_poor_windows:
        is_plain = section.contrasts > constants.OWN_CONTRAST * np.abs(section.backgrounds)
        widest = constants.WIDEST_IN_CT if search.is_ct else constants.WIDEST
        is_plain &= section.radii * grid.finest < widest
        clutter = np.where(is_plain, np.minimum(clutter, section.unevenness), clutter)
        tissue = np.where(is_plain, section.backgrounds, tissue)
    if search.is_ct and grid.is_coarse:
        clutter, floors = ct.eased(section, clutter, floors)

    # At a fork one ray runs along the branch, so a point may have one side that stays bright.
    # But only the contrast that it has on every side counts as evidence.
    usual = clutter / np.float32(search.sensitivity)
    kept = (section.contrasts_across > constants.CONTRAST * usual) & (section.contrasts > 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        contrasts = (section.heights - np.maximum(section.dips[-1], tissue)) / (wariness * usual)
        shares = constants.WALL_CLUTTER * clutter / section.contrasts
    if grid.is_coarse:
        kept &= ~section.is_cap
        kept &= (section.rings[0] > constants.WIDE_SHOULDER) & (contrasts > constants.CONTRAST)
        radii = np.maximum(section.radii, 1.5)
    else:
        radii = np.where(section.is_cap, np.float32(constants.BARE_AXIS), section.radii)
    if search.is_ct:
        kept &= ct.is_enhanced(section)
    length, least = (2, constants.WIDE_CONTRAST) if grid.is_coarse else (1, constants.CONTRAST)
    return Points(
        strides=grid.strides,
        places=places,
        directions=frames[2],
        radii=radii,
        heights=section.heights,
        backgrounds=section.backgrounds,
        peaks=np.fmax(section.heights, upper_quartile(np.fmax.reduce(section.profiles))),
        floors=floors,
        shares=shares.clip(0.5, 0.5 if grid.is_coarse else constants.HIGHEST_WALL),
        evidence=length * np.fmax(contrasts / least - 1, 0),
    ).of(kept)


def _crests(
    smooth: FloatArray, clutter: FloatArray, least: float, flat_axis: int | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The places on the crests of tubes in a tile with its margin, their frames and clutter.

    The Laplacian must be `least` times the clutter.
    """
    inner = tuple(slice(_MARGIN, size - _MARGIN) for size in smooth.shape)
    least_sum = np.float32(least if flat_axis is None else least / 2)
    candidates = np.flatnonzero(laplacian(smooth, inner) > least_sum * clutter)
    voxels = np.add(np.unravel_index(candidates, clutter.shape), _MARGIN)
    clutter = clutter.take(candidates)
    hessian = Hessian.at(smooth, np.ravel_multi_index(tuple(voxels), smooth.shape))
    if flat_axis is not None:  # a vessel in a single slice is taken to be as deep as it is wide
        hessian = hessian.rounded(flat_axis)
    curvatures = hessian.curvatures()
    least_second = np.maximum(
        constants.SECOND_CURVATURE * least * clutter, constants.ROUNDNESS * curvatures[0]
    )
    tubes = np.flatnonzero(curvatures[1] > least_second)
    frames, steps = hessian.of(tubes).ridge(curvatures.take(tubes, 1))
    on_crest = np.flatnonzero(np.abs(steps).max(axis=0) < constants.OFF_CREST)
    places = voxels.take(tubes[on_crest], 1).astype(np.float32) + steps.take(on_crest, 1)
    return places, frames.take(on_crest, 2), clutter[tubes[on_crest]]


def _confirmed(points: Points, scan: Grid, is_ct: bool) -> Points:
    """The wide points at which the scan itself has a lumen, with their heights from the scan.

    A coarse grid lowers a vessel's height, and blurs a tangle or a bone into one tube.
    """
    ways = fan(*perpendiculars(points.directions), RAYS)
    shares = np.array([0.25, 0.5, 0.75, 1], np.float32)[:, None, None]
    places = points.places[:, None, None] + ways[:, None] * (shares * points.radii)
    rings = scan.at(points.in_scan(places, scan.shape))
    core = rings[:2].reshape(2 * RAYS, -1)
    # The upper quartile: the core's rim may be on the wall, and slow flow dims its middle.
    heights = np.fmax(points.heights, upper_quartile(core))
    peaks = np.fmax(heights, upper_quartile(np.fmax.reduce(rings)))
    points = replace(points, heights=heights, peaks=peaks)
    is_solid = np.mean(core > points.levels, axis=0) > constants.SOLID
    return points.of(is_solid & ct.is_even(rings) if is_ct else is_solid)
