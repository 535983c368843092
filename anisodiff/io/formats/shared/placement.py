"""Between an affine, and the axes and origin that NRRD and MetaImage give in one to four axes."""

from pathlib import Path

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import is_sheared, spans_space
from anisodiff.io import limits
from anisodiff.io.formats.shared.voxels import AGAIN

# What turns coordinates in each system into RAS, and back.
LPS, RAS, LAS = (-1, -1, 1), (1, 1, 1), (-1, 1, 1)

MM_PER_UNIT = {
    "": 1.0, "?": 1.0, "mm": 1.0, "millimeter": 1.0, "millimetre": 1.0, "cm": 10.0, "m": 1e3,
    "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "micrometer": 1e-3, "nm": 1e-6,
}  # fmt: skip

# In mm or seconds: far beyond any scan, and within what every format can hold.
_FARTHEST = 1e12

NO_ORIENTATION = "The header gives no orientation, so left, right and the position are unknown."
# With a qform beside the sform, ITK would open the file and put its voxels in the wrong place.
SHEAR_IN_NIFTI = (
    "ITK, and programs built on it, refuse or misplace such a grid in a NIfTI file: "
    "for them, write NRRD or MetaImage."
)


def affine_of(axes: Affine, origin: Affine, to_ras: Affine) -> Affine:
    """`axes` has a column for each of up to three axes. Those that it lacks are 1 mm long."""
    affine = np.eye(4)
    rows, count = axes.shape
    affine[:3, :count] = 0
    affine[:rows, :count], affine[:rows, 3] = axes, origin
    with np.errstate(all="ignore"):
        if count == 1:
            affine[:3, 1] = np.eye(3)[np.abs(affine[:3, 0]).argmin()]
        if count < 3:
            normal = np.cross(affine[:3, 0], affine[:3, 1]) if rows == 3 else np.eye(3)[2]
            affine[:3, 2] = normal / np.linalg.norm(normal)
        affine[:3, :count] *= to_ras[:, None]
        affine[:3, count:3] *= np.sign(to_ras)[:, None]
        affine[:3, 3] *= to_ras
    return affine


def axis_codes(axes: Affine, forwards: str = "RAS", backwards: str = "LPI") -> str:
    """For each column, the letter of the coordinate that it most nearly runs along."""
    left, letters = np.abs(axes) / np.linalg.norm(axes, axis=0), [""] * 3
    for _ in range(3):
        row, column = divmod(int(left.argmax()), 3)
        letters[column] = (forwards if axes[row, column] > 0 else backwards)[row]
        left[row] = left[:, column] = -1
    return "".join(letters)


def check_affine(affine: Affine, path: Path) -> list[str]:
    """Refuse a grid that cannot be, and return the warnings for one that is odd."""
    is_sane = (np.abs(affine) < _FARTHEST).all() and spans_space(affine)
    if not is_sane or np.linalg.norm(affine[:3, :3], axis=0).min() < 1 / _FARTHEST:
        raise ScanError(
            f"{path}: the header's voxel sizes or orientation are zero, absurd or not numbers. "
            "Convert the scan again."
        )
    return shear_warnings(affine)


def shear_warnings(affine: Affine) -> list[str]:
    kept = "The grid is sheared. It is kept, and filtered as if it were square."
    return [f"{kept} {SHEAR_IN_NIFTI}"] if is_sheared(affine) else []


def time_step(seconds: float) -> float | None:
    """None for what writers put where they have no step."""
    return seconds if 1 / _FARTHEST < seconds < _FARTHEST else None


def without_time(axes: Affine, path: Path) -> tuple[Affine, float]:
    """The spatial part of a 4×4 matrix of axes, and the step along the fourth."""
    if not (np.abs([*axes[3, :3], *axes[:3, 3]]) < 1e-9).all():
        raise ScanError(
            f"{path}: its fourth axis moves in space, so its volumes lie on different grids. "
            "Split it into 3D files."
        )
    return axes[:3, :3], float(axes[3, 3])


def volume_shape(spatial: list[int], beyond: list[int], path: Path) -> tuple[int, ...]:
    """The shape of the array. Axes of one beyond the third are dropped."""
    if min(*spatial, *beyond, 1) < 1:
        raise ScanError(f"{path}: the header is damaged: its dimensions are invalid. {AGAIN}")
    counts = [size for size in beyond if size > 1]
    if len(counts) > 1:
        raise ScanError(
            f"{path}: its shape {limits.format_shape((*spatial, *beyond))} has more than four "
            "dimensions. Split it into 3D or 4D files."
        )
    shape = (*spatial, *[1] * (3 - len(spatial)), *counts)
    limits.check_voxel_count(shape, path)
    return shape
