"""What a backend provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from anisodiff.backends.boundary import MaskBoundary
from anisodiff.backends.filter_bank import FilterBank
from anisodiff.backends.gaps import Gaps, find_gaps
from anisodiff.backends.grid import Field, Grid
from anisodiff.backends.lattice import Stencils
from anisodiff.backends.pointwise import Formula
from anisodiff.core.arrays import BoolArray

SCHEMES = ("neighbour", "half-point", "central")

Constants = tuple[float, ...]


class Operators(ABC):
    """Operators on the fields of one grid.

    Every operator that writes an image leaves its rim mirrored. `out` is never also an input.

    A formula sees derivatives without units: the gradient over `k`, and the Hessian over `k`
    times the finest voxel size.

    Where the field `level` is set, `k` and the radius of `variation_step` are multiplied by it,
    place by place. Between two voxels it counts as their mean, and in a cell as that of two far
    corners.

    `axis_weights` multiply the flux along each axis, in `scalar_step` and `curvature_step`.

    Where `boundary` is set, `scalar_step` lets no flux through it. The steps that have no flux
    read the image's ghost voxels, and then do the voxels beside `gaps` again, as `OneSided`.
    """

    def __init__(self, grid: Grid, threads: int, inside: BoolArray | None) -> None:
        self.grid = grid
        self.threads = threads
        self.level: Field | None = None
        self.axis_weights: Constants = (1.0, 1.0, 1.0)
        self.boundary = None if inside is None else MaskBoundary(grid, inside)

    @cached_property
    def gaps(self) -> Gaps | None:
        return None if self.boundary is None else find_gaps(self.boundary)

    @abstractmethod
    def gaussian(self, u: Field, sigma: float, out: Field) -> None:
        """Smooth by a Gaussian of `sigma` mm, with a mirror at the border."""

    def smoothed(self, u: Field, sigma: float, out: Field) -> Field:
        self.gaussian(u, sigma, out)
        return out

    @abstractmethod
    def map_values(self, formula: Formula, fields: Sequence[Field], constants: Constants) -> None:
        """Replace the leading fields by the tuple `formula(values, constants)` at every point."""

    @abstractmethod
    def map_derivatives(
        self,
        formula: Formula,
        u: Field,
        k: float,
        constants: Constants,
        out: Sequence[Field],
        *,
        cells: bool = False,
    ) -> None:
        """Store the tuple `formula(gradient, hessian, constants)` at every voxel, or cell."""

    @abstractmethod
    def map_structure(
        self,
        formula: Formula,
        u: Field,
        k: float,
        rho: float,
        constants: Constants,
        out: Sequence[Field],
        *,
        cells: bool = False,
    ) -> None:
        """Store the tensor `formula(J, constants)`, of the structure tensor J = G_ρ ∗ ∇u∇uᵀ."""

    @abstractmethod
    def scalar_step(
        self, u: Field, guide: Field, g: Formula, scheme: str, k: float, dt: float, out: Field
    ) -> None:
        """One step of u_t = div(g·∇u), where g is a formula of |∇guide|²/k²."""

    @abstractmethod
    def curvature_step(self, u: Field, g: Formula, k: float, dt: float, out: Field) -> None:
        """One step of u_t = |∇u|·div(g·∇u/|∇u|), with the fluxes of the half-point scheme.

        The leading |∇u| adds up the squared slopes to all neighbours that the voxel moves towards.
        """

    @abstractmethod
    def gradient_squares(self, u: Field, inside: Field | None) -> np.ndarray:
        """For each plane, the sum of |∇u|² by central differences, each times `inside`."""

    @abstractmethod
    def tensor_step(self, u: Field, tensor: Sequence[Field], dt: float, out: Field) -> None:
        """One step of u_t = div(D∇u), for a tensor at cells with eigenvalues in [0, 1].

        The gradient of a cell comes from its eight corners, which treats all directions nearly
        alike but is blind to checkerboards. Those are damped by terms of their own, which vanish
        across an edge along an axis or a diagonal. The step is the gradient descent of a convex
        energy: it keeps the mean, and is stable up to dt = h²/2 for the finest voxel size h.
        """

    @abstractmethod
    def lattice_stencils(self, stencils: Stencils) -> None:
        """Turn the tensor at voxels that `stencils.weights` holds into its stencils.

        A link is closed if its straight line touches a voxel that is not inside.
        """

    @abstractmethod
    def lattice_step(self, u: Field, stencils: Stencils, dt: float, out: Field) -> None:
        """One step of u_t = div(D∇u), as an exchange along every link.

        A link is slowed where dt times the load at either end passes 1. So the step is always an
        average with positive weights: it keeps the mean and makes no new extreme.
        """

    @abstractmethod
    def directional_step(
        self,
        rate: Formula,
        u: Field,
        fields: Sequence[Field],
        k: float,
        constants: Constants,
        dt: float,
        out: Field,
    ) -> None:
        """One step of u_t = rate(gradient, hessian, values, constants).

        The rate is a sum of directional second derivatives, in the units of the Hessian that it
        is given. Each voxel is held within the range of its neighbours, so no extreme is made.
        """

    @abstractmethod
    def window_step(
        self, formula: Formula, u: Field, fields: Sequence[Field], constants: Constants, out: Field
    ) -> None:
        """out = formula(window, values, constants), for the three rows of three around a voxel."""

    @abstractmethod
    def extreme_directions(self, u: Field, bank: FilterBank, out: Sequence[Field]) -> None:
        """Store the direction of the filter with the highest response, then that of the lowest.

        Each is two fields, of no set length: the sum of the directions that tie, each times the
        margin by which it does.
        """

    @abstractmethod
    def upwind_step(self, u: Field, speed: Field, distance: float, out: Field) -> None:
        """One upwind step of u_t = speed·|∇u|, in which a speed of 1 covers `distance` mm."""

    @abstractmethod
    def variation_step(
        self,
        u: Field,
        target: Field,
        inside: Field | None,
        steps: Constants,
        p: Sequence[Field],
        ahead: Field,
        out: Field,
    ) -> None:
        """One primal-dual iteration for the total variation. `steps` is (σ, radius, τ, θ).

        First p ← p + σ·∇ahead, shortened to the radius, with forward differences. Six fields hold
        the backward differences too, and the flux between two voxels is the mean of their two
        values for it. `inside` is 1 or 0, and only differences between two ones count.

        Then out = u + τ·(div p + target − u), and ahead = out + θ·(out − u).
        """
