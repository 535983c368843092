"""The operators that methods are made of, once in numpy and once compiled."""

from anisodiff.backends.grid import Grid
from anisodiff.backends.interface import Operators

# "numba" names the compiled one, which llvmlite, the Numba project's compiler library, builds.
BACKENDS = ("numba", "numpy")


def operators(backend: str, grid: Grid, threads: int = 1) -> Operators:
    """The operators of one backend on one grid. Only the chosen backend is imported."""
    if backend == "numpy":
        from anisodiff.backends.reference import NumpyOperators

        return NumpyOperators(grid, threads)
    from anisodiff.backends.compiled.operators import CompiledOperators

    return CompiledOperators(grid, threads)
