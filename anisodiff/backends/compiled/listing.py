"""The LLVM function that is being written while a kernel is traced."""

import itertools
from contextvars import ContextVar


class Listing:
    def __init__(self) -> None:
        self.declarations: dict[str, None] = {}  # an ordered set
        self.slots: list[str] = []
        self.lines: list[str] = []
        self.numbers = itertools.count()


CURRENT: ContextVar[Listing] = ContextVar("listing")


def emit(line: str) -> None:
    CURRENT.get().lines.append(line)


def define(instruction: str) -> str:
    """Add an instruction, and return the name of its result."""
    name = "%" + new_label()
    emit(f"{name} = {instruction}")
    return name


def new_label() -> str:
    return f"v{next(CURRENT.get().numbers)}"


def new_slot(kind: str) -> str:
    """A place on the stack. LLVM turns it into a register if it is declared first of all."""
    name = "%" + new_label()
    CURRENT.get().slots.append(f"{name} = alloca {kind}")
    return name


def call(result: str, function: str, *arguments: tuple[str, str]) -> str:
    """The instruction that calls one of LLVM's own functions, with (type, value) pairs."""
    kinds = ", ".join(kind for kind, _ in arguments)
    CURRENT.get().declarations[f"declare {result} @llvm.{function}({kinds})"] = None
    return f"{result} @llvm.{function}({', '.join(' '.join(pair) for pair in arguments)})"
