"""Loops, branches and variables of a kernel.

Python's own `for` and `if` act while a kernel is traced: they unroll, and choose what is compiled.
Those here act when it runs. A value made inside one of them leaves it only through a `Variable`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from anisodiff.backends.compiled.listing import define, emit, new_label, new_slot
from anisodiff.backends.compiled.symbols import Real, Truth, Whole, real, whole
from anisodiff.backends.grid import LANES

REGISTER = LANES // 2  # for a body that holds so many values that more lanes would not fit


class Variable:
    """Of the type of its first value, in `lanes` lanes if that is a float."""

    def __init__(self, value: Any, lanes: int = 1) -> None:
        self._is_whole = isinstance(value, Whole | int)
        self._like = Whole("") if self._is_whole else Real("", getattr(value, "lanes", lanes))
        self._slot = new_slot(self._like.kind)
        self.value = value

    @property
    def value(self) -> Any:
        like = self._like
        return type(like)(define(f"load {like.kind}, ptr {self._slot}"), like.lanes)

    @value.setter
    def value(self, value: Any) -> None:
        name = whole(value) if self._is_whole else real(value, self._like.lanes)
        emit(f"store {self._like.kind} {name}, ptr {self._slot}")


@contextmanager
def _guarded(condition: Truth, then: str | None) -> Iterator[None]:
    body, end = new_label(), new_label()
    emit(f"br i1 {condition.name}, label %{body}, label %{end}\n{body}:")
    yield
    emit(f"br label %{then or end}\n{end}:")


@contextmanager
def when(condition: Truth) -> Iterator[None]:
    with _guarded(condition, None):
        yield


@contextmanager
def as_long_as(condition: Callable[[], Truth]) -> Iterator[None]:
    head = new_label()
    emit(f"br label %{head}\n{head}:")
    with _guarded(condition(), head):
        yield


def count(start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
    """As `range`, with a positive step."""
    counter = Variable(start)
    with as_long_as(lambda: counter.value < stop):
        yield counter.value
        counter.value += step


def vectors(start: Any, stop: Any, lanes: int = LANES) -> Iterator[Any]:
    """The places from `start` to `stop`, a multiple of LANES apart, so many at a time.

    More lanes than a register has give the processor independent work while it waits for a result.
    """
    if lanes > LANES:
        rest = stop - (stop - start) % lanes
        yield from (Whole(i.name, lanes) for i in count(start, rest, lanes))
        start, lanes = rest, LANES
    yield from (Whole(i.name, lanes) for i in count(start, stop, lanes))
