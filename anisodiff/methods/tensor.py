"""Four flows that weigh the second derivatives along the structure tensor's eigenvectors."""

from dataclasses import dataclass
from functools import partial

from anisodiff.backends.pointwise import Value, Values, Vector, decay
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import option
from anisodiff.methods.method import Method, Threshold, in_correlation_lengths
from anisodiff.methods.request import Request
from anisodiff.methods.shared import edge_strength, options
from anisodiff.methods.shared.algebra import natural_log
from anisodiff.methods.shared.directional_flow import directional_flow


def _dts(mu: Vector, _total: Value, _constants: Values) -> Vector:
    return decay(0.5 * mu[0] * mu[0]), decay(0.5 * mu[1] * mu[1]), 1.0


def _beltrami(mu: Vector, _total: Value, _constants: Values) -> Vector:
    """The published weights over √det(I + J): their ratio is the same, and they are bounded."""
    return 1.0 / (1.0 + mu[0]), 1.0 / (1.0 + mu[1]), 1.0 / (1.0 + mu[2])


def _trace(_mu: Vector, total: Value, powers: Values) -> Vector:
    logarithm = natural_log(1.0 + abs(total))
    along = decay(powers[0] * logarithm)
    return decay(powers[1] * logarithm), along, along


def _pcc(mu: Vector, _total: Value, share: Values) -> Vector:
    return decay(mu[0]), decay(share[0] * mu[1]), decay(share[0] * mu[2])


WEIGHTS = {"dts": _dts, "beltrami": _beltrami, "trace": _trace, "pcc": _pcc}
NOISE_MULTIPLES = {"dts": 1.0, "beltrami": 0.5, "trace": 0.7, "pcc": 1.0}


@dataclass(frozen=True, kw_only=True)
class TensorDriven(Request):
    """Other structure-tensor flows, to compare with eed; all in 3D.

    u_t = g₁·u_uu + g₂·u_vv, across and along the edge that the structure tensor finds. Weickert's
    dts always smooths along it; the Beltrami flow and pcc slow down at corners; Tschumperlé and
    Deriche's trace slows down on any edge. They make no new extremes.
    """

    name = "tensor"
    example = "anisodiff tensor t1.nii.gz --model beltrami"
    is_main = False

    stop: str = options.stop()
    k: float | str | None = options.k()
    quantile: float = options.quantile()
    sigma: float | None = options.sigma()
    rho: float | None = options.rho()
    model: str = option("dts", "The weights g₁ and g₂.", words=tuple(WEIGHTS))
    along_power: float = option(
        0.5, "The trace model's exponent along an edge.", number=float, positive=True, maximum=100.0
    )
    across_power: float = option(
        1.0, "The trace model's exponent across an edge.", number=float, maximum=100.0
    )
    corner_ratio: float = option(
        2.0,
        "The pcc model's threshold along an edge, as a multiple of k.",
        number=float,
        minimum=1.0,
        maximum=1e6,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.along_power > self.across_power:
            raise ParameterError(
                f"--along-power {self.along_power:g} is above --across-power "
                f"{self.across_power:g}, which would smooth more across an edge than along it"
            )

    def method(self) -> Method:
        constants = {
            "trace": (self.along_power, self.across_power),
            "pcc": (self.corner_ratio**-2,),
        }
        return Method(
            partial(directional_flow, WEIGHTS[self.model], constants.get(self.model, ())),
            Threshold(edge_strength.at_voxels, NOISE_MULTIPLES[self.model]),
            start=in_correlation_lengths(sigma=0.6, rho=1.0),
            search_space={"k": 1 / 1.5, "rho": 1.35},
        )
