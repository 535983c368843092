"""Scores of one image against a reference on the same grid."""

import math
from collections.abc import Sequence

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.core.errors import ScanError
from anisodiff.evaluation.metrics.edges import best_edges, edge_score
from anisodiff.evaluation.metrics.intensity import psnr, rmse, ssim
from anisodiff.evaluation.metrics.overlap import centreline_overlap, dice
from anisodiff.segmentation.masking import auto_level, segment

__all__ = ["best_edges", "centreline_overlap", "compare", "dice", "psnr", "rmse", "ssim"]


def compare(
    reference: FloatArray,
    other: FloatArray,
    spacing: Sequence[float],
    iso: float | str | None = None,
) -> dict[str, float | None]:
    """All the scores of `other`, ready for JSON: one that is infinite or undefined is None.

    The keys are rmse, psnr, ssim and fom. With `iso` there are also level, dice, volume_ratio,
    components, reference_components and centreline_overlap.
    """
    if reference.shape != other.shape:
        raise ScanError(
            f"Its shape {other.shape} is not the reference's {reference.shape}. "
            "Resample it onto the reference's grid first."
        )
    scores = {
        "rmse": rmse(reference, other),
        "psnr": psnr(reference, other),
        "ssim": ssim(reference, other),
        "fom": edge_score(reference, other, spacing),
    }
    if iso is not None:
        scores |= _mask_scores(reference, other, spacing, iso)
    return {name: score if math.isfinite(score) else None for name, score in scores.items()}


def _mask_scores(
    reference: FloatArray,
    other: FloatArray,
    spacing: Sequence[float],
    iso: float | str,
) -> dict[str, float]:
    """Both images are cut at one level or by one rule, unless one is a mask already."""
    level = iso
    if level == "auto":
        level = auto_level(other if _is_mask(reference) else reference, spacing)
    truth, found = (
        segment(image, spacing, 0.5 if _is_mask(image) else level) for image in (reference, other)
    )
    return {
        "level": math.nan if isinstance(level, str) else float(level),
        "dice": dice(truth.mask, found.mask),
        "volume_ratio": found.voxels / truth.voxels if truth.voxels else math.nan,
        "components": found.components,
        "reference_components": truth.components,
        "centreline_overlap": centreline_overlap(truth.mask, found.mask),
    }


def _is_mask(image: FloatArray) -> bool:
    return bool(np.all((image == 0) | (image == 1)))
