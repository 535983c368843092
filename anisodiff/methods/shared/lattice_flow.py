"""The flow u_t = div(D∇u) on non-negative stencils, with D from the structure tensor at voxels."""

from anisodiff.backends.gaussian import radius
from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Constants, Operators
from anisodiff.backends.lattice import REACH, Stencils
from anisodiff.backends.pointwise import Formula
from anisodiff.methods.method import Scheme, Source, Step
from anisodiff.methods.shared.tensor_flow import REFRESH


def lattice_flow(
    formulas: tuple[Formula, Formula],
    constants: Constants,
    k: float,
    sigma: float,
    rho: float,
    dt: float,
) -> Scheme:
    """D = formula(J, constants): the first in a plane, the second in 3D."""

    def stepper(ops: Operators, _source: Source) -> Step:
        guide, formula = ops.grid.new(), formulas[len(ops.grid.axes) == 3]
        stencils = Stencils.empty(ops.grid, None if ops.boundary is None else ops.boundary.inside)

        def step(u: Field, out: Field, index: int) -> None:
            if index % REFRESH == 0:
                ops.gaussian(u, sigma, guide)
                ops.map_structure(formula, guide, k, rho, constants, stencils.weights)
                ops.lattice_stencils(stencils)
            ops.lattice_step(u, stencils, dt, out)

        return step

    def reach(h: float) -> int:
        """One link for each step, and one more for the load at the far end of a link."""
        return radius(sigma / h) + radius(rho / h) + 1 + (REFRESH + 1) * REACH

    return Scheme(stepper, reach, REFRESH, 15)
