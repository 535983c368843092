"""Edge-enhancing tensor diffusion."""

from dataclasses import dataclass
from functools import cache, partial

from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Operators
from anisodiff.backends.pointwise import Formula, Tensor, Values, Vector, maximum
from anisodiff.methods.method import Method, Scheme, Threshold, in_correlation_lengths
from anisodiff.methods.request import (
    Request,
    diffusivity_option,
    exponent_option,
    k_option,
    quantile_option,
    rho_option,
    sigma_option,
    stop_option,
)
from anisodiff.methods.shared import edge_strength
from anisodiff.methods.shared.algebra import (
    assemble,
    direction,
    eigensystem,
    inverse,
    scaled,
    shifted,
    squared,
    squared_length,
)
from anisodiff.methods.shared.diffusivities import UserFunction, diffusivity_of
from anisodiff.methods.shared.tensor_flow import (
    bounded,
    stable_tensor_step,
    structure_flow,
    tensor_flow,
)


@cache
def along_edges(g: Formula) -> Formula:
    """Weickert's D: g across the edge, and 1 along it."""

    def tensor(gradient: Vector, _hessian: Tensor, _constants: Values) -> Tensor:
        return shifted(scaled(g(squared_length(gradient)) - 1.0, direction(gradient)), 1.0)

    return tensor


@cache
def _by_eigenvalue(g: Formula) -> Formula:
    def tensor(j: Tensor, _constants: Values) -> Tensor:
        mu, projectors = eigensystem(bounded(j))
        values = g(maximum(mu[0], 0.0)), g(maximum(mu[1], 0.0)), g(maximum(mu[2], 0.0))
        return assemble(values, projectors)

    return tensor


def _rational(j: Tensor, _constants: Values) -> Tensor:
    return inverse(shifted(bounded(j), 1.0))


def _geman_reynolds(j: Tensor, constants: Values) -> Tensor:
    return squared(_rational(j, constants))


# Powers of (I + J/k²)⁻¹, which need no eigenvectors.
_BY_INVERSE: dict[object, Formula] = {"rational": _rational, "geman-reynolds": _geman_reynolds}


def edge_enhancing(
    diffusivity: str | UserFunction,
    exponent: float | None,
    *,
    k: float,
    sigma: float,
    rho: float,
    dt: float,
) -> Scheme:
    g = diffusivity_of(diffusivity, exponent).g
    if rho:
        formula = _BY_INVERSE.get(diffusivity) or _by_eigenvalue(g)
        return structure_flow((formula, formula), (), k, sigma, rho, dt)

    def update(ops: Operators, guide: Field, tensor: list[Field]) -> None:
        ops.map_derivatives(along_edges(g), guide, k, (), tensor, cells=True)

    return tensor_flow(update, sigma, 0.0, dt)


@dataclass(frozen=True, kw_only=True)
class EdgeEnhancing(Request):
    """The cleanest image: the first choice for anatomical MRI.

    u_t = div(D∇u), where D has the structure tensor's eigenvectors, and g(√μ) for each of its
    eigenvalues μ. It smooths along edges, sheets and tubes, and not across them. With rho 0 it
    is Weickert's edge-enhancing diffusion (1998).
    """

    name = "eed"
    example = "anisodiff eed t1.nii.gz --rician"
    takes_series = True

    stop: str = stop_option()
    k: float | str | None = k_option()
    quantile: float = quantile_option()
    sigma: float | None = sigma_option()
    rho: float | None = rho_option()
    diffusivity: str | UserFunction = diffusivity_option("geman-reynolds")
    exponent: float | None = exponent_option()

    def method(self) -> Method:
        return Method(
            partial(edge_enhancing, self.diffusivity, self.exponent),
            Threshold(edge_strength.at_cells, 0.85),
            start=in_correlation_lengths(sigma=0.55, rho=0.6),
            search_space={"rho": 1.25, "sigma": 1.15, "k": 1 / 1.4},
            stable_step=stable_tensor_step,
            step_share=0.5,
        )
