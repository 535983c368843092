"""The operators that methods are made of, once in numpy and once compiled."""

from functools import cache

from anisodiff.backends.grid import Grid
from anisodiff.backends.interface import Operators
from anisodiff.core.arrays import BoolArray

BACKENDS = ("compiled", "numpy")


@cache
def why_not_compiled() -> str:
    """What keeps compiled kernels from running on this machine, or nothing."""
    try:
        from llvmlite.binding import check_jit_execution

        check_jit_execution()
    except (PermissionError, MemoryError):  # the latter is how ctypes reports the same ban
        return "this system does not let memory become code"
    except (ImportError, OSError) as error:
        return f"llvmlite does not work here ({' '.join(str(error).split())})"
    return ""


def operators(
    backend: str, grid: Grid, threads: int = 1, inside: BoolArray | None = None
) -> Operators:
    """The operators of one backend on one grid. No step carries intensity out of `inside`."""
    if backend == "numpy":
        from anisodiff.backends.reference import NumpyOperators

        return NumpyOperators(grid, threads, inside)
    from anisodiff.backends.compiled.operators import CompiledOperators

    return CompiledOperators(grid, threads, inside)
