"""Catté, Lions, Morel and Coll's regularised Perona-Malik."""

from dataclasses import dataclass, replace

from anisodiff.methods.method import Method, Numbers, Scales
from anisodiff.methods.perona_malik import ScalarDiffusion
from anisodiff.methods.shared import options


def _time_of_sigma(scales: Scales, numbers: Numbers) -> float:
    """Catté's rule, t = σ, with both counted in voxels."""
    return numbers["sigma"] * scales.voxel


@dataclass(frozen=True, kw_only=True)
class Catte(ScalarDiffusion):
    """Perona-Malik for strong noise, which it does not mistake for edges.

    u_t = div(g(|∇u*|)·∇u), where u* is u smoothed at scale sigma, by Catté, Lions, Morel and
    Coll (1992). It keeps the mean and makes no new extremes.
    """

    name = "catte"
    example = "anisodiff catte t1.nii.gz --sigma 0.8"

    stop: str = options.stop("sigma is Catté's rule: a time equal to --sigma, in voxels.", "sigma")
    sigma: float | None = options.sigma()

    def method(self) -> Method:
        plain = super().method()
        return replace(
            plain,
            threshold=plain.threshold and replace(plain.threshold, noise_multiple=3.0),
            start=lambda scales: {**plain.start(scales), "sigma": 0.55 * scales.correlation_length},
            search_space={**plain.search_space, "sigma": 1.2},
            stop=_time_of_sigma if self.stop == "sigma" else "rule",
        )
