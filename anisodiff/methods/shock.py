"""Shock filters: each side of an edge advances towards its inflection."""

from dataclasses import dataclass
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
from anisodiff.core.options import option
from anisodiff.methods.method import (
    Method,
    Numbers,
    Scales,
    Scheme,
    Source,
    Step,
    Threshold,
    in_correlation_lengths,
)
from anisodiff.methods.request import Request
from anisodiff.methods.shared import edge_strength, options
from anisodiff.methods.shared.algebra import TINY, contract, direction, squared_length, trace
from anisodiff.methods.shared.fidelity import with_fidelity


def _rounded_sign(gradient: Vector, hessian: Tensor, floor: Value) -> Value:
    """Rounded off near zero, so that rounding errors do not pick the side."""
    bend = contract(direction(gradient), hessian)
    return bend / sqrt(bend * bend + 1e-6 * squared_length(gradient) + floor)


def _sign(gradient: Vector, hessian: Tensor) -> Value:
    return _rounded_sign(gradient, hessian, TINY)


def _soft(gradient: Vector, hessian: Tensor) -> Value:
    return _rounded_sign(gradient, hessian, 1.0)


def _linear(gradient: Vector, hessian: Tensor) -> Value:
    """Capped, since a speed with no bound has no stable step."""
    return minimum(maximum(contract(direction(gradient), hessian), -1.0), 1.0)


# The functions F of v = h·u_ξξ/k, for the finest voxel size h. The edge moves at a speed of −F.
RESPONSES = {"sign": _sign, "soft": _soft, "linear": _linear}


def _above(r2: Value, threshold: Value) -> Value:
    """1 − h_τ: 0 under the threshold and 1 over it, with a ramp of a tenth to each side."""
    return minimum(maximum(5.0 * sqrt(r2) / threshold - 4.5, 0.0), 1.0)


def _osher_rudin(response: Formula, gradient: Vector, hessian: Tensor, _: Values) -> Values:
    return (-response(gradient, hessian),)


def _alvarez_mazorra(response: Formula, gradient: Vector, hessian: Tensor, _: Values) -> Values:
    """The speed, the share of diffusion across the edge to drop, and ∇u*."""
    return -response(gradient, hessian), 1.0, *gradient


def _kornprobst(response: Formula, gradient: Vector, hessian: Tensor, ratio: Values) -> Values:
    r2 = squared_length(gradient)
    speed = _above(r2, 1.0) * -response(gradient, hessian)
    return speed, _above(r2, ratio[0]), *gradient


def _diffusion(_gradient: Vector, hessian: Tensor, steering: Values, weight: Values) -> Value:
    normal = direction(steering[1:])
    return weight[0] * (trace(hessian) - steering[0] * contract(normal, hessian))


STEERING = {"alvarez-mazorra": _alvarez_mazorra, "kornprobst": _kornprobst}
NOISE_MULTIPLES = {"alvarez-mazorra": 2.0, "kornprobst": 3.0}


def osher_rudin(
    response: Formula, reaction: float, fidelity: float, *, dt: float, k: float | None = None
) -> Scheme:
    """The sign needs no k."""

    def stepper(ops: Operators, _source: Source) -> Step:
        h, speed = ops.grid.finest, ops.grid.new()

        def step(u: Field, out: Field, _index: int) -> None:
            ops.map_derivatives(bound(_osher_rudin, response), u, k or 1 / h, (), [speed])
            ops.upwind_step(u, speed, reaction * dt / h, out)

        return step

    return with_fidelity(Scheme(stepper, workspace=1), fidelity, dt)


def steered_shock(
    steer: Formula,
    diffusion: float,
    ratio: float,
    reaction: float,
    fidelity: float,
    *,
    k: float,
    sigma: float,
    dt: float,
) -> Scheme:
    def stepper(ops: Operators, source: Source) -> Step:
        speed, between, *steering = (ops.grid.new() for _ in range(6))

        def step(u: Field, out: Field, _index: int) -> None:
            guide = ops.smoothed(u, sigma, between)
            ops.map_derivatives(steer, guide, k, (ratio,), [speed, *steering])
            ops.directional_step(_diffusion, u, steering, k, (diffusion,), dt, between)
            source.fill_ghosts(between)
            ops.upwind_step(between, speed, reaction * dt / ops.grid.finest, out)

        return step

    return with_fidelity(Scheme(stepper, lambda h: radius(sigma / h) + 2, 1, 6), fidelity, dt)


def _one_correlation_length(scales: Scales, _numbers: Numbers) -> float:
    """The time in which each side of an edge advances that far. One finest voxel h takes h²."""
    return scales.correlation_length * scales.voxel


@dataclass(frozen=True, kw_only=True)
class Shock(Request):
    """To sharpen blurred edges into steps. It enhances; it does not restore.

    u_t = −sign(u_ξξ)·|∇u| by Osher and Rudin (1990), for clean images. Alvarez and Mazorra
    (1994) take the sign from the smoothed image and diffuse along the edge, which survives noise.
    Kornprobst's model smooths weak gradients and sharpens only those over k.
    """

    name = "shock"
    example = "anisodiff shock blurred.nii.gz -n 20"

    k: float | str | None = options.k()
    quantile: float = options.quantile()
    sigma: float | None = options.sigma()
    fidelity: float | None = options.fidelity()
    model: str = option(
        "alvarez-mazorra", "The equation.", words=("osher-rudin", "alvarez-mazorra", "kornprobst")
    )
    diffusion: float = option(
        0.3, "The weight of diffusion beside the shock.", number=float, maximum=1.0
    )
    flat_ratio: float = option(
        0.5,
        "Kornprobst's model smooths in all directions under this share of k.",
        number=float,
        minimum=0.001,
        maximum=1.0,
    )
    reaction: float | None = options.variant(
        "The weight of the shock: Kornprobst's α_r. Default: 1.", number=float, maximum=2.0
    )
    response: str | None = options.variant(
        "The function F that turns the bend u_ξξ into the edge's speed. soft and linear are slow "
        "where the gradient changes by less than k in a voxel. Default: sign, or soft for "
        "alvarez-mazorra.",
        words=tuple(RESPONSES),
    )

    def method(self) -> Method:
        fidelity, reaction = self.fidelity or 0.0, 1.0 if self.reaction is None else self.reaction
        response = RESPONSES[
            self.response or ("soft" if self.model == "alvarez-mazorra" else "sign")
        ]
        if self.model == "osher-rudin":
            return Method(
                partial(osher_rudin, response, reaction, fidelity),
                None if response is _sign else Threshold(edge_strength.unsmoothed, 2.0),
                stop=_one_correlation_length,
                sharpens=True,
            )
        steer = bound(STEERING[self.model], response)
        return Method(
            partial(steered_shock, steer, self.diffusion, self.flat_ratio, reaction, fidelity),
            Threshold(edge_strength.at_voxels, NOISE_MULTIPLES[self.model]),
            start=in_correlation_lengths(sigma=0.8),
            stop=_one_correlation_length,
            sharpens=True,
        )
