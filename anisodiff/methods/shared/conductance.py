"""ITK's way to run a scalar flow: a threshold relative to the gradient, and a time in mm.

Before each step ITK sets k = conductance·√2·G, where G is the root mean square of the image's
gradient. It divides a difference of fluxes by no voxel size, so each axis has its voxel size in mm
as a weight.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Operators
from anisodiff.core.arrays import Spacing
from anisodiff.core.errors import UnstableStepError
from anisodiff.methods.method import Method, Scheme, Source, Step

# Takes the operators, the image, k, and the field to write.
Move = Callable[[Operators, Field, float, Field], None]

# ITK only warns of an unstable step, and its users' settings are often a little past the bound.
OVERSTEP = 2.5
_DIVERGED = 4.0  # G times the finest voxel size, which is under 2 for intensities within ±1


def by_conductance(move: Move, conductance: float, reach: int = 1) -> Scheme:
    """Slices that are filtered apart each have their own threshold."""

    def stepper(ops: Operators, source: Source) -> Step:
        grid, gradient_rms = ops.grid, source.gradient_rms
        assert gradient_rms is not None
        ops.axis_weights = (1.0,) * grid.axes.start + grid.spacing
        thresholds = None if len(grid.axes) == 3 else grid.new()

        def step(u: Field, out: Field, index: int) -> None:
            gradient = gradient_rms.measure(u)
            if gradient.max() * grid.finest > _DIVERGED:
                raise UnstableStepError(f"the filter diverged at step {index}. Give a smaller --dt")
            k = np.clip(conductance * math.sqrt(2) * gradient, 1e-12, 1e12)
            if thresholds is not None:
                thresholds[...] = k[:, None, None]
                ops.level = thresholds
            move(ops, u, k.item() if thresholds is None else 1.0, out)

        return step

    return Scheme(stepper, lambda _: reach, workspace=1, uses_gradient_rms=True)


def as_in_itk(
    method: Method,
    equation: Callable[..., Scheme],
    stable_step: Callable[[Spacing], float],
    conductance: float,
) -> Method:
    """The method with an equation that takes a conductance in place of k."""
    return replace(
        method,
        equation=equation,
        threshold=None,
        start=lambda scales: {**method.start(scales), "conductance": conductance},
        search_space={name: factor for name, factor in method.search_space.items() if name != "k"},
        stable_step=stable_step,
        overstep=OVERSTEP,
    )
