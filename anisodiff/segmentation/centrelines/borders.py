"""The ends of vessels that leave the scan."""

import numpy as np

from anisodiff.core.arrays import BoolArray
from anisodiff.segmentation.centrelines.curves import Curves, Numbers
from anisodiff.segmentation.centrelines.sections import Image

_SLANT = 1.1  # its length over its distance from the border; with less it is cut squarely
_LONGEST = 4  # radii; a vessel that is cut for longer than this runs along the border


def straightened(image: Image, curves: Curves, is_free: BoolArray) -> Curves:
    """Continue each vessel in a straight line from its last whole section to the border.

    Where a vessel is cut at a slant, thinning follows the cut face, and a ray leaves the scan.
    `is_free` says which first and last ends are no junctions, and has the shape (2, curves).
    """
    to_voxels, sizes = np.linalg.inv(image.affine), np.array(image.grid.spacing)
    places = (curves.points @ to_voxels[:3, :3].T + to_voxels[:3, 3]) * sizes
    extent = (np.array(image.grid.shape) - 1) * sizes
    rooms = np.minimum(places, extent - places).min(axis=1)
    points, radii = curves.points.copy(), curves.radii.copy()
    for end, curve in np.argwhere(is_free & (rooms < radii)[[curves.firsts, curves.lasts]]):
        own = np.arange(curves.firsts[curve], curves.lasts[curve] + 1)[:: -1 if end else 1]
        arcs = np.abs(curves.arcs[own] - curves.arcs[own[0]])
        cut = int(np.argmax(rooms[own] > radii[own] + sizes.max()))
        inner = np.searchsorted(arcs, arcs[cut] + radii[own[cut]] + 2 * sizes.max())
        if not cut or inner == len(own) or arcs[cut] > _LONGEST * (radii[own[cut]] + sizes.max()):
            continue
        if arcs[cut] < _SLANT * (rooms[own[cut]] - rooms[own[0]]):
            continue
        anchor, behind = own[cut], own[inner]
        way = (places[anchor] - places[behind]) / (arcs[inner] - arcs[cut])
        length = min(_to_border(places[anchor], way, extent), arcs[cut])
        reach = (points[anchor] - points[behind]) * length / (arcs[inner] - arcs[cut])
        points[own[:cut]] = points[anchor] + np.linspace(1, 0, cut, endpoint=False)[:, None] * reach
        radii[own[:cut]] = radii[anchor]
    return Curves(points, radii, curves.counts)


def _to_border(place: Numbers, way: Numbers, extent: Numbers) -> float:
    moving = way != 0
    return float(((np.where(way > 0, extent, 0) - place)[moving] / way[moving]).min(initial=np.inf))
