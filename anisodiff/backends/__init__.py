"""The operators that methods are made of, once in numpy and once compiled."""

from anisodiff.backends.grid import Grid
from anisodiff.backends.interface import Operators
from anisodiff.core.arrays import BoolArray

BACKENDS = ("compiled", "numpy")


def operators(
    backend: str, grid: Grid, threads: int = 1, inside: BoolArray | None = None
) -> Operators:
    """The operators of one backend on one grid. No step carries intensity out of `inside`."""
    if backend == "numpy":
        from anisodiff.backends.reference import NumpyOperators

        return NumpyOperators(grid, threads, inside)
    from anisodiff.backends.compiled.operators import CompiledOperators

    return CompiledOperators(grid, threads, inside)
