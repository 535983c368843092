"""The gradient table of a diffusion series, from the weightings of its slices."""

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.io.formats.dicom.geometry import LPS_TO_RAS
from anisodiff.io.formats.dicom.instances import Slice
from anisodiff.io.formats.dicom.weightings import NO_DIRECTION, Weighting
from anisodiff.io.sidecars import gradients
from anisodiff.io.sources import Sidecars

# Other components, such as an ADC map, repeat a b-value of the images that they were fitted to.
_ACQUIRED = ("magnitude", "phase", "real", "imaginary")
# The slices of one volume differ a little, by their imaging gradients: under 5% in b, and 5°.
_SAME_B, _SAME_COSINE = 0.05, 0.996


def volume_weightings(columns: list[list[Slice]]) -> tuple[list[Weighting], list[str]]:
    """One for each volume, or none, and warnings. `columns` are by position, then by time."""
    stated = [[piece.frame.weighting for piece in column] for column in columns]
    if not any(map(any, stated)) or columns[0][0].frame.component not in _ACQUIRED:
        return [], []
    # Scanners may say nothing of a volume that has no weighting.
    lowest, *others = ([each or Weighting(0.0, NO_DIRECTION) for each in row] for row in stated)
    if not all(all(map(_agree, lowest, row)) for row in others):
        return [], [
            "The slices of one volume differ in their diffusion weighting, so there is no "
            "gradient table. Export the series again."
        ]
    warnings = []
    if len(lowest) > 1 and not all(each.direction for each in lowest):
        warnings.append(
            "The headers give b-values but not every gradient direction, as happens when "
            "private elements are removed. There is no .bvec."
        )
    if any(each.is_inferred for each in lowest):
        warnings.append(
            "GE's gradient directions are read as dcm2niix reads them, which is well tested only "
            "for axial slices with the phase encoded along the columns. Check them by a tensor fit."
        )
    return lowest, warnings


def as_sidecars(weightings: list[Weighting], affine: Affine) -> Sidecars:
    """A .bval, and a .bvec for the grid `affine` if every direction is known."""
    if not weightings:
        return Sidecars()
    tables = {".bval": gradients.to_text(np.array([[each.b for each in weightings]]))}
    if all(each.direction for each in weightings):
        in_ras = LPS_TO_RAS[:3, :3] @ np.transpose([each.direction for each in weightings])
        tables[".bvec"] = gradients.to_text(gradients.unit(gradients.from_world(in_ras, affine)))
    return Sidecars(tables=tables, is_from_header=True)


def _agree(a: Weighting, b: Weighting) -> bool:
    highest = max(a.b, b.b)
    if highest <= gradients.UNWEIGHTED or a == b:
        return True
    if abs(a.b - b.b) > _SAME_B * highest or len(a.direction) != len(b.direction):
        return False
    return a.direction == b.direction or abs(np.dot(a.direction, b.direction)) > _SAME_COSINE
