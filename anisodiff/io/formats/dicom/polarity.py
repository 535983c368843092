"""GE's sequence epi_pepolar, which stores some volumes mirrored under an unchanged position.

It reverses the polarity of the phase encoding, and does not turn the image back.
"""

from typing import NamedTuple

from anisodiff.io.formats.dicom import vendors
from anisodiff.io.formats.dicom.attributes import Attributes

# For each of the sequence's modes: whether the even volumes are reversed, and the odd ones.
_MODES = {1: (True, True), 2: (False, True), 3: (True, False)}


class Reversal(NamedTuple):
    """`axis` is that of the phase encoding, in an array of rows."""

    axis: int
    volumes: tuple[bool, bool]

    def affects(self, number: float) -> bool:
        """Of the volume with this number, counted from 1."""
        return self.volumes[int(number) % 2]

    @property
    def warning(self) -> str:
        start = "GE's epi_pepolar stores volumes of reversed polarity mirrored"
        if all(self.volumes):
            return f"{start}. They were flipped back along the phase encoding."
        return (
            f"{start}. The {'odd' if self.volumes[1] else 'even'} volumes, counted from 1, were "
            "flipped back along the phase encoding. Their distortion is opposite to the others'."
        )


def read_reversal(found: Attributes) -> Reversal | None:
    if not any("epi_pepolar" in str(name) for name in found.private(vendors.GE_SEQUENCE_NAME)):
        return None
    mode = round(next(iter(found.private_numbers(vendors.GE_POLARITY_MODE)), 0))
    axis = int(found.text("InPlanePhaseEncodingDirection") == "ROW")
    return Reversal(axis, _MODES[mode]) if mode in _MODES else None
