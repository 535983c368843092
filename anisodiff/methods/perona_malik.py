"""Perona and Malik's scalar diffusion."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from numpy.typing import ArrayLike

from anisodiff.backends.gaussian import radius
from anisodiff.backends.grid import Field
from anisodiff.backends.interface import SCHEMES, Operators
from anisodiff.backends.pointwise import Formula
from anisodiff.core.arrays import Spacing
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import option
from anisodiff.methods.method import Method, Scheme, Source, Step, Threshold
from anisodiff.methods.request import Request
from anisodiff.methods.shared import edge_strength, options
from anisodiff.methods.shared.conductance import as_in_itk, by_conductance
from anisodiff.methods.shared.diffusivities import UserFunction, diffusivity_of
from anisodiff.methods.shared.fidelity import with_fidelity
from anisodiff.methods.shared.point_spread import PointSpread


def perona_malik(
    g: Formula,
    scheme: str,
    *,
    k: float,
    dt: float,
    fidelity: float,
    blur: PointSpread,
    sigma: float | None = None,
) -> Scheme:
    """u_t = div(g(|∇u|)·∇u). With a sigma, g sees the image smoothed at that scale."""

    def stepper(ops: Operators, _source: Source) -> Step:
        if sigma is None:
            return lambda u, out, _index: ops.scalar_step(u, u, g, scheme, k, dt, out)
        guide = ops.grid.new()
        return lambda u, out, _index: ops.scalar_step(
            u, ops.smoothed(u, sigma, guide), g, scheme, k, dt, out
        )

    def reach(h: float) -> int:
        return (2 if scheme == "central" else 1) + radius((sigma or 0) / h)

    return with_fidelity(Scheme(stepper, reach, workspace=sigma is not None), fidelity, dt, blur)


def itk_gradient(
    g: Formula, scheme: str, *, conductance: float, dt: float, fidelity: float, blur: PointSpread
) -> Scheme:
    def move(ops: Operators, u: Field, k: float, out: Field) -> None:
        ops.scalar_step(u, u, g, scheme, k, dt, out)

    flow = by_conductance(move, conductance, 2 if scheme == "central" else 1)
    return with_fidelity(flow, fidelity, dt, blur)


def _stable_itk_step(spacing: Spacing) -> float:
    return 1 / (2 * sum(1 / h for h in spacing))


class _Unstated(str):
    """A default that can be told from the same word given by the user."""


@dataclass(frozen=True, kw_only=True)
class ScalarDiffusion(Request):
    """The options that pm and catte share."""

    takes_series = True

    stop: str = options.stop()
    k: float | str | None = options.k()
    quantile: float = options.quantile()
    fidelity: float | None = options.fidelity()
    diffusivity: str | UserFunction = options.diffusivity(_Unstated("rational"))
    scheme: str = option(
        "half-point",
        "The gradient that g sees: the difference to each neighbour, the full gradient midway "
        "between two voxels, or central differences.",
        words=SCHEMES,
    )
    blur: float = options.blur()
    blur_kernel: ArrayLike | None = options.blur_kernel()
    exponent: float | None = options.exponent()

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.diffusivity, _Unstated):
            object.__setattr__(self, "diffusivity", "rational")
        if options.point_spread(self.blur, self.blur_kernel) and self.fidelity == 0:
            raise ParameterError("--blur acts through --fidelity, which cannot then be 0")

    def method(self) -> Method:
        blur = options.point_spread(self.blur, self.blur_kernel)
        at_faces = partial(edge_strength.at_faces, transverse=self.scheme == "half-point")
        return Method(
            self._bound(perona_malik),
            Threshold(edge_strength.at_voxels if self.scheme == "central" else at_faces, 1.5),
            start=lambda scales: {"fidelity": 2 / scales.correlation_length**2} if blur else {},
            search_space={"k": 1 / 1.5} | ({"fidelity": 2.0} if blur else {}),
            point_spread=blur,
        )

    def _bound(self, equation: Callable[..., Scheme]) -> Callable[..., Scheme]:
        g = diffusivity_of(self.diffusivity, self.exponent).g
        blur = options.point_spread(self.blur, self.blur_kernel)
        return partial(equation, g, self.scheme, fidelity=self.fidelity or 0.0, blur=blur)


@dataclass(frozen=True, kw_only=True)
class PeronaMalik(ScalarDiffusion):
    """The classic and the fastest: for mild noise, or to match ITK and MedPy.

    u_t = div(g(|∇u|)·∇u), by Perona and Malik (1990). It smooths where the gradient is under k
    and stops at edges. It keeps the mean and makes no new extremes. With --conductance it is ITK's
    gradient anisotropic diffusion, and the default diffusivity is exp.
    """

    name = "pm"
    example = "anisodiff pm t1.nii.gz -o smooth.nii.gz -k 15 -n 10 --diffusivity exp"

    conductance: float | None = options.conductance()

    def __post_init__(self) -> None:
        is_unstated = isinstance(self.diffusivity, _Unstated | None)
        super().__post_init__()
        options.check_one_threshold(self.k, self.conductance)
        if is_unstated and self.conductance is not None:
            object.__setattr__(self, "diffusivity", "exp")

    def method(self) -> Method:
        own = super().method()
        if self.conductance is None:
            return own
        return as_in_itk(own, self._bound(itk_gradient), _stable_itk_step, self.conductance)
