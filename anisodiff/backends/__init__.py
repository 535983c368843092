"""The operators that methods are made of, once in numpy and once compiled."""

from anisodiff.backends.boundary import MaskBoundary
from anisodiff.backends.grid import Grid
from anisodiff.backends.interface import Operators
from anisodiff.backends.sealed import sealed
from anisodiff.core.arrays import BoolArray

BACKENDS = ("compiled", "numpy")


def operators(
    backend: str, grid: Grid, threads: int = 1, inside: BoolArray | None = None
) -> Operators:
    """The operators of one backend on one grid. No step carries intensity out of `inside`."""
    if inside is None:
        return _imported(backend)(grid, threads)
    ops = sealed(_imported(backend))(grid, threads)
    ops.boundary = MaskBoundary(grid, inside)
    return ops


def _imported(backend: str) -> type[Operators]:
    """Only the chosen backend is imported."""
    if backend == "numpy":
        from anisodiff.backends.reference import NumpyOperators

        return NumpyOperators
    from anisodiff.backends.compiled.operators import CompiledOperators

    return CompiledOperators
