"""The principal curvatures of isosurfaces, as pointwise formulas."""

from typing import NamedTuple

from anisodiff.backends.pointwise import COMPONENTS, Tensor, Value, Values, Vector, sqrt, where
from anisodiff.methods.shared.algebra import (
    TINY,
    applied,
    contract,
    dot,
    outer,
    shifted,
    squared_length,
    trace,
)


class Surface(NamedTuple):
    """The isosurface through a point. In its tangent plane the Hessian has eigenvalues mean ± gap.

    They belong to e₁ and e₂, the most and the least curved direction. At an umbilic, and at a
    saddle with equal and opposite curvatures, there is no least curved direction. The two then
    share the tangent plane, and they do so gradually.
    """

    slope: Value  # |∇u|
    normal: Vector  # of unit length, or zero
    mean: Value
    gap2: Value  # its square
    deviator: Tensor  # the Hessian in the tangent plane, less its mean there
    lean: Value  # e₁e₁ᵀ is half of the tangent plane plus so much of the deviator

    def along(self, h1: Value, h2: Value) -> Tensor:
        """h₁·e₁e₁ᵀ + h₂·e₂e₂ᵀ."""
        even, odd = 0.5 * (h1 + h2), (h1 - h2) * self.lean
        parts = zip(self.deviator, outer(self.normal), strict=True)
        return shifted(tuple(odd * a - even * b for a, b in parts), even)

    def least_bend(self) -> Value:
        """The second derivative along e₂."""
        return self.mean - 2.0 * self.lean * self.gap2

    def curvatures(self) -> Values:
        """κ₁ and κ₂ with |κ₁| ≥ |κ₂|, per finest voxel size; positive on a bright ball or tube."""
        gap = sqrt(self.gap2)
        signed_gap = where(self.mean < 0.0, -gap, gap)
        length = self.slope + 1e-6 * (abs(self.mean) + gap)
        return (self.mean + signed_gap) / -length, (self.mean - signed_gap) / -length


def surface(gradient: Vector, hessian: Tensor) -> Surface:
    squares = squared_length(gradient)
    slope = sqrt(squares + TINY)
    unit = 1.0 / slope
    n = tuple(component * unit for component in gradient)
    turned = applied(hessian, n)
    along = dot(turned, n)
    mean = 0.5 * (trace(hessian) - along)
    q = tuple(a - 0.5 * (along + mean) * b for a, b in zip(turned, n, strict=True))
    deviator = (
        *(hessian[i] - mean - 2.0 * n[i] * q[i] for i in range(3)),
        *(hessian[3 + c] - n[i] * q[j] - n[j] * q[i] for c, (i, j) in enumerate(COMPONENTS[3:])),
    )
    gap2 = 0.5 * contract(deviator, deviator)
    blur2 = 1e-6 * (contract(hessian, hessian) + squares)
    spread = sqrt(mean * mean + 0.01 * gap2 + TINY) * sqrt(gap2 + blur2 + TINY)
    return Surface(slope, n, mean, gap2, deviator, 0.5 * mean / spread)
