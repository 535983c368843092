"""`anisodiff.segment`"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anisodiff.core.arrays import BoolArray
from anisodiff.core.checks import inside_of, voxel_array, voxel_sizes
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
        inside = inside_of(data.data, mask, data.inside)
    else:
        shape = voxel_array(data).shape
        sizes = voxel_sizes(spacing, min(len(shape), 3), or_three=True)
        volume = Volume(np.asarray(data), np.diag([*(*sizes, max(sizes), max(sizes))[:3], 1.0]))
        inside = inside_of(data, mask)
    found = select(volume, wanted, inside)
    for warning in found.warnings:
        warnings.warn(warning, AnisodiffWarning, stacklevel=2)
    return found.mask if len(shape) >= 3 else found.mask.reshape(shape)


def select(volume: Volume, wanted: Selection, inside: BoolArray | None) -> masking.Segmentation:
    """The mask that the options ask for, for `segment` and for the commands."""
    seeds = locate(wanted.seed_point or (), volume.affine, volume.data.shape)
    return masking.segment(
        volume.data, volume.spacing, wanted.level, wanted.min_size, wanted.largest, inside, seeds
    )
