"""A scan in memory: its voxels, where they lie, and what they were read from."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from anisodiff.core.arrays import Affine, BoolArray, FloatArray
from anisodiff.core.checks import voxel_array
from anisodiff.core.errors import ParameterError


@dataclass(frozen=True, eq=False)
class Volume:
    """Voxels on a regular grid in patient space.

    Attributes
    ----------
    data
        Writable float32 in Fortran order, with the axes (x, y, z) or (x, y, z, t). A single
        slice is (x, y, 1). Any other real array is converted.
    affine
        The 4×4 matrix from voxel indices to RAS coordinates in mm.
    source
        What the reader kept of the header, for the writers.
    slice_axis
        The axis along which the acquired slices are stacked.
    warnings
        What the reader found odd. They hold no patient data.
    files
        The files that were read.
    time_step
        Seconds between the volumes of a 4D scan, where known.
    window
        The lowest and highest intensity of the header's display window, if it has one.
    inside
        Booleans on the axes (x, y, z), false where the scan is only padding, as around the
        circle of a CT. None if there is no padding.
    units
        The units of the intensities as the header names them, such as `HU` or `mm2/s`.
    phase
        That of a file with complex voxels, in radians. `data` is then their magnitude.
    """

    data: FloatArray = field(repr=False)
    affine: Affine
    source: object = field(default=None, repr=False)
    slice_axis: int = 2
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = field(default=(), repr=False)
    time_step: float | None = None
    window: tuple[float, float] | None = None
    inside: BoolArray | None = field(default=None, repr=False)
    units: str | None = None
    phase: FloatArray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        affine = np.array(self.affine, dtype=np.float64)
        if affine.shape != (4, 4) or not spans_space(affine):
            raise ParameterError("The affine must be a finite, invertible 4×4 matrix.")
        object.__setattr__(self, "affine", affine)
        object.__setattr__(self, "data", _as_voxels(self.data))
        if self.inside is not None:
            inside = np.asfortranarray(self.inside, dtype=bool)
            if inside.shape != self.data.shape[:3]:
                raise ParameterError(
                    f"inside has the shape {inside.shape}, and the grid {self.data.shape[:3]}."
                )
            object.__setattr__(self, "inside", inside)

    @property
    def spacing(self) -> tuple[float, float, float]:
        """The distance in mm between neighbouring voxels along x, y and z."""
        x, y, z = np.linalg.norm(self.affine[:3, :3], axis=0)
        return float(x), float(y), float(z)

    def with_data(self, array: ArrayLike) -> Self:
        """The same grid and header with other voxels, in any number of volumes, and no phase."""
        data = _as_voxels(array)
        if data.shape[:3] != self.data.shape[:3]:
            raise ParameterError(
                f"An array of shape {data.shape} does not fit the grid {self.data.shape[:3]}."
            )
        return replace(self, data=data, phase=None)


def spans_space(affine: Affine) -> bool:
    """Whether an affine is finite and its three axes point three different ways."""
    if not (np.abs(affine) < 1e30).all():
        return False
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    return bool((lengths > 1e-30).all() and abs(np.linalg.det(affine[:3, :3] / lengths)) > 1e-4)


def is_sheared(affine: Affine) -> bool:
    """Whether the axes are off right angles by more than rounded headers explain (0.06°)."""
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return bool(np.abs(axes.T @ axes - np.eye(3)).max() > 1e-3)


def _as_voxels(array: ArrayLike) -> FloatArray:
    values = voxel_array(array)
    if values.ndim < 3:
        values = values.reshape(values.shape + (1,) * (3 - values.ndim))
    return np.require(values, np.float32, ["F_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
