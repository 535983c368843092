"""What the calibrated units of CT say about air, soft tissue and contrast."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.segmentation.tiles import dilated, eroded, in_voxels

SKIN = -400.0  # between fat and the densest lung
SOFT_TISSUE = 40.0
BLOOD = (150.0, 1000.0)  # the range of blood with contrast
ARTERIAL = 250.0  # an angiogram's arteries reach this, and marrow and organs seldom do
COMPACT_BONE = 700.0
BONE_OVER_BLOOD = 1.4  # more than noise and beam hardening add to a lumen
_POOL_RADIUS = 3.0  # mm; the cortex of a vertebra or a rib is thinner than twice this


def is_hounsfield(samples: FloatArray) -> bool:
    """Whether air near -1000, or fat near -100, is a class of its own below the soft tissue.

    The negative values of a subtracted or resampled MR scan only thin out away from zero.
    """
    share = partial(_share, samples)
    has_air = share(-1100, -750) > max(0.002, share(-600, -250))
    has_fat = share(-125, -75) > max(0.02, 1.2 * share(-60, -10), 4 * share(-250, -200))
    return (has_air or has_fat) and share(-10, 200) > max(0.02, share(-600, -390))


def is_mostly_blood(samples: FloatArray) -> bool:
    """Whether a crop of a CT angiogram is so tight that it holds contrast, but no air or fat.

    An MR scan has no values well below zero, or else it has its air at zero.
    """
    share = partial(_share, samples)
    has_soft_tissue = share(10, 200) > max(0.05, 2 * share(-10, 10))
    return has_soft_tissue and share(ARTERIAL, COMPACT_BONE) > 0.25 and share(-200, -20) > 0.002


def _share(samples: FloatArray, low: float, high: float) -> float:
    return np.count_nonzero((samples >= low) & (samples < high)) / max(samples.size, 1)


def bone_level(blood: float) -> float:
    """The value above which a voxel is bone, calcium or metal, and not this blood."""
    return max(COMPACT_BONE, BONE_OVER_BLOOD * blood)


def blood_level(samples: FloatArray, spacing: Sequence[float]) -> float | None:
    """The usual value of the thick, even regions in the range of contrast, if there are any."""
    radii = in_voxels(_POOL_RADIUS, spacing)
    low, high = eroded(samples, radii), dilated(samples, radii)
    even = (low > BLOOD[0]) & (samples < BLOOD[1]) & (low > 0.65 * high)
    if np.count_nonzero(even) <= 1e-4 * np.count_nonzero(samples > SKIN):
        return None
    # An enhancing organ is even too, but it is not as bright as its arteries.
    return float(np.quantile(samples[even], 0.75))
