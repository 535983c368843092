"""Mean curvature motion: diffusion within the isosurface only."""

from dataclasses import dataclass, replace
from functools import partial

from anisodiff.backends.gaussian import radius
from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Operators
from anisodiff.backends.pointwise import (
    Formula,
    Tensor,
    Value,
    Values,
    Vector,
    bound,
    maximum,
    minimum,
    sqrt,
)
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import option
from anisodiff.methods.method import (
    Method,
    Scheme,
    Source,
    Step,
    Threshold,
    in_correlation_lengths,
    unchanged,
)
from anisodiff.methods.request import Request
from anisodiff.methods.shared import edge_strength, options
from anisodiff.methods.shared.algebra import (
    TINY,
    anticommutator,
    blend,
    contract,
    outer,
    squared_length,
    trace,
)
from anisodiff.methods.shared.diffusivities import UserFunction, diffusivity_of
from anisodiff.methods.shared.directional_flow import directional_flow
from anisodiff.methods.shared.oriented import Move, check_angles, oriented_flow

MODELS = (
    "plain",
    "controlled",
    "oriented",
    "oriented-controlled",
    "cottet-germain",
    "tensor",
    "alvarez",
)
FLAT_RATIO = 0.25
NOISE_MULTIPLES = {
    "controlled": 6.0,
    "oriented-controlled": 6.0,
    "cottet-germain": 0.3,
    "tensor": 1.0,
    "alvarez": 6.0,
}


def _tangential(gradient: Vector, hessian: Tensor, _values: Values, _constants: Values) -> Value:
    """Δu − u_ξξ, with ξξᵀ from the mean of ∇u·∇uᵀ over the voxel: a ridge has a normal too."""
    spread = blend(1.0, outer(gradient), 1.0 / 24.0, anticommutator(hessian, hessian))
    return trace(hessian) - contract(spread, hessian) / (trace(spread) + TINY)


def _alvarez(gradient: Vector, hessian: Tensor, values: Values, ratio: Values) -> Value:
    """Δu − h·u_ξξ, where h rises from 0 to 1 as |∇u*|/k goes from the ratio to twice that."""
    h = minimum(maximum(sqrt(values[0]) / ratio[0] - 1.0, 0.0), 1.0)
    return h * _tangential(gradient, hessian, values, ratio) + (1.0 - h) * trace(hessian)


def _along_filter(_gradient: Vector, hessian: Tensor, values: Values, _constants: Values) -> Value:
    return contract(outer((0.0, values[0], values[1])), hessian)


def _slowed(
    rate: Formula, g: Formula, gradient: Vector, hessian: Tensor, values: Values, constants: Values
) -> Value:
    """The rate times g of the last value, which is |∇u*|²/k²."""
    return g(values[-1]) * rate(gradient, hessian, values, constants)


def _squared_gradient(gradient: Vector, _hessian: Tensor, _constants: Values) -> Values:
    return (squared_length(gradient),)


def _gradient(gradient: Vector, _hessian: Tensor, _constants: Values) -> Vector:
    return gradient


def _cottet_germain(_gradient: Vector, hessian: Tensor, guide: Vector, _constants: Values) -> Value:
    r2 = squared_length(guide)
    return (r2 * trace(hessian) - contract(outer(guide), hessian)) / (r2 + 1.0)


def _tensor_weights(_mu: Vector, total: Value, _constants: Values) -> Vector:
    """The published speed has no bound, and so no stable step: it is capped at k."""
    speed = minimum(sqrt(abs(total)), 1.0)
    return 0.0, speed, speed


def _mover(
    ops: Operators, model: str, g: Formula, flat_ratio: float, k: float, sigma: float, dt: float
) -> Move:
    rate: Formula = _along_filter if model.startswith("oriented") else _tangential
    constants = (flat_ratio,) if model == "alvarez" else ()
    if constants:
        rate = _alvarez
    if model not in NOISE_MULTIPLES:
        unit = 1 / ops.grid.finest
        return lambda u, axes, out: ops.directional_step(rate, u, axes[:2], unit, (), dt, out)
    if model == "cottet-germain":
        rate, steer, count = _cottet_germain, _gradient, 3
    else:
        rate, steer, count = bound(_slowed, rate, g), _squared_gradient, 1
    guide, steering = ops.grid.new(), [ops.grid.new() for _ in range(count)]

    def move(u: Field, axes: list[Field], out: Field) -> None:
        ops.map_derivatives(steer, ops.smoothed(u, sigma, guide), k, (), steering)
        ops.directional_step(rate, u, [*axes[:2], *steering], k, constants, dt, out)

    return move


