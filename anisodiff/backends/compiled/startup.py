"""Loading a cached kernel without waking numba's compiler.

Before it looks in its cache, numba imports and registers every function that it can compile, and
scipy.linalg with them. That takes longer than loading all our kernels, and machine code needs none
of it. On a miss the compiler still does so itself.
"""

from typing import Any

from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from anisodiff.backends.compiled.cache import cache_folder


class _QuickCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # the memory management, which machine code calls
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def quick_start(dispatcher: Any) -> Any:
    """The same dispatcher. No other is changed, so a host program's own functions are not."""
    if type(getattr(dispatcher, "_cache", None)) is FunctionCache:
        dispatcher._cache.__class__ = _QuickCache
    return dispatcher


def warm_up() -> None:
    """Do ahead what the first call of any kernel would do."""
    cache_folder()
    rtsys.initialize(cpu_target.target_context)
