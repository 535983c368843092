"""From a stack of slices to a volume."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import Affine, BoolArray, FloatArray
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume, is_sheared, spans_space
from anisodiff.io import limits
from anisodiff.io.formats.dicom import geometry, moments, passes, resampling, tables
from anisodiff.io.formats.dicom.instances import Instance, Slice, refusal
from anisodiff.io.formats.dicom.intensities import scale_warnings
from anisodiff.io.formats.dicom.padding import Padding, find_padding
from anisodiff.io.formats.dicom.parsing import quiet
from anisodiff.io.formats.dicom.pixels import Decoder
from anisodiff.io.formats.dicom.stacks import Stack
from anisodiff.io.formats.dicom.weightings import Weighting
from anisodiff.io.formats.shared.placement import SHEAR_IN_NIFTI, shear_warnings
from anisodiff.io.sources import Source
from anisodiff.io.storage import Storage, finite_range, fit
from anisodiff.io.tree import Opener


@dataclass(frozen=True, eq=False, kw_only=True)
class DicomSource(Source):
    """What a volume remembers of its files, to write series that are derived from them."""

    slices: list[list[Slice]]  # as acquired: by position, then by time
    origins: list[tuple[int, ...]]  # the acquired positions behind each slice of the volume
    headers: dict[Instance, bytes]
    weightings: list[Weighting]  # of each volume, in a diffusion series
    is_resampled: bool
    padding: Padding | None
    window: tuple[float, float] | None

    def behind(self, z: int, t: int) -> list[Slice]:
        return [self.slices[position][t] for position in self.origins[z]]


def read(stack: Stack, opener: Opener, *, resample: bool) -> Volume:
    """The stack's rescaled intensities, with x along a row and z along the slice normal."""
    if stack.damaged:
        raise ScanError(refusal(stack.damaged[0], stack.damaged[0].damage))
    if stack.first.is_colour:
        raise ScanError(
            f"{stack.first.entry}: a colour (RGB or palette) image. Use the greyscale series."
        )
    with quiet(), Decoder(opener) as decoder:
        slices, warnings = _joined(stack, resample=resample)
        arrangement = geometry.arrange(slices)
        affine, remarks = _grid(arrangement, resample=resample)
        columns = arrangement.slices
        data, storages, headers = _fill(columns, decoder)
    middle = columns[len(columns) // 2]
    window, (time_step, notes) = middle[0].frame.window, _time_step(middle)
    scales = {piece.frame.scale for piece in slices}
    outside, padding = _padding(data, columns, storages)
    origins: list[tuple[int, ...]] = [(z,) for z in range(data.shape[2])]
    if is_resampled := affine is None:
        fill = finite_range(data)[0] if padding is None else padding.low
        data, outside, affine, origins = resampling.resample(data, outside, fill, arrangement)
    if affine is None or not spans_space(affine):
        raise ScanError(refusal(stack.first, "the positions of its series are invalid"))
    weightings, doubts = tables.volume_weightings(columns)
    notes += doubts + [each.warning for each in {s.frame.reversal for s in slices} if each]
    data = data if data.shape[3] > 1 else data[..., 0]
    source = DicomSource(
        format="dicom",
        storage=storages.pop() if len(storages) == 1 else fit(data),
        shape=data.shape,
        affine=affine,
        sidecars=tables.as_sidecars(weightings, affine),
        slices=columns,
        origins=origins,
        headers=headers,
        weightings=weightings,
        is_resampled=is_resampled,
        padding=padding,
        window=window,
    )
    return Volume(
        data,
        affine,
        source,
        warnings=(*stack.notes, *warnings, *remarks, *notes, *scale_warnings(scales)),
        files=tuple(dict.fromkeys(entry.path for entry in stack.entries)),
        time_step=time_step,
        window=window,
        inside=None if outside is None else streaming.computed(np.logical_not, outside),
        units=slices[0].frame.scale.units or None,
    )


def _joined(stack: Stack, *, resample: bool) -> tuple[list[Slice], list[str]]:
    slices = passes.without_overlaps(stack.slabs) if stack.slabs else stack.slices
    surplus = len(stack.slices) - len(slices)
    if not surplus:
        return stack.slices, []
    if not resample:
        raise ScanError(
            f"{stack.first.entry}: its series is {len(stack.slabs)} slabs that overlap, so some "
            "slices are repeated. Pass --resample to join them."
        )
    return slices, [
        f"Joined {len(stack.slabs)} slabs in the middle of their overlaps, which left out "
        f"{surplus} slice(s)."
    ]


def _grid(arrangement: geometry.Arrangement, *, resample: bool) -> tuple[Affine | None, list[str]]:
    """The affine of the slices as they are, or None if they are to be resampled."""
    try:
        step, warnings = geometry.even_step(arrangement)
    except ScanError:
        if not resample:
            raise
        gaps = np.diff(arrangement.offsets[:, 2])
        return None, [
            f"Slices {gaps.min():.4g} to {gaps.max():.4g} mm apart were interpolated onto an "
            "even grid."
        ]
    affine = arrangement.affine(step)
    tilt = np.degrees(np.arctan2(np.hypot(*step[:2]), step[2]))
    if not is_sheared(affine):
        return affine, warnings
    if not step[:2].any():
        return affine, [*warnings, *shear_warnings(affine)]
    if resample:
        return None, [f"A gantry tilt of {tilt:.1f}° was interpolated onto a square grid."]
    warnings.append(
        f"The slices have a gantry tilt of {tilt:.1f}°. The sheared grid is kept, and filtered as "
        f"if it were square. {SHEAR_IN_NIFTI} Or pass --resample, which removes the shear."
    )
    return affine, warnings


def _fill(
    columns: list[list[Slice]], decoder: Decoder
) -> tuple[FloatArray, set[Storage], dict[Instance, bytes]]:
    """The (x, y, z, t) intensities, the ways in which they were stored, and the headers."""
    first = columns[0][0]
    data = limits.allocate((*first.frame.size, len(columns), len(columns[0])), first)
    targets = defaultdict(list)
    for z, column in enumerate(columns):
        for t, (instance, frame) in enumerate(column):
            out, reversal = data[:, :, z, t].T, frame.reversal
            if reversal and reversal.affects(frame.moment.temporal_position or t + 1):
                out = np.flip(out, reversal.axis)
            targets[instance, frame.index].append((frame, out))
    storages = set()

    def place(instance: Instance, index: int, pixels: NDArray[Any]) -> None:
        for frame, out in streaming.releasing(targets[instance, index]):
            (x, y), (width, height) = frame.corner, frame.size
            dtype = np.dtype(f"{pixels.dtype.kind}{instance.layout['bits_allocated'] // 8}")
            storage = Storage(dtype, frame.scale.slope, frame.scale.intercept)
            storage.decode(pixels[y : y + height, x : x + width], out)
            storages.add(storage)

    instances = dict.fromkeys(instance for instance, _ in targets)
    return data, storages, {each: decoder.read(each, partial(place, each)) for each in instances}


def _time_step(column: list[Slice]) -> tuple[float | None, list[str]]:
    if len(column) == 1:
        return None, []
    frames = [piece.frame for piece in column]
    step, warnings = moments.time_step([f.moment for f in frames], [f.timing for f in frames])
    if any(geometry.are_tied(*pair) for pair in pairwise(frames)):
        warnings.append("Only their content times tell the volumes apart, and give their order.")
    return step, warnings


def _padding(
    data: FloatArray, columns: list[list[Slice]], storages: set[Storage]
) -> tuple[BoolArray | None, Padding | None]:
    def declared(piece: Slice) -> Padding | None:
        stored, scale = piece.instance.padding, piece.frame.scale
        return stored and stored.decoded(scale.slope, scale.intercept)

    paddings = [list(map(declared, column)) for column in columns]
    is_hu = columns[0][0].frame.scale.units == "HU"
    if not is_hu and not any(map(any, paddings)):
        return None, None
    step = max(abs(each.slope) * (each.dtype.kind != "f") for each in storages)
    return find_padding(data, paddings, step, is_hu=is_hu)
