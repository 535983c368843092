"""Total variation: the model of Rudin, Osher and Fatemi, and the flow."""

import math
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Operators
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import option
from anisodiff.methods.method import Method, Numbers, Scales, Scheme, Source, Step, Threshold
from anisodiff.methods.perona_malik import perona_malik
from anisodiff.methods.request import Request
from anisodiff.methods.shared import edge_strength, options
from anisodiff.methods.shared.diffusivities import DIFFUSIVITIES
from anisodiff.methods.shared.fidelity import data_target
from anisodiff.methods.shared.point_spread import Kernel, PointSpread, blur_reach, blur_workspace

# The data term is 1-convex. Counting on less than that converges sooner in practice.
CONVEXITY = 0.5
# An effect travels as a wave, by half a voxel an iteration at most. Its front is about this wide.
FRONT = 32
# How many differences each scheme takes along an axis.
SIDES = {"symmetric": 2, "forward": 1}
# The descent nears its end at least as fast as exp(−t·k/weight). It runs for so many such times.
SETTLED = 4


def rof(scheme: str, blur: PointSpread, *, weight: float, iterations: int) -> Scheme:
    """Chambolle and Pock's algorithm (2011), accelerated unless there is a blur to undo."""
    sides = SIDES[scheme]

    def stepper(ops: Operators, source: Source) -> Step:
        target, ahead = data_target(ops, source, blur), source.image()
        inside = None if ops.boundary is None else ops.boundary.indicator()
        p = [ops.grid.new() for _ in range(3 * sides)]
        norm2 = 4 * sum(w**2 for w in ops.grid.inverse_spacing)
        convexity, tau = (0.0, 4.0) if blur else (CONVEXITY, 1.0)

        def step(u: Field, out: Field, _index: int) -> None:
            nonlocal tau
            momentum = 1 / math.sqrt(1 + 2 * convexity * tau)
            steps = 1 / (tau * norm2), weight, tau / (1 + tau), momentum
            ops.variation_step(u, target(u), inside, steps, p, ahead, out)
            tau *= momentum

        return step

    def reach(h: float) -> int:
        steps = iterations or 2 * FRONT
        tails = 4 * blur_reach(blur, h) if isinstance(blur, Kernel) else math.ceil(12 * blur / h)
        return min(sides * steps + 1, FRONT + steps // 2) + tails

    return Scheme(stepper, reach, None, 3 + 3 * sides + blur_workspace(blur))


def descent(blur: PointSpread, *, k: float, dt: float, weight: float = math.inf) -> Scheme:
    """u_t = k·(div(∇u/|∇u|) − (u − u₀)/weight). With no weight it is the flow."""
    g = DIFFUSIVITIES["rudin"].g
    return perona_malik(g, "half-point", k=k, dt=dt, fidelity=k / weight, blur=blur)


def _time_to_settle(_scales: Scales, numbers: Numbers) -> float:
    return SETTLED * numbers["weight"] / numbers["k"]


@dataclass(frozen=True, kw_only=True)
class TotalVariation(Request):
    """For flat regions with sharp borders, ahead of a threshold; and to deblur.

    The rof model finds the u that minimises ½‖u − u₀‖² + weight·TV(u), by Rudin, Osher and
    Fatemi (1992), with a primal-dual solver. The flow is u_t = k·div(∇u/|∇u|), made linear where
    the gradient is under k. The descent is that flow with the pull towards u₀: the slower way
    in which the 1992 paper finds the minimiser.
    """

    name = "tv"
    example = "anisodiff tv cta.nii.gz --iso auto"
    takes_series = True
    former_defaults = (("scheme", "forward"),)

    stop: str = options.stop()
    k: float | str | None = options.k()
    quantile: float = options.quantile()
    model: str = option(
        "rof",
        "The minimiser, the flow, or the descent to the minimiser.",
        words=("rof", "flow", "descent"),
    )
    weight: float | str | None = option(
        None,
        "How much to smooth, in intensity times mm; or such that what is removed is as strong as "
        "the noise. The flow stops at the time weight/k. Default: from the noise.",
        number=float,
        words=("residual",),
    )
    blur: float = options.blur()
    blur_kernel: ArrayLike | None = options.blur_kernel()
    scheme: str = option(
        "symmetric",
        "The rof model's differences: to both neighbours along each axis, or to the next one only, "
        "as in scikit-image. The latter is faster, and depends on the axes' directions.",
        words=tuple(SIDES),
        rare=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight == "residual":
            object.__setattr__(self, "weight", None)
            object.__setattr__(self, "stop", "residual")
        if options.point_spread(self.blur, self.blur_kernel) and self.model == "flow":
            raise ParameterError("--blur belongs to --model rof or descent")
        if self.model == "rof" and (self.k, self.time, self.dt) != (None, None, None):
            raise ParameterError(
                "-k, -t and --dt belong to --model flow or descent; the rof model takes "
                "--weight and -n"
            )

    def method(self) -> Method:
        blur, weight = options.point_spread(self.blur, self.blur_kernel), self.weight
        threshold = Threshold(edge_strength.unsmoothed, 0.15)
        if self.model == "flow":
            return Method(
                partial(descent, 0.0),
                threshold,
                stop="rule" if weight is None else lambda _, numbers: float(weight) / numbers["k"],
            )
        share = 0.1 if blur else 0.5
        minimiser = Method(
            partial(rof, self.scheme, blur),
            start=lambda scales: {"weight": share * scales.noise * scales.correlation_length},
            search_space={"weight": 1.6 if blur else 1.2},
            stop="converged",
            point_spread=blur,
        )
        if self.model == "rof":
            return minimiser
        equation = partial(descent, blur)
        return replace(minimiser, equation=equation, threshold=threshold, stop=_time_to_settle)
