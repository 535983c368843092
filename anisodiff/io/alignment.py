"""Bringing a second image onto a scan's grid: a mask, a map of the noise, or a copy to score."""

from itertools import permutations, product
from pathlib import Path

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import Affine, BoolArray, FloatArray
from anisodiff.core.checks import as_mask
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.limits import allocate, format_shape
from anisodiff.io.loading import load
from anisodiff.io.padding import blank_padding

_TOLERANCE = 0.1  # how far, in voxels, a corner may lie from the scan's on the same grid
_BEYOND = 1.001  # how far the scan may reach past the map's last voxel, in the map's voxels


def aligned(
    other: Volume, affine: Affine, shape: tuple[int, ...], subject: str, owner: str
) -> FloatArray:
    """A view of `other` with its axes in the order and direction of a grid, if it is on that grid.

    The error calls `other` the `subject`, and says that the grid is that of the `owner`.
    """
    corners, landed = _corners(shape[:3], np.linalg.solve(other.affine, affine))
    for order, flips in product(permutations(range(3)), product((False, True), repeat=3)):
        expected = np.where(flips, np.subtract(shape[:3], 1) - corners, corners)
        view = other.data.transpose(*order, *range(3, other.data.ndim))
        if view.shape == shape and np.abs(landed[:, order] - expected).max() <= _TOLERANCE:
            return np.flip(view, tuple(axis for axis in range(3) if flips[axis]))
    why = "its voxels lie elsewhere in patient space"
    if sorted(other.data.shape) != sorted(shape):
        why = f"it has {format_shape(other.data.shape)} voxels and {owner} {format_shape(shape)}"
    raise ScanError(
        f"{subject} is on another grid than {owner}: {why}. Resample it onto that grid first."
    )


def load_mask(path: Path, like: Volume) -> BoolArray:
    """The voxels of the file `path` that are not zero, NaN or padding, on the 3D grid of `like`."""
    mask, shape = blank_padding(load(path)), like.data.shape[:3]
    if mask.data.ndim == 4:
        raise ScanError(f"{path}: a mask must be one volume, not {mask.data.shape[3]}.")
    inside = as_mask(aligned(mask, like.affine, shape, f"{path}: the mask", "the scan"), shape)
    return streaming.copy(inside, scratch.empty(shape, bool, "F"))


def load_noise_map(path: Path, like: Volume) -> FloatArray:
    """Interpolated linearly. It has a fourth axis if the file has one. NaN counts as no noise."""
    from scipy.ndimage import affine_transform

    found, shape = load(path), like.data.shape[:3]
    values = found.data.reshape(*found.data.shape[:3], -1, order="F")
    if values.shape[3] not in (1, volumes := (*like.data.shape, 1)[3]):
        raise ScanError(
            f"{path}: the noise map has {values.shape[3]} volumes, and the scan {volumes}. "
            "Give one volume, or one for each."
        )
    for box in streaming.parts(values):
        part = values[box]
        part[np.isnan(part)] = 0
        if part.min() < 0 or np.isinf(part.max()):
            raise ScanError(
                f"{path}: the noise map holds negative or infinite values. "
                "Give the noise's standard deviation."
            )
    to_map = np.linalg.solve(found.affine, like.affine)
    corners, landed = _corners(shape, to_map)
    if (landed < -_BEYOND).any() or (landed > np.subtract(values.shape[:3], 1) + _BEYOND).any():
        raise ScanError(
            f"{path}: the noise map does not cover the scan. Give one of the same part of "
            "patient space."
        )
    if values.shape[:3] != shape or np.abs(landed - corners).max() > 0.01:
        source, values = values, allocate((*shape, values.shape[3]), path)
        for index in range(source.shape[3]):
            volume = values[..., index]
            for box in streaming.parts(volume):
                matrix = to_map.copy()
                matrix[:, 3] = to_map @ [*(part.start for part in box), 1]
                out = volume[box]
                affine_transform(source[..., index], matrix, output=out, order=1, mode="nearest")
    return values if values.shape[3] > 1 else values[..., 0]


def _corners(shape: tuple[int, ...], matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of a grid's eight corners, and where the matrix takes them."""
    corners = np.array(list(product(*((0, size - 1) for size in shape))))
    return corners, corners @ matrix[:3, :3].T + matrix[:3, 3]
