"""Coherence-enhancing tensor diffusion."""

from dataclasses import dataclass, replace
from functools import partial

from anisodiff.backends.pointwise import Tensor, Value, Values, decay
from anisodiff.core.arrays import Spacing
from anisodiff.core.options import option
from anisodiff.methods.method import Method, Threshold, in_correlation_lengths
from anisodiff.methods.request import Request
from anisodiff.methods.shared import edge_strength, options
from anisodiff.methods.shared.algebra import (
    TINY,
    contract,
    eigensystem,
    scaled,
    shifted,
    split_plane,
    trace,
)
from anisodiff.methods.shared.lattice_flow import lattice_flow
from anisodiff.methods.shared.tensor_flow import bounded, stable_tensor_step, structure_flow


def _along(projector: Tensor, coherence: Value, alpha: Value) -> Tensor:
    """α everywhere, and up to 1 along the projector. J is over k², so C is k⁴."""
    return shifted(scaled((1.0 - alpha) * decay(1.0 / (coherence + TINY)), projector), alpha)


def _in_volume(j: Tensor, constants: Values) -> Tensor:
    """The coherence is half the sum of the squared differences between eigenvalues."""
    j = bounded(j)
    deviator = shifted(j, trace(j) * (-1.0 / 3.0))
    return _along(eigensystem(j)[1][2], 1.5 * contract(deviator, deviator), constants[0])


def _in_plane(j: Tensor, constants: Values) -> Tensor:
    _, gap, axes = split_plane(bounded(j), 1e-4)
    return _along(shifted(scaled(-0.5, axes), 0.5), 4.0 * gap * gap, constants[0])


def _stable_lattice_step(alpha: float, spacing: Spacing) -> float:
    """Where D is even, the load is at most twice its trace in voxels. Up to here none is slowed."""
    return 1 / (2 * (alpha * sum(1 / h**2 for h in spacing) + (1 - alpha) / min(spacing) ** 2))


@dataclass(frozen=True, kw_only=True)
class CoherenceEnhancing(Request):
    """To close gaps in fibres and thin lines. It enhances; it does not restore.

    u_t = div(D∇u), where D is alpha across the local orientation and rises to 1 along it as the
    structure tensor's eigenvalues spread past k², by Weickert (1999).
    """

    name = "ced"
    example = "anisodiff ced fibres.nii.gz --rho 4 -t 10"
    takes_series = True

    k: float | str | None = options.k()
    quantile: float = options.quantile()
    sigma: float | None = options.sigma()
    rho: float | None = options.rho()
    alpha: float = option(
        0.001, "The diffusivity across the orientation.", number=float, maximum=1.0
    )
    stencil: str = option(
        "compact",
        "Exchange with the nearest voxels only; or along longer offsets with positive weights, "
        "which keeps thin lines brighter and makes no new extremes, but is slower.",
        words=("compact", "non-negative"),
    )

    def method(self) -> Method:
        compact = Method(
            partial(structure_flow, (_in_plane, _in_volume), (self.alpha,)),
            Threshold(edge_strength.at_cells, 0.3),
            start=in_correlation_lengths(sigma=0.7, rho=2.5),
            stop=lambda scales, _: 2 * scales.correlation_length**2,
            stable_step=stable_tensor_step,
            step_share=0.5,
        )
        if self.stencil == "compact":
            return compact
        return replace(
            compact,
            equation=partial(lattice_flow, (_in_plane, _in_volume), (self.alpha,)),
            threshold=Threshold(edge_strength.at_voxels, 0.3),
            stable_step=partial(_stable_lattice_step, self.alpha),
        )
