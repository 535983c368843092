"""A problem's noise: what the user gave of it, and the estimate for the rest."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import Spacing
from anisodiff.core.checks import real_array
from anisodiff.core.errors import ParameterError
from anisodiff.core.noise_model import Noise
from anisodiff.core.problem import Problem
from anisodiff.noise.estimator import estimate_noise

_PROBES = 30_000
_LEAST, _MOST = 1e-3, 1e3  # of a map over its median; beyond them nothing changes


def noise_of(problem: Problem, given: ArrayLike | None, rician: bool, coils: float | None) -> Noise:
    """On the caller's axes. `given` is the standard deviation, as a number or as a map."""
    if isinstance(given, str):
        raise ParameterError(f"noise must be a number or an array, not {given!r}")
    view = problem.canonical
    if isinstance(given, float):
        coils = coils or 1.0
    # Slices that are kept apart are no closer than their pixels.
    spacing = (max(view.spacing),) * (3 - len(view.spacing)) + view.spacing
    noise = _estimated(view, spacing, problem.varying, rician, coils)
    noise = replace(
        noise,
        autocorrelation=tuple(noise.autocorrelation[view.axes.index(axis)] for axis in range(3)),
        relative=None if noise.relative is None else view.restored(noise.relative),
    )
    if given is None:
        return noise
    gains = (1.0,) * len(view.channels)
    noise = replace(noise, confidence=1.0, caution=1.0)
    noise = replace(noise, relative=None, spread=(1.0, 1.0), gains=gains)
    noise = replace(noise, sigma=given) if isinstance(given, float) else _mapped(noise, given, view)
    flat = problem.range[0] == problem.range[1] or problem.channels[0].size == 1
    return replace(noise, negligible=noise.sigma == 0 or flat)


def _estimated(
    view: Problem, spacing: Spacing, varying: np.ndarray, rician: bool, coils: float | None
) -> Noise:
    """A constant or empty volume has no noise to read, and is given that of the next."""
    if len(varying) in (0, len(view.channels)):
        return estimate_noise(view.channels, spacing, mask=view.mask, rician=rician, coils=coils)
    mask = None if view.mask is None else _only(view.mask, varying)
    noise = estimate_noise(
        _only(view.channels, varying), spacing, mask=mask, rician=rician, coils=coils
    )
    nearest = np.minimum(np.searchsorted(varying, range(len(view.channels))), len(varying) - 1)
    relative = noise.relative
    if relative is not None and len(relative) > 1:
        relative = relative[nearest]
    return replace(noise, relative=relative, gains=tuple(noise.gains[n] for n in nearest))


def _only(channels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    chosen = scratch.empty_like(channels[: len(wanted)])
    for index, target in zip(wanted, chosen, strict=True):
        streaming.copy(channels[index], target)
    return chosen


def _mapped(noise: Noise, given: ArrayLike, problem: Problem) -> Noise:
    values, shape = real_array(given, "noise map"), problem.shape
    if values.ndim not in (len(shape), len(shape[:3])) or any(
        size not in (1, n) for size, n in zip(values.shape, shape, strict=False)
    ):
        raise ParameterError(f"the noise map has the shape {values.shape}, and the data {shape}")
    values = values[(..., *[None] * (4 - values.ndim))]
    with np.errstate(over="ignore"):
        relative = streaming.copy(values, scratch.empty_like(values, np.float32))
    for box in streaming.parts(relative):
        if (relative[box] < 0).any() or np.isinf(relative[box]).any():
            raise ParameterError("the noise map holds negative or infinite values")
        np.nan_to_num(relative[box], copy=False)  # other tools leave NaN or zero outside their mask
    step = 1 + int((problem.channels[0].size / _PROBES) ** (1 / 3))
    probes = np.s_[:, ::step, ::step, ::step]
    levels = np.broadcast_to(problem.arranged(relative), problem.channels.shape)[probes]
    levels, brightness = streaming.fetched(levels), streaming.fetched(problem.channels[probes][0])
    tissue = np.array((levels > 0).all(axis=0))
    if problem.mask is not None:
        tissue &= streaming.fetched(problem.mask[probes][0])
    if not tissue.any():
        return replace(noise, sigma=0.0)
    tissue[tissue] = brightness[tissue] >= _body_level(brightness[tissue].astype(np.float64))
    levels = levels[:, tissue].astype(np.float64)
    sigma = float(np.median(levels))
    low, high = np.quantile(levels / sigma, [0.02, 0.98]).tolist()
    for box in streaming.parts(relative):
        part = relative[box]
        np.clip(np.divide(part, np.float32(sigma), out=part), _LEAST, _MOST, out=part)
    return replace(
        noise,
        sigma=sigma,
        relative=relative,
        spread=(low, high),
        gains=tuple((np.median(levels, axis=1) / sigma).tolist()),
    )


def _body_level(brightness: np.ndarray) -> float:
    """The brightness that parts the body from the air, or a scan's bright from its dark parts.

    It lies a third of the way from the darkest blocks to the mean of the brighter ones.
    """
    dark, top = np.quantile(brightness, [0.005, 0.97]).tolist()
    values = np.clip(brightness, dark, top)
    bright = values[values >= min(values.mean(), top)].mean()
    return float(min(dark + (bright - dark) / 3, top))