def mean_curvature(
    model: str,
    g: Formula,
    flat_ratio: float,
    angles: int,
    refresh: int,
    *,
    dt: float,
    k: float = 0,
    sigma: float = 0,
    **sizes: float,
) -> Scheme:
    """`sizes` are rho for the tensor model, and length and width for the oriented ones."""
    mover = partial(_mover, model=model, g=g, flat_ratio=flat_ratio, k=k, sigma=sigma, dt=dt)
    workspace = 4 if model == "cottet-germain" else 2 * (model in NOISE_MULTIPLES)
    if model.startswith("oriented"):
        size = sizes["length"], sizes["width"]
        return oriented_flow(mover, *size, angles, refresh, half=False, workspace=workspace)

    def plain(ops: Operators, _source: Source) -> Step:
        move = mover(ops)
        return lambda u, out, _index: move(u, [], out)

    flow = Scheme(plain, lambda h: 1 + radius(sigma / h), workspace=workspace)
    if model == "tensor":
        flow = directional_flow(_tensor_weights, (), k=k, sigma=sigma, rho=sizes["rho"], dt=dt)

    def stepper(ops: Operators, source: Source) -> Step:
        """A 1D signal has no direction along an edge."""
        moves = len(ops.grid.axes) > 1 or model == "alvarez"
        return flow.stepper(ops, source) if moves else unchanged

    return replace(flow, stepper=stepper)


@dataclass(frozen=True, kw_only=True)
class MeanCurvature(Request):
    """Smooths outlines without blurring them, and rounds corners; in 3D unless oriented.

    u_t = c·(Δu − u_ξξ), so that each isosurface moves by its curvature. The plain model has c = 1,
    and the controlled ones slow down where the smoothed gradient passes k. Cottet and Germain's
    and the tensor model slow down under k. The two oriented models take the edge's direction from
    an elongated filter, and work slice by slice; the others work in 3D. Alvarez's model is the
    controlled one, and also diffuses across the edge where that is weak.
    """

    name = "mcm"
    example = "anisodiff mcm t1.nii.gz --model controlled"
    is_main = False

    stop: str = options.stop()
    k: float | str | None = options.k()
    quantile: float = options.quantile()
    sigma: float | None = options.sigma()
    rho: float | None = options.rho()
    length: float | None = options.size("along")
    width: float | None = options.size("across")
    angles: int = options.angles()
    refresh: int = options.refresh()
    model: str = option("plain", "What gives the direction and the speed.", words=MODELS)
    diffusivity: str | UserFunction = options.diffusivity(
        "exp", "For the controlled models and alvarez."
    )
    exponent: float | None = options.exponent()
    flat_ratio: float | None = options.variant(
        "Alvarez's model smooths in all directions under this share of k, and only along the edge "
        f"over twice that. Default: {FLAT_RATIO}.",
        number=float,
        minimum=0.001,
        maximum=1000.0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_angles(self.angles)
        if self.flat_ratio is not None and self.model != "alvarez":
            raise ParameterError("--flat-ratio belongs to --model alvarez")

    def method(self) -> Method:
        multiple, is_oriented = NOISE_MULTIPLES.get(self.model), self.model.startswith("oriented")
        lengths = {"sigma": 0.8} if multiple else {}
        if is_oriented:
            lengths |= {"length": 5.0, "width": 1.0}
        if self.model == "tensor":
            lengths |= {"rho": 1.0}
        g, ratio = diffusivity_of(self.diffusivity, self.exponent).g, self.flat_ratio or FLAT_RATIO
        return Method(
            partial(mean_curvature, self.model, g, ratio, self.angles, self.refresh),
            Threshold(edge_strength.at_voxels, multiple) if multiple else None,
            start=in_correlation_lengths(**lengths),
            search_space={"k": 1.5} if multiple else {},
            in_plane=is_oriented,
        )
