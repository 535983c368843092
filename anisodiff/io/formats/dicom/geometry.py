"""Placing slices in space from their positions alone."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import Affine
from anisodiff.core.errors import ScanError
from anisodiff.io.formats.dicom.frames import Frame
from anisodiff.io.formats.dicom.instances import Slice
from anisodiff.io.formats.dicom.moments import time_order

Vectors = NDArray[np.float64]

# DICOM's x and y point left and back, NIfTI's right and forward. It is its own inverse.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

# Direction cosines that differ by no more than rounding to three decimals.
_ORIENTATION_TOLERANCE = 1.1e-3
# In mm. Much further out, rounding would swallow the gaps between slices.
_FARTHEST = 1e9

_RESAMPLE = "or pass --resample to interpolate onto an even grid"


@dataclass(frozen=True)
class Arrangement:
    """Slices sorted along their normal. Coordinates are LPS, in mm."""

    slices: list[list[Slice]]  # by position, then by time
    positions: Vectors
    axes: Vectors  # rows: along a row, along a column, the normal
    pixel_spacing: Vectors

    @property
    def offsets(self) -> Vectors:
        """Each slice's offset from the first, along the three axes."""
        offsets: Vectors = (self.positions - self.positions[0]) @ np.linalg.inv(self.axes)
        return offsets

    def affine(self, step: Vectors, origin: Vectors | float = 0.0) -> Affine:
        """Voxel to RAS, given the slice step and the first voxel's offset along the axes."""
        local = np.diag([*self.pixel_spacing, 1.0, 1.0])
        local[:3, 2], local[:3, 3] = step, origin
        placed = np.eye(4)
        placed[:3, :3], placed[:3, 3] = self.axes.T, self.positions[0]
        affine: Affine = LPS_TO_RAS @ placed @ local
        return affine


def arrange(slices: list[Slice]) -> Arrangement:
    """Sort slices by position and time. ScanError unless they are parallel and complete."""
    _check_alike(slices)
    first = slices[0].frame
    if (axes := axes_of(first)) is None:
        raise ScanError(
            f"{slices[0]}: its orientation or pixel spacing is invalid. Export the series again."
        )
    positions = np.array([piece.frame.position for piece in slices])
    groups = by_height(positions @ axes[2], min(first.pixel_spacing))
    for group in groups:
        moved = np.abs(positions[group] - positions[group[0]]).max(axis=1)
        if moved.max() > 0.1 * min(first.pixel_spacing):
            raise ScanError(
                f"{slices[group[0]]} and {slices[group[moved.argmax()]]} lie in one plane at "
                "different positions. Put each stack in its own folder."
            )
    columns = _in_time_order([[slices[index] for index in group] for group in groups])
    places = np.array([column[0].frame.position for column in columns])
    return Arrangement(columns, places, axes, np.array(first.pixel_spacing))


def even_step(arrangement: Arrangement) -> tuple[Vectors, list[str]]:
    """The step between slices along the axes, with warnings. ScanError if there is no one step."""
    offsets, first = arrangement.offsets, arrangement.slices[0][0].frame
    if len(offsets) == 1:
        thickness = first.slice_spacing or first.thickness
        warnings = [] if thickness > 1e-6 else ["The slice has no thickness; 1 mm is assumed."]
        return np.array([0, 0, 1.0 if warnings else thickness]), warnings
    step = offsets[-1] / (len(offsets) - 1)
    error = np.abs(offsets - np.outer(np.arange(len(offsets)), step)).max(axis=0)
    fine, tolerance = tolerances(arrangement.positions, step[2])
    if error[2] > tolerance:
        raise ScanError(_uneven(arrangement))
    if error[:2].max() > max(tolerance, 0.1 * min(first.pixel_spacing)):
        jumps = np.abs(np.diff(offsets, axis=0) - step)[:, :2].max(axis=1)
        raise ScanError(
            f"The slices are shifted unevenly within their plane, most between "
            f"{_pair(arrangement, int(jumps.argmax()))}. Export the series again, {_RESAMPLE}."
        )
    if np.abs(offsets[-1, :2]).max() <= fine:
        step[:2] = 0
    if error[2] > fine:
        return step, [f"Slice positions are up to {error[2]:.2f} mm off an even grid."]
    return step, []


def axes_of(frame: Frame) -> Vectors | None:
    """Rows: along a row, along a column, the normal. None if the frame gives no valid plane."""
    if not frame.is_placed or min(frame.pixel_spacing) < 1e-6:
        return None
    in_plane = np.reshape(frame.orientation, (2, 3))
    if np.abs(in_plane @ in_plane.T - np.eye(2)).max() > 0.02:
        return None
    axes = np.vstack([in_plane, np.cross(*in_plane)])
    unit: Vectors = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    return unit


