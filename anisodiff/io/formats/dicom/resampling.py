"""Linear interpolation of uneven or tilted slices onto an even, square grid."""

import math
from functools import lru_cache

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import Affine, BoolArray, FloatArray
from anisodiff.core.errors import ScanError
from anisodiff.io import limits
from anisodiff.io.formats.dicom.geometry import Arrangement, Vectors

_MAX_GROWTH = 32


def resample(
    data: FloatArray, outside: BoolArray | None, fill: float, arrangement: Arrangement
) -> tuple[FloatArray, BoolArray | None, Affine, list[tuple[int, ...]]]:
    """The slices keep their plane and pixel size, and the grid grows to hold them all.

    A voxel that no slice covers, or that would take a share of a voxel `outside`, is outside
    itself, and gets the value `fill`. Returns the voxels, those outside, the affine, and the old
    slices behind each new one.
    """
    offsets, name = arrangement.offsets, arrangement.slices[0][0]
    heights = offsets[:, 2]
    # The finer of a scan's spacings, but not one odd overlap.
    count = round(heights[-1] / np.quantile(np.diff(heights), 0.25, method="lower")) + 1
    shifts = offsets[:, :2] / arrangement.pixel_spacing
    shifts = np.where(np.abs(shifts - shifts.round()) < 0.02, shifts.round(), shifts)
    corner = np.floor(shifts.min(axis=0))
    shifts -= corner
    width, height = (data.shape[axis] + math.ceil(shifts[:, axis].max()) for axis in (0, 1))
    shape = (width, height, count, data.shape[3])
    if math.prod(shape) > _MAX_GROWTH * data.size:
        raise ScanError(
            f"{name}: the slices of its series lie too far apart to resample. "
            "Export the whole series again."
        )
    result, beyond = limits.allocate(shape, name), scratch.zeros(shape[:3], bool, "F")

    @lru_cache(maxsize=2)
    def aligned(index: int) -> FloatArray:
        """The slice of each volume, and last, the share of each voxel that is outside."""
        planes = np.zeros((*data.shape[:2], data.shape[3] + 1), np.float32, order="F")
        planes[:, :, :-1] = data[:, :, index]
        if outside is not None:
            planes[outside[:, :, index]] = 1
        return _shifted(planes, shifts[index], (width, height))

    origins: list[tuple[int, ...]] = []
    places = np.interp(np.linspace(0, heights[-1], count), heights, np.arange(len(heights)))
    for z, place in streaming.releasing(enumerate(places.round(3).tolist())):
        below, weight = int(place), place % 1
        with np.errstate(invalid="ignore", over="ignore"):
            planes = aligned(below)
            if weight:
                planes = planes + weight * (aligned(below + 1) - planes)
        beyond[:, :, z] = planes[:, :, -1] > 0
        result[:, :, z] = np.where(beyond[:, :, z, None], fill, planes[:, :, :-1])
        origins.append((below, below + 1) if weight else (below,))
    step = np.array([0, 0, heights[-1] / (count - 1)])
    affine = arrangement.affine(step, np.append(corner * arrangement.pixel_spacing, 0))
    return result, beyond if streaming.holds_any(beyond) else None, affine, origins


def _shifted(plane: FloatArray, shift: Vectors, size: tuple[int, int]) -> FloatArray:
    moved = np.ones((*size, plane.shape[2]), np.float32, order="F")
    x, y = math.ceil(shift[0]), math.ceil(shift[1])
    if weight := float(x - shift[0]):
        plane = plane[:-1] + weight * (plane[1:] - plane[:-1])
    if weight := float(y - shift[1]):
        plane = plane[:, :-1] + weight * (plane[:, 1:] - plane[:, :-1])
    moved[x : x + plane.shape[0], y : y + plane.shape[1]] = plane
    return moved
