"""Synthetic scans whose truth is known."""

import math
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from anisodiff.core.arrays import Affine, FloatArray
from anisodiff.core.errors import ParameterError
from anisodiff.evaluation.phantoms.painting import Scene, Shape

__all__ = ["DEFAULT_NOISE", "NAMES", "Phantom", "make"]

# Each name is a module with a `draw` function, imported on use because some need scipy.
DEFAULT_NOISE = {"tori": math.sqrt(300), "vessels": 20.0, "head": 25.0, "shapes": 25.0}
NAMES = tuple(DEFAULT_NOISE)
_SHORTEST_AXIS = 8


@dataclass(frozen=True, kw_only=True)
class Phantom(Scene):
    """A synthetic scan, on axes x, y, z that point right, forward and up."""

    noisy: FloatArray
    noise: float

    @property
    def affine(self) -> Affine:
        """Voxel indices to RAS millimetres, with the origin at the centre of the volume."""
        affine = np.diag([*self.spacing, 1.0])
        affine[:3, 3] = (1 - np.array(self.clean.shape)) / 2 * self.spacing
        return affine


def make(
    name: str,
    *,
    noise: float | None = None,
    rician: bool = False,
    seed: int = 0,
    shape: Shape | None = None,
    tilt: float = 0.0,
) -> Phantom:
    """Make the phantom called `name`, one of `NAMES`.

    `noise` is a standard deviation, by default the phantom's own; with `rician` it is that of
    each channel of a complex signal. `seed` changes the noise and nothing else. `shape` is the
    number of voxels. `tilt` turns the tori off the grid, by degrees about x and then about y.

    >>> make("tori", tilt=30).noisy.shape
    (64, 64, 64)
    """
    if name not in NAMES:
        raise ParameterError(f"There is no phantom {name!r}. Choose from {', '.join(NAMES)}.")
    sigma = DEFAULT_NOISE[name] if noise is None else float(noise)
    if not 0 <= sigma < 1e30:
        raise ParameterError(f"The noise must be a finite number, zero or more, not {noise}.")
    if seed < 0:
        raise ParameterError(f"The seed must be zero or more, not {seed}.")
    scene = _draw(name, shape, tilt)
    clean = np.asfortranarray(scene.clean, dtype=np.float32)
    noisy = _add_noise(clean, sigma, rician, seed)
    return Phantom(**vars(replace(scene, clean=clean)), noisy=noisy, noise=sigma)


def _draw(name: str, shape: Shape | None, tilt: float) -> Scene:
    options: dict[str, object] = {}
    if shape is not None:
        flat = name == "shapes"
        long_axes = shape[:2] if flat else shape
        if len(shape) != 3 or min(long_axes) < _SHORTEST_AXIS or (flat and shape[2] != 1):
            form = "(x, y, 1)" if flat else "(x, y, z)"
            raise ParameterError(
                f"The shape of {name} is {form} with sizes from {_SHORTEST_AXIS}, not {shape}."
            )
        options["shape"] = tuple(shape)
    if tilt:
        if name != "tori" or not math.isfinite(tilt):
            raise ParameterError("Only the tori take a tilt, as a finite number of degrees.")
        options["tilt"] = tilt
    scene: Scene = import_module(f"{__name__}.{name}").draw(**options)
    return scene


def _add_noise(clean: FloatArray, sigma: float, rician: bool, seed: int) -> FloatArray:
    generator = np.random.default_rng(seed)

    def channel() -> FloatArray:
        return generator.standard_normal(clean.shape[::-1], np.float32).T * np.float32(sigma)

    real = clean + channel()
    return np.hypot(real, channel()) if rician else real
