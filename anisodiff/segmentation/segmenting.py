"""`anisodiff.segment`"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anisodiff.core.arrays import BoolArray
from anisodiff.core.errors import AnisodiffWarning, ParameterError
from anisodiff.core.volume import Volume
from anisodiff.segmentation import masking
from anisodiff.segmentation.seeds import locate
from anisodiff.segmentation.selection import Selection


def segment(
    data: ArrayLike | Volume,
    iso: float | str = "auto",
    *,
    spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    seed_point: ArrayLike | None = None,
    min_size: float | None = None,
    largest: int | None = None,
) -> BoolArray:
    """The mask of a scan's vessels, of its tissue, or of the voxels at or above a level.

    Parameters
    ----------
    data
        A `Volume`, or an array with the axes (x, y), (x, y, z) or (x, y, z, t).
    iso
        "vessels", "tissue", a level, or "auto" for one level chosen from the data.
    spacing
        An array's voxel size in mm: one number, or one for each axis. Default: 1.
    mask
        An array that is nonzero where to look. A `Volume`'s padding, and what a masked array
        hides, are outside too.
    seed_point
        A point, or a list of points. Only what is joined to one of them is kept. For a `Volume`
        they are in RAS mm. For an array they are in mm from its first voxel, along its axes.
    min_size
        Drop the components under this volume, in mm³.
    largest
        Keep only this many of the largest components.

    Returns
    -------
    A boolean array of the data's shape. The tissue of a series is one 3D mask.

    Examples
    --------
    >>> x, y, z = np.indices((40, 40, 20))
    >>> tube = np.hypot(x - 20, y - 20) < 4
    >>> scan = 50 + 200 * tube + np.random.default_rng(0).normal(0, 10, tube.shape)
    >>> np.array_equal(segment(scan, "vessels", spacing=0.5), tube)
    True
    """
    given: dict[str, Any] = {"seed_point": seed_point, "min_size": min_size, "largest": largest}
    wanted = Selection(iso=iso, **given)
    if isinstance(data, Volume):
        if spacing is not None:
            raise ParameterError("A Volume has its own voxel sizes: leave spacing out.")
        volume, shape = data, data.data.shape
        hidden: ArrayLike = False if data.inside is None else _per_volume(~data.inside, shape)
    else:
        shape, hidden = np.shape(data), np.ma.getmask(data)
        volume = Volume(np.asarray(data), np.diag([*_sizes(spacing, len(shape)), 1.0]))
    found = masking.segment(
        volume.data,
        volume.spacing,
        "auto" if wanted.iso is None else wanted.iso,
        wanted.min_size,
        wanted.largest,
        _inside(mask, hidden, shape),
        locate(wanted.seed_point or (), volume.affine, volume.data.shape),
    )
    for warning in found.warnings:
        warnings.warn(warning, AnisodiffWarning, stacklevel=2)
    return found.mask if len(shape) >= 3 else found.mask.reshape(shape)


def _sizes(spacing: ArrayLike | None, axes: int) -> list[float]:
    axes = min(axes, 3)
    try:
        sizes = np.array(1 if spacing is None else spacing, np.float64).reshape(-1)
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if sizes.size not in (1, axes, 3) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ParameterError(f"spacing must be 1 or {axes} sizes above 0, in mm, not {spacing!r}")
    return [*sizes.tolist(), sizes.max(), sizes.max()][:3]


def _per_volume(voxels: BoolArray, shape: tuple[int, ...]) -> BoolArray:
    return voxels[(..., *[None] * (len(shape) - voxels.ndim))]


def _inside(mask: ArrayLike | None, hidden: ArrayLike, shape: tuple[int, ...]) -> BoolArray | None:
    inside: BoolArray | None = None
    if mask is not None:
        values = np.asarray(mask)
        if values.shape not in (shape, shape[:3]) or values.dtype.kind not in "biuf":
            raise ParameterError(
                f"mask must be numbers of the data's shape {shape}, "
                f"not {values.dtype} of shape {values.shape}"
            )
        inside = _per_volume((values != 0) & (values == values), shape)
    if np.any(hidden):
        inside = np.logical_not(hidden) & (True if inside is None else inside)
    return inside
