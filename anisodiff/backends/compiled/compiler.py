"""Running a kernel: a plain Python function, traced once into LLVM's language.

Its arrays, whole numbers and floats, in tuples or not, are the machine function's arguments. All
else is part of the code: formulas, words, switches, None and `Fixed` numbers. The arrays that a
kernel writes may overlap no other.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Callable, Hashable
from contextvars import copy_context
from functools import cache, partial
from typing import Any

import numpy as np

from anisodiff.backends.compiled import bounds, listing, machine_code
from anisodiff.backends.compiled.memory import Memory
from anisodiff.backends.compiled.symbols import Real, Whole

CHECKS_BOUNDS = os.environ.get("ANISODIFF_BOUNDSCHECK") == "1"

# Diffusion into a zero background makes denormal numbers, on which many x86 processors are a
# hundred times slower. This control word is the default one, with those flushed to zero.
_FLUSH_DENORMALS = 0x9FC0
_C_TYPES: dict[str, Any] = {"i64": ctypes.c_int64, "float": ctypes.c_float, "ptr": ctypes.c_void_p}
# Threads ask for a kernel all at once, and each would otherwise trace and compile it.
_ONE_AT_A_TIME = threading.Lock()


class Fixed(int):
    """A whole number that a kernel is compiled for."""


def run(kernel: Callable[..., None], *arguments: Any) -> None:
    """Other threads run meanwhile."""
    values: list[Any] = []
    arrays: list[np.ndarray] = []
    description = _described(arguments, values, arrays)
    with _ONE_AT_A_TIME:
        function = _compiled(kernel, description, CHECKS_BOUNDS)
    if CHECKS_BOUNDS:
        bounds.run_checked(kernel.__name__, partial(function, *values), arrays)
    else:
        function(*values)


def address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # it is strided, read-only or empty; this way is slower
        if not array.flags.c_contiguous:
            raise TypeError("a kernel takes contiguous arrays only, in C order") from None
        return array.ctypes.data


def _described(arguments: tuple[Any, ...], values: list[Any], arrays: list[Any]) -> Hashable:
    """What the code depends on. The values to pass, and the arrays, are added to the lists.

    On a small image this takes as long as the kernel does, so it is written for speed.
    """
    description: list[Any] = [type(arguments)]
    for argument in arguments:
        kind: type = type(argument)
        role = _role(kind)
        if role is Real or role is Whole:
            values.append(argument)
            description.append((role,))
        elif role is Memory:
            values.append(address(argument))
            arrays.append(argument)
            description.append((role, argument.dtype, argument.flags.writeable))
        elif role is tuple:
            description.append(_described(argument, values, arrays))
        else:
            description.append((None, argument, kind))  # since True == Fixed(1)
    return tuple(description)


@cache
def _role(kind: type) -> Any:
    roles = (Fixed | bool, None), (int | np.integer, Whole), (float | np.floating, Real)
    for kinds, role in (*roles, (np.ndarray, Memory), (tuple, tuple)):
        if issubclass(kind, kinds):
            return role
    return None


def _stand_in(description: Any, parameters: list[str], is_checked: bool) -> Any:
    role, *rest = description
    name = f"%a{len(parameters)}"
    if role is None:
        return rest[0]
    if role is Real or role is Whole:
        parameters.append(f"{'float' if role is Real else 'i64'} {name}")
        return role(name)
    if role is Memory:
        number = sum(parameter.startswith("ptr") for parameter in parameters)
        parameters.append(f"ptr noalias {name}")
        dtype, is_writable = rest
        if is_checked:
            return bounds.CheckedMemory(name, dtype, is_writable, number)
        return Memory(name, dtype, is_writable)
    make: Any = getattr(role, "_make", role)
    return make([_stand_in(item, parameters, is_checked) for item in rest])


@cache
def _compiled(kernel: Callable[..., None], description: Hashable, is_checked: bool) -> Any:
    parameters: list[str] = []
    arguments = _stand_in(description, parameters, is_checked)
    parameters += bounds.PARAMETERS if is_checked else ()
    text = copy_context().run(_traced, kernel, arguments, parameters)
    types = [_C_TYPES[parameter.split()[0]] for parameter in parameters]
    return ctypes.CFUNCTYPE(None, *types)(machine_code.address(text))


def _traced(kernel: Callable[..., None], arguments: tuple[Any, ...], parameters: list[str]) -> str:
    listing.CURRENT.set(code := listing.Listing())
    if is_x86 := platform.machine().lower() in ("x86_64", "amd64"):
        theirs, ours = listing.new_slot("i32"), listing.new_slot("i32")
        listing.emit(f"store i32 {_FLUSH_DENORMALS}, ptr {ours}")
        _move_control_word("st", theirs)
        _move_control_word("ld", ours)
    kernel(*arguments)
    if is_x86:
        _move_control_word("ld", theirs)
    head = f'define void @{machine_code.ENTRY}({", ".join(parameters)}) nounwind "no-builtins" {{'
    return "\n".join([*code.declarations, head, *code.slots, *code.lines, "ret void", "}"])


def _move_control_word(way: str, slot: str) -> None:
    listing.emit("call " + listing.call("void", f"x86.sse.{way}mxcsr", ("ptr", slot)))