def by_height(heights: Vectors, pitch: float) -> list[NDArray[np.intp]]:
    """The indices of the slices in each plane, from the lowest plane up."""
    order = np.argsort(heights, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(heights[order]) > min(0.02, 0.1 * pitch)) + 1)


def tolerances(positions: Vectors, step: float) -> tuple[float, float]:
    """How far a slice may lie off an even grid without a warning, and with one."""
    fine = min(max(0.02, 0.01 * step), 0.2 * step)
    # Some exporters keep only one decimal of each position.
    is_coarse = np.abs(positions - positions.round(1)).max() <= 1e-6
    return fine, max(fine, min(0.101, 0.2 * step)) if is_coarse else fine


def have_one_orientation(frames: list[Frame]) -> bool:
    cosines = list(dict.fromkeys(frame.orientation for frame in frames if frame.is_placed))
    return not cosines or np.abs(np.subtract(cosines, cosines[0])).max() <= _ORIENTATION_TOLERANCE


def difference(a: Frame, b: Frame) -> str:
    """What keeps two frames from being slices of one volume, or nothing."""
    if not (a.is_placed and b.is_placed):
        return "positions" if a.is_placed or b.is_placed else ""
    if a.orientation != b.orientation:
        turn = max(abs(x - y) for x, y in zip(a.orientation, b.orientation, strict=True))
        if turn > _ORIENTATION_TOLERANCE:
            return "orientations"
    if a.size != b.size:
        return "image sizes"
    pitches = zip(a.pixel_spacing, b.pixel_spacing, strict=True)
    return "pixel spacings" if any(abs(x - y) > 1e-3 * abs(x) for x, y in pitches) else ""


def are_tied(a: Frame, b: Frame) -> bool:
    """Whether nothing but their content times can put two images of one position in order."""
    return (a.moment, a.weighting) == (b.moment, b.weighting)


def _check_alike(slices: list[Slice]) -> None:
    for piece in slices:
        if not piece.frame.is_placed or max(map(abs, piece.frame.position)) > _FARTHEST:
            raise ScanError(
                f"{piece}: it has no valid position, orientation or pixel spacing, so it cannot "
                "be placed in a volume. Use the original cross-sectional series."
            )
        if unlike := difference(slices[0].frame, piece.frame):
            raise ScanError(
                f"{slices[0]} and {piece} have different {unlike}, so they do not form one "
                "volume. Put each stack in its own folder."
            )


def _in_time_order(columns: list[list[Slice]]) -> list[list[Slice]]:
    fullest, emptiest = max(columns, key=len), min(columns, key=len)
    if len(fullest) != len(emptiest):
        raise ScanError(
            f"Slices are missing or repeated: there are {len(fullest)} at the position of "
            f"{fullest[-1]} and {len(emptiest)} at that of {emptiest[0]}. "
            "Export the whole series again, or remove the incomplete volume."
        )
    for column in columns:
        frames = [piece.frame for piece in column]
        order = time_order([each.moment for each in frames], [each.timing for each in frames])
        column[:] = [column[index] for index in order]
        for earlier, later in pairwise(column):
            times = {earlier.frame.timing.content, later.frame.timing.content}
            if are_tied(earlier.frame, later.frame) and (len(times) == 1 or 0 in times):
                raise ScanError(
                    f"{earlier} and {later} are different images of one position, with no time "
                    "or number to order them by. Put each stack in its own folder."
                )
    return [_matched(column, columns[0]) for column in columns]


def _matched(column: list[Slice], model: list[Slice]) -> list[Slice]:
    """`column` with its diffusion weightings in the order of `model`, if it has the same."""
    wanted = [piece.frame.weighting for piece in model]
    if Counter(wanted) != Counter(piece.frame.weighting for piece in column):
        return column
    waiting = {key: iter([p for p in column if p.frame.weighting == key]) for key in set(wanted)}
    return [next(waiting[key]) for key in wanted]


def _uneven(arrangement: Arrangement) -> str:
    gaps = np.diff(arrangement.offsets[:, 2])
    usual = np.quantile(gaps, 0.5, method="lower")
    worst = int(np.abs(gaps - usual).argmax())
    ratio = gaps[worst] / usual
    is_hole = ratio > 1.5 and abs(ratio - round(ratio)) < 0.1
    return (
        f"{'A slice is missing, or the' if is_hole else 'The'} slice spacing is uneven: "
        f"the gap between {_pair(arrangement, worst)} is {gaps[worst]:.4g} mm, against "
        f"{usual:.4g} mm elsewhere. Export the whole series again, {_RESAMPLE}."
    )


def _pair(arrangement: Arrangement, index: int) -> str:
    return f"{arrangement.slices[index][0]} and {arrangement.slices[index + 1][0]}"
