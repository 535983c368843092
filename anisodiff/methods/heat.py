"""Linear diffusion."""

from dataclasses import dataclass

from anisodiff.backends.interface import Operators
from anisodiff.methods.method import Method, Scheme, Source, Step
from anisodiff.methods.request import Request
from anisodiff.methods.shared import options
from anisodiff.methods.shared.diffusivities import DIFFUSIVITIES


def heat(*, dt: float) -> Scheme:
    def stepper(ops: Operators, _source: Source) -> Step:
        g = DIFFUSIVITIES["tikhonov"].g
        return lambda u, out, _index: ops.scalar_step(u, u, g, "neighbour", 1.0, dt, out)

    return Scheme(stepper)


@dataclass(frozen=True, kw_only=True)
class Heat(Request):
    """The linear baseline, which blurs edges too.

    u_t = Δu. At time t the result is the input smoothed by a Gaussian of width √(2t).
    """

    name = "heat"
    example = "anisodiff heat t1.nii.gz -t 2"
    is_main = False

    stop: str = options.stop()

    def method(self) -> Method:
        return Method(heat, step_share=0.5)
