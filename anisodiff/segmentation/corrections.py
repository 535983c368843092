"""The user's points and box, placed on a scan's grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import Affine, BoolArray
from anisodiff.core.errors import ScanError
from anisodiff.segmentation.seeds import Seed
from anisodiff.segmentation.selection import Selection

_FROM_LPS = np.array([-1.0, -1.0, 1.0])
_ROUNDING = 1e-4  # mm by which a voxel's centre may miss the box, as headers round positions


@dataclass(frozen=True)
class Bounds:
    """A box along the patient's axes. `corners` are its lowest and its highest, in RAS mm."""

    corners: NDArray[np.float64]
    affine: Affine

    @classmethod
    def between(cls, corners: ArrayLike, affine: Affine) -> "Bounds":
        return cls(np.sort(np.reshape(corners, (2, 3)), axis=0), affine)

    def holds(self, points: NDArray[np.float64]) -> BoolArray:
        low, high = self.corners
        found: BoolArray = ((points >= low - _ROUNDING) & (points <= high + _ROUNDING)).all(axis=-1)
        return found

    def clear_outside(self, mask: BoolArray) -> None:
        """The mask's axes are (z, y, x)."""
        for z, plane in enumerate(streaming.releasing(mask)):
            y, x = np.nonzero(plane)
            points = np.column_stack([x, y, np.full_like(x, z)]) @ self.affine[:3, :3].T
            plane[y, x] = self.holds(points + self.affine[:3, 3])


@dataclass(frozen=True)
class Corrections:
    seeds: Sequence[Seed] = ()
    excluded: Sequence[Seed] = ()
    box: Bounds | None = None


def locate(wanted: Selection, affine: Affine, shape: Sequence[int]) -> Corrections:
    """A point or a box that lies outside the scan is an error."""
    box = None if wanted.box is None else _box(wanted.box, affine, shape)
    seeds = [_seed("--seed-point", point, affine, shape) for point in wanted.seed_point or ()]
    for seed, point in zip(seeds, wanted.seed_point or (), strict=True):
        if box is not None and not box.holds(np.array(point)):
            raise ScanError(f"{seed.name} is outside the --box. Move one, or leave one out.")
    excluded = [_seed("--exclude-point", at, affine, shape) for at in wanted.exclude_point or ()]
    return Corrections(seeds, excluded, box)


def _seed(flag: str, point: Sequence[float], affine: Affine, shape: Sequence[int]) -> Seed:
    def place(point: Sequence[float]) -> tuple[float, ...] | None:
        voxel = np.linalg.solve(affine, [*point, 1])[:3]
        is_within = (np.abs(voxel - np.subtract(shape[:3], 1) / 2) <= np.divide(shape[:3], 2)).all()
        return tuple(voxel.tolist()) if is_within else None

    if (voxel := place(point)) is None:
        mirrored = place((point * _FROM_LPS).tolist()) is not None
        advice = " If the point is in DICOM's LPS, negate its first two numbers." * mirrored
        raise _outside(_as_typed(flag, point), affine, shape, advice)
    return Seed(_as_typed(flag, point), voxel)


def _box(corners: Sequence[float], affine: Affine, shape: Sequence[int]) -> Bounds:
    def meets_scan(box: Bounds) -> bool:
        low, high = _extent(affine, shape)
        return bool(((box.corners[0] < high) & (box.corners[1] > low)).all())

    if not meets_scan(box := Bounds.between(corners, affine)):
        mirrored = meets_scan(Bounds.between(box.corners * _FROM_LPS, affine))
        advice = " If it is in DICOM's LPS, negate each corner's first two numbers." * mirrored
        raise _outside(_as_typed("--box", corners), affine, shape, advice)
    return box


def _as_typed(flag: str, numbers: Sequence[float]) -> str:
    return f"{flag} " + ",".join(f"{value:g}" for value in numbers)


def _extent(affine: Affine, shape: Sequence[int]) -> NDArray[np.float64]:
    """The lowest and the highest RAS coordinates in the scan."""
    centre = affine[:3, :3] @ (np.subtract(shape[:3], 1) / 2) + affine[:3, 3]
    half = np.abs(affine[:3, :3]) @ np.divide(shape[:3], 2)
    return np.array([centre - half, centre + half])


def _outside(name: str, affine: Affine, shape: Sequence[int], advice: str) -> ScanError:
    ends = zip("RAS", *_extent(affine, shape), strict=True)
    spans = ", ".join(f"{axis} {low:.1f} to {high:.1f}" for axis, low, high in ends)
    return ScanError(f"{name} is outside the scan, which spans {spans} mm.{advice}")
