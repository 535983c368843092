"""A slice's diffusion weighting, from the standard's elements or from a vendor's own."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anisodiff.io.formats.dicom import vendors
from anisodiff.io.formats.dicom.attributes import Attributes, Numbers, as_numbers
from anisodiff.io.sidecars.gradients import UNWEIGHTED

NO_DIRECTION = (0.0, 0.0, 0.0)

# A stated direction is a unit vector or shorter. Older Siemens software puts -1.0001 three
# times where it has none.
_LONGEST_DIRECTION = 1.5
# In s/mm², far above any scanner's reach. More is a placeholder.
_HIGHEST_B = 1e7
# GE adds this to the b-value in some releases.
_GE_BIAS = 10**9
# GE's kinds of diffusion image: unweighted, combined from the directions, one of a tensor scan.
_GE_UNWEIGHTED, _GE_COMBINED, _GE_TENSOR = 14, 15, 16
# GE makes its lower shells by shortening the direction. A length above this is 1, rounded.
_GE_FULL_LENGTH = 0.97
# In s/mm². The b-value of such a shell is rounded to this, as dcm2niix does.
_GE_B_STEP = 5
# The signs of GE's frequency, phase and slice axes in a sagittal, a coronal and an axial slice.
# They are those of dicm2nii and dcm2niix, along a row, up a column and along the normal.
_GE_SIGNS = ((1, -1, -1), (-1, -1, 1), (-1, 1, 1))


class Weighting(NamedTuple):
    """`b` is in s/mm². `direction` is a unit vector in LPS, zeros if none, and empty if unknown.

    It `is_inferred` if it rests on a convention that no one has confirmed for such a slice.
    """

    b: float
    direction: Numbers
    is_inferred: bool = False

    @property
    def is_trace(self) -> bool:
        """Whether the scanner computed the image as a mean over the directions."""
        return self.b > UNWEIGHTED and self.direction == NO_DIRECTION


def read_weighting(found: Attributes) -> Weighting | None:
    """None unless the header says that this is a diffusion image. Many give any image b = 0."""
    if found.text("Modality") != "MR":
        return None
    stated = _ge(found) or _united_imaging(found) or _in_patient_axes(found)
    if stated is None or not 0 <= stated.b < _HIGHEST_B:
        return None
    if stated.b == 0:
        return Weighting(0.0, NO_DIRECTION) if _is_named_diffusion(found) else None
    length = math.hypot(*stated.direction)
    if len(stated.direction) != 3 or length > _LONGEST_DIRECTION:
        return Weighting(stated.b, () if stated.b > UNWEIGHTED else NO_DIRECTION)
    direction = tuple(each / length + 0.0 for each in stated.direction) if length else NO_DIRECTION
    return stated._replace(direction=direction)


def is_ge_diffusion(found: Attributes) -> bool:
    kind = found.private_numbers(vendors.GE_VASCULAR_KIND)[:1]
    return kind in ((_GE_UNWEIGHTED,), (_GE_COMBINED,), (_GE_TENSOR,))


def _is_named_diffusion(found: Attributes) -> bool:
    terms = found.values("FrameType", "ImageType") + found.values("AcquisitionContrast")
    return "DIFFUSION" in terms or is_ge_diffusion(found)


def _in_patient_axes(found: Attributes) -> Weighting | None:
    """The standard, Siemens and Philips all give the direction in LPS."""
    value = (
        found.numbers("DiffusionBValue")
        or found.private_numbers(vendors.SIEMENS_B_VALUE)
        or found.private_numbers(vendors.PHILIPS_B_VALUE)
        or _from_csa(found, "B_value")
    )
    if not value:
        return None
    kinds = (
        found.values("DiffusionDirectionality")
        + found.private(vendors.SIEMENS_DIRECTIONALITY)
        + found.private(vendors.PHILIPS_DIRECTIONALITY)
    )
    if not value[0] or "ISOTROPIC" in kinds or "I" in kinds:
        return Weighting(value[0], NO_DIRECTION)
    standard_matrix = (f"DiffusionBValue{pair}" for pair in ("XX", "XY", "XZ", "YY", "YZ", "ZZ"))
    direction = (
        found.numbers("DiffusionGradientOrientation")
        or found.private_numbers(vendors.SIEMENS_DIRECTION)
        or found.private_numbers(*vendors.PHILIPS_DIRECTION)
        or _from_csa(found, "DiffusionGradientDirection")
        or _main_axis(sum(map(found.numbers, standard_matrix), ()))
        or _main_axis(found.private_numbers(vendors.SIEMENS_B_MATRIX))
    )
    is_trace = not direction and "TRACEW" in found.values("FrameType", "ImageType")
    return Weighting(value[0], NO_DIRECTION if is_trace else direction)


def _from_csa(found: Attributes, name: str) -> Numbers:
    """Siemens's packed header is slow to parse, so only that of a diffusion image is."""
    if not (_is_named_diffusion(found) or "_b" in found.text("SequenceName")):
        return ()
    from nibabel.nicom import csareader

    try:
        return as_numbers(csareader.get_csa_header(found.dataset)["tags"][name]["items"])
    except Exception:  # absent, or malformed, for which nibabel has no one error
        return ()


