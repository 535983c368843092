"""Whitaker and Xue's modified curvature diffusion equation."""

import math
from dataclasses import dataclass
from functools import partial

from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Operators
from anisodiff.core.arrays import Spacing
from anisodiff.methods.method import Method, Scheme, Source, Step, Threshold
from anisodiff.methods.request import Request
from anisodiff.methods.shared import edge_strength, options
from anisodiff.methods.shared.conductance import as_in_itk, by_conductance
from anisodiff.methods.shared.diffusivities import DIFFUSIVITIES

_G = DIFFUSIVITIES["exp"].g


def modified_curvature(*, k: float, dt: float) -> Scheme:
    def stepper(ops: Operators, _source: Source) -> Step:
        return lambda u, out, _index: ops.curvature_step(u, _G, k, dt, out)

    return Scheme(stepper)


def itk_curvature(*, conductance: float, dt: float) -> Scheme:
    def move(ops: Operators, u: Field, k: float, out: Field) -> None:
        ops.curvature_step(u, _G, k, dt, out)

    return by_conductance(move, conductance)


def _steepest(spacing: Spacing) -> float:
    """The upwind gradient at a voxel that stands 1 above all its neighbours."""
    return math.sqrt(2 * sum(1 / h**2 for h in spacing))


def _stable_step(spacing: Spacing) -> float:
    """Up to here no voxel moves past its neighbours, since each flux is at most 1."""
    return 1 / (2 * sum(1 / h for h in spacing) * _steepest(spacing))


def _stable_itk_step(spacing: Spacing) -> float:
    return 1 / (2 * len(spacing) * _steepest(spacing))


@dataclass(frozen=True, kw_only=True)
class ModifiedCurvature(Request):
    """The curvature anisotropic diffusion of ITK and Slicer.

    u_t = |∇u|·div(g(|∇u|)·∇u/|∇u|) with g = exp(−|∇u|²/k²), by Whitaker and Xue (2001). With
    ITK's conductance, time step and iterations it gives ITK's result. It does not keep the mean.
    """

    name = "mcde"
    example = "anisodiff mcde t1.nii.gz --conductance 3 --dt 0.0625 -n 5"
    is_main = False
    takes_series = True

    stop: str = options.stop()
    k: float | str | None = options.k()
    quantile: float = options.quantile()
    conductance: float | None = options.conductance()

    def __post_init__(self) -> None:
        super().__post_init__()
        options.check_one_threshold(self.k, self.conductance)

    def method(self) -> Method:
        own = Method(
            modified_curvature,
            Threshold(partial(edge_strength.at_faces, transverse=True), 2.0),
            search_space={"k": 1.3},
            stable_step=_stable_step,
        )
        if self.conductance is None:
            return own
        return as_in_itk(own, itk_curvature, _stable_itk_step, self.conductance)
