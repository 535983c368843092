"""The one check of each kind of array that a caller gives: voxels, voxel sizes and masks."""

import numpy as np
from numpy.typing import ArrayLike

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray, FloatArray, Spacing
from anisodiff.core.errors import ParameterError


def real_array(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ParameterError(f"the {name} must be an array, with rows of one length") from None
    if array.dtype.kind not in "buif":
        raise ParameterError(f"the {name} must be real numbers, not {array.dtype}")
    return array


def voxel_array(data: ArrayLike) -> np.ndarray:
    array = real_array(data, "data")
    if not 1 <= array.ndim <= 4 or array.size == 0:
        raise ParameterError(f"the data must have 1 to 4 axes and some voxels, not {array.shape}")
    return array


def as_float32(data: ArrayLike) -> FloatArray:
    try:
        with np.errstate(over="raise"):
            return voxel_array(data).astype(np.float32, copy=False)
    except FloatingPointError:
        raise ParameterError("the data hold values too large for float32") from None


def phase_array(phase: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """That of data of this shape."""
    values = real_array(phase, "phase")
    if values.shape != shape:
        raise ParameterError(f"the phase has the shape {values.shape}, and the data {shape}")
    return as_float32(values)


def voxel_sizes(spacing: ArrayLike | None, count: int, *, or_three: bool = False) -> Spacing:
    """In mm, from one size or one for each of `count` axes. A slice may give `or_three`."""
    try:
        sizes = np.asarray(1.0 if spacing is None else spacing, float).ravel()
        sizes = np.broadcast_to(sizes, 3 if or_three and sizes.size == 3 else count)
    except (TypeError, ValueError):
        raise ParameterError(f"spacing must be 1 or {count} voxel sizes, not {spacing!r}") from None
    if not np.all((sizes >= 1e-9) & (sizes <= 1e9)):
        raise ParameterError(f"voxel sizes must be positive and finite, not {sizes.tolist()}")
    return tuple(sizes.tolist())


def as_mask(mask: ArrayLike, shape: tuple[int, ...]) -> BoolArray:
    """True where it is neither 0 nor NaN. It has the `shape` of the data, or of one volume."""
    values = real_array(mask, "mask")
    if values.shape not in (shape, shape[:3]):
        raise ParameterError(f"the mask has the shape {values.shape}, and the data {shape}")
    if values.dtype == bool:
        return values
    return streaming.computed(lambda part: (part > 0) | (part < 0), values)


def inside_of(
    data: ArrayLike, mask: ArrayLike | None, unpadded: BoolArray | None = None
) -> BoolArray | None:
    """Where to work: in the mask, less the padding and what a masked array hides."""
    inside = None if mask is None else as_mask(mask, np.shape(data))
    if (hidden := np.ma.getmask(data)).any():
        inside = intersection(inside, ~np.asarray(hidden))
    if unpadded is not None and streaming.count(unpadded) < unpadded.size:
        inside = intersection(inside, unpadded)
    return inside


def intersection(inside: BoolArray | None, also: BoolArray) -> BoolArray:
    """None stands for everywhere. The mask of one volume holds for all of a series."""
    if inside is None:
        return also
    if inside.ndim > also.ndim:
        inside, also = also, inside
    return streaming.computed(
        np.logical_and, also, inside[..., *[None] * (also.ndim - inside.ndim)]
    )
