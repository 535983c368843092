"""Running a kernel: a plain Python function, traced once into LLVM's language.

Its arrays, whole numbers and floats, in tuples or not, are the machine function's arguments. All
else is part of the code: formulas, words, switches, None and `Fixed` numbers. The arrays that a
kernel writes may overlap no other.
"""

import ctypes
import platform
from collections.abc import Callable, Hashable
from contextvars import copy_context
from functools import cache
from typing import Any

import numpy as np

from anisodiff.backends.compiled import listing, machine_code
from anisodiff.backends.compiled.symbols import Memory, Real, Whole

# Diffusion into a zero background makes denormal numbers, on which many x86 processors are a
# hundred times slower. This control word is the default one, with those flushed to zero.
_FLUSH_DENORMALS = 0x9FC0
_C_TYPES: dict[str, Any] = {
    "i64": ctypes.c_int64,
    "float": ctypes.c_float,
    "ptr noalias": ctypes.c_void_p,
}


class Fixed(int):
    """A whole number that a kernel is compiled for."""


def run(kernel: Callable[..., None], *arguments: Any) -> None:
    """Other threads run meanwhile."""
    values: list[Any] = []
    _compiled(kernel, _described(arguments, values))(*values)


def address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # it is read-only or empty; this way is slower
        return array.ctypes.data


def _described(arguments: tuple[Any, ...], values: list[Any]) -> Hashable:
    """What the code depends on. The values to pass are added to the list.

    On a small image this takes as long as the kernel does, so it is written for speed.
    """
    description: list[Any] = [type(arguments)]
    for argument in arguments:
        kind: type = type(argument)
        role = _role(kind)
        if role is Real or role is Whole:
            values.append(argument)
            description.append(role)
        elif role is Memory:
            values.append(address(argument))
            description.append(argument.dtype)
        else:
            description.append(_described(argument, values) if role else (None, argument))
    return tuple(description)


@cache
def _role(kind: type) -> Any:
    roles = (Fixed | bool, None), (int | np.integer, Whole), (float | np.floating, Real)
    for kinds, role in (*roles, (np.ndarray, Memory), (tuple, tuple)):
        if issubclass(kind, kinds):
            return role
    return None


def _stand_in(description: Any, kinds: list[str]) -> Any:
    if isinstance(description, tuple):
        head, *rest = description
        if head is None:
            return rest[0]
        make: Any = getattr(head, "_make", head)
        return make([_stand_in(item, kinds) for item in rest])
    name = f"%a{len(kinds)}"
    if isinstance(description, np.dtype):
        kinds.append("ptr noalias")
        return Memory(name, description.name)
    kinds.append(description(name).kind)
    return description(name)


@cache
def _compiled(kernel: Callable[..., None], description: Hashable) -> Callable[..., None]:
    kinds: list[str] = []
    text = copy_context().run(_traced, kernel, _stand_in(description, kinds), kinds)
    return ctypes.CFUNCTYPE(None, *(_C_TYPES[kind] for kind in kinds))(machine_code.address(text))


def _traced(kernel: Callable[..., None], arguments: tuple[Any, ...], kinds: list[str]) -> str:
    listing.CURRENT.set(code := listing.Listing())
    if is_x86 := platform.machine().lower() in ("x86_64", "amd64"):
        theirs, ours = listing.new_slot("i32"), listing.new_slot("i32")
        listing.emit(f"store i32 {_FLUSH_DENORMALS}, ptr {ours}")
        _move_control_word("st", theirs)
        _move_control_word("ld", ours)
    kernel(*arguments)
    if is_x86:
        _move_control_word("ld", theirs)
    parameters = ", ".join(f"{kind} %a{n}" for n, kind in enumerate(kinds))
    head = f'define void @{machine_code.ENTRY}({parameters}) nounwind "no-builtins" {{'
    return "\n".join([*code.declarations, head, *code.slots, *code.lines, "ret void", "}"])


def _move_control_word(way: str, slot: str) -> None:
    listing.emit("call " + listing.call("void", f"x86.sse.{way}mxcsr", ("ptr", slot)))