def _main_axis(matrix: Numbers) -> Numbers:
    """Of a b-matrix, given as its upper triangle. The matrix does not tell the sign."""
    if len(matrix) != 6 or not any(matrix):
        return ()
    symmetric = np.take(matrix, [[0, 1, 2], [1, 3, 4], [2, 4, 5]])
    axis = np.linalg.eigh(symmetric).eigenvectors[:, -1]
    return tuple((axis * np.sign(axis[np.abs(axis).argmax()])).tolist())


def _ge(found: Attributes) -> Weighting | None:
    """GE states the highest b-value for every volume, and the direction in the sequence's axes."""
    private, standard = found.private_numbers(vendors.GE_B_VALUE), found.numbers("DiffusionBValue")
    logical = found.private_numbers(*vendors.GE_DIRECTION)
    if not (private or (standard and logical)):
        return None
    # Other sequences put values of their own in these elements.
    sequence = found.values("ScanningSequence")
    if sequence and "EP" not in sequence and not (standard or is_ge_diffusion(found)):
        return None
    b = (private[0] % _GE_BIAS if private else 0) or next(iter(standard), 0)
    if any(in_patient := found.numbers("DiffusionGradientOrientation")):
        return Weighting(b, in_patient)
    kind = next(iter(found.private_numbers(vendors.GE_VASCULAR_KIND)), 0)
    if len(logical) != 3:
        return Weighting(0 if kind == _GE_UNWEIGHTED else b, ())
    if not (length := math.hypot(*logical)):
        has_directions = any(found.private_numbers(vendors.GE_DIRECTION_COUNT))
        is_unweighted = kind in (_GE_UNWEIGHTED, _GE_TENSOR) if kind else has_directions
        return Weighting(0 if is_unweighted else b, NO_DIRECTION)
    if b and length < _GE_FULL_LENGTH:
        b = max(math.floor(b * length**2 / _GE_B_STEP + 0.5), 1) * _GE_B_STEP
    axes, phase = _slice_axes(found), found.text("InPlanePhaseEncodingDirection")
    if axes is None or phase not in ("ROW", "COL", "COLUMN"):
        return Weighting(b, ())
    plane = int(np.abs(axes[2]).argmax())
    along, up, through = np.multiply(logical, _GE_SIGNS[plane])
    if phase == "ROW":
        along, up = -up, along
    direction = tuple(((along, -up, through) @ axes).tolist())
    return Weighting(b, direction, is_inferred=phase == "ROW" or plane != 2)


def _united_imaging(found: Attributes) -> Weighting | None:
    """Its direction is in the slice's axes. What it puts in the standard's element is not LPS."""
    value = found.private_numbers(vendors.UIH_B_VALUE)
    if not value and not found.text("Manufacturer").startswith("UIH"):
        return None
    if not (value := value or found.numbers("DiffusionBValue")):
        return None
    local, axes = found.private_numbers(vendors.UIH_DIRECTION), _slice_axes(found)
    if axes is None or len(local) != 3:
        return Weighting(value[0], ())
    return Weighting(value[0], tuple((local @ axes).tolist()))


def _slice_axes(found: Attributes) -> NDArray[np.float64] | None:
    """Rows: along a row, down a column, the normal."""
    cosines = found.numbers("ImageOrientationPatient")
    if len(cosines) != 6:
        return None
    return np.array([cosines[:3], cosines[3:], np.cross(cosines[:3], cosines[3:])])
