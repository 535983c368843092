"""Finding the pixels that only fill a slice up to a rectangle, as around a CT's circle."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.io.formats.dicom.attributes import Attributes
from anisodiff.io.padding import padding_value


class Padding(NamedTuple):
    """The intensities, from `low` to `high`, that stand for padding."""

    low: float
    high: float

    def covers(self, data: FloatArray) -> BoolArray:
        return (data >= self.low) & (data <= self.high)

    def decoded(self, slope: float, intercept: float) -> "Padding":
        """From stored numbers to intensities, rounded as the pixels are."""
        with np.errstate(over="ignore"):
            ends = (np.array(self) * slope + intercept).astype(np.float32)
        return Padding(*sorted(ends.tolist()))


def declared_padding(dataset: Dataset, layout: dict[str, Any], keyword: str) -> Padding | None:
    """The stored numbers that the header declares for the pixel element `keyword`."""
    prefix = keyword.removesuffix("PixelData")
    if f"{prefix}PixelPaddingValue" not in dataset:
        return None
    found = Attributes(dataset)
    ends = found.values(f"{prefix}PixelPaddingValue")[:1]
    ends += found.values(f"{prefix}PixelPaddingRangeLimit")[: len(ends)]
    ends = [int.from_bytes(end[:2], "little") if isinstance(end, bytes) else end for end in ends]
    if not ends or not all(isinstance(end, int | float) and end == end for end in ends):
        return None
    if not prefix and layout["bits_stored"] <= 16:
        # Exporters mix up the signed and the unsigned form, so only the bits count.
        span = 2 ** layout["bits_stored"]
        lowest = -span // 2 * layout["pixel_representation"]
        ends = [(end - lowest) % span + lowest for end in ends if _fits(end, span)]
    return Padding(min(ends), max(ends)) if ends else None


def _fits(number: float, span: int) -> bool:
    """Whether `span` values, signed or not, can hold a number of 16 bits."""
    return -span // 2 <= number < span or number >= 2**16 - span // 2


def find_padding(
    data: FloatArray, declared: Sequence[Sequence[Padding | None]], step: float, *, is_hu: bool
) -> tuple[BoolArray | None, Padding | None]:
    """Where any volume of (x, y, z, t) is padded, and with what.

    `declared` is by slice and volume, and `step` is the least difference between intensities.
    """
    outside = scratch.zeros(data.shape[:3], bool, "F")
    used: list[Padding] = []
    for z, t in streaming.releasing(np.ndindex(data.shape[2:])):
        plane = data[:, :, z, t]
        for padding in filter(None, (declared[z][t], _undeclared(plane) if is_hu else None)):
            if (found := padding.covers(plane)).any():
                outside[:, :, z] |= _without_tissue(found, plane, padding, step)
                used.append(padding)
                break
    if not used or not streaming.holds_any(outside):
        return None, None
    return outside, max(set(used), key=used.count)


def _undeclared(plane: FloatArray) -> Padding | None:
    """Anonymisers and converters often drop the attribute, and keep the pixels."""
    value = padding_value(plane)
    return None if value is None else Padding(value, value)


def _without_tissue(
    found: BoolArray, plane: FloatArray, padding: Padding, step: float
) -> BoolArray:
    """Against the standard, some files declare a value that tissue has too, such as 0.

    Then only what reaches the slice's edge is padding.
    """
    rest = plane[~found]
    if (rest > padding.high + 1.5 * step).all() or (rest < padding.low - 1.5 * step).all():
        return found
    from scipy import ndimage

    regions, count = ndimage.label(found)
    at_edge = np.zeros(count + 1, bool)
    at_edge[regions[[0, -1]]] = at_edge[regions[:, [0, -1]]] = True
    reaching: BoolArray = at_edge[regions]
    return found & reaching
