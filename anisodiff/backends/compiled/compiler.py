"""Turning a kernel, and the formulas that it is to use, into one cached machine function.

Kernels and formulas are plain Python. Each is copied here with its float constants made float32,
since numba would otherwise compute in float64, and with the functions that it names replaced by
compiled ones. Formulas are bound by name, not passed as arguments or held in a closure, because
numba's cache recognises neither.
"""

import dis
import hashlib
import logging
import threading
from collections.abc import Callable
from functools import cache
from types import CellType, FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import Compiler

from anisodiff.backends.compiled.cache import cache_folder, forget
from anisodiff.backends.compiled.scalar_math import REPLACEMENTS
from anisodiff.backends.compiled.startup import quick_start

Bindings = tuple[tuple[str, Any], ...]

# No "reassoc" or "arcp": results must not depend on how a loop is vectorised.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nnan", "ninf", "nsz"}}
_LOCK = threading.RLock()


class _KernelCompiler(Compiler):  # type: ignore[misc]
    """Promises LLVM that a kernel's outputs overlap no other argument, so that it vectorises."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.noalias = True
        _announce()


@cache
def _announce() -> None:
    logging.getLogger("anisodiff").info("compiling kernels for this machine; later runs reuse them")


@cache
def kernel(template: FunctionType, variant: object = None, **bindings: Any) -> Callable[..., Any]:
    """Compile `template` with some of its global names bound to formulas.

    `variant` tells apart uses whose arguments differ in type, such as tuples of two lengths.
    """
    function = _translated(template, tuple(bindings.items()))
    identity = repr((variant, [(name, _identity(value)) for name, value in bindings.items()]))
    function.__qualname__ += "_" + hashlib.sha256(identity.encode()).hexdigest()[:12]
    dispatcher = _dispatcher(function, cached=True)

    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        for cached in (True, False):
            try:
                return dispatcher(*arguments)
            except Exception:  # a full disk; or a damaged cache, whose pickles can raise anything
                forget(function.__qualname__)
                dispatcher = _dispatcher(function, cached=cached)
        return dispatcher(*arguments)

    return call


def _dispatcher(function: FunctionType, *, cached: bool) -> Any:
    folder = cache_folder() if cached else None
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": _KernelCompiler}
    with _LOCK:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            return quick_start(numba.njit(function, cache=bool(folder), **options, **_OPTIONS))
        finally:
            numba.config.CACHE_DIR = users_folder


def _identity(value: Any) -> object:
    """What names a formula across processes."""
    if not isinstance(value, FunctionType):
        return value
    enclosed = [_identity(cell.cell_contents) for cell in value.__closure__ or ()]
    return value.__module__, value.__qualname__, enclosed


def _translated(function: FunctionType, bindings: Bindings) -> FunctionType:
    code = function.__code__
    bound = dict(bindings)
    names = {
        name: _lowered(bound.get(name, value), bindings)
        for name, value in _globals(function).items()
    }
    closure = [CellType(_lowered(cell.cell_contents, ())) for cell in function.__closure__ or ()]
    return FunctionType(
        code.replace(co_consts=_lowered(code.co_consts, ())),
        names | {"__name__": function.__module__},
        closure=tuple(closure),
    )


def _lowered(value: Any, bindings: Bindings) -> Any:
    if isinstance(value, float):
        return np.float32(value)
    if isinstance(value, tuple):
        return tuple(_lowered(item, bindings) for item in value)
    if isinstance(value, FunctionType):
        value = REPLACEMENTS.get(value, value)
    if isinstance(value, FunctionType):
        return _inlined(value, bindings if _uses(value, bindings) else ())
    return value


def _uses(function: FunctionType, bindings: Bindings) -> bool:
    """Whether a function depends on the bindings. One that does not is compiled only once."""
    return any(
        name in dict(bindings) or (isinstance(value, FunctionType) and _uses(value, bindings))
        for name, value in _globals(function).items()
    )


@cache
def _globals(function: FunctionType) -> dict[str, Any]:
    loads = (i.argval for i in dis.get_instructions(function) if i.opname == "LOAD_GLOBAL")
    return {name: function.__globals__[name] for name in loads if name in function.__globals__}


@cache
def _inlined(function: FunctionType, bindings: Bindings) -> Any:
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(_translated(function, bindings), **options, **_OPTIONS)
