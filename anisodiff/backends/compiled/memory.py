"""Stand-ins for arrays, and for the places in them that one vector covers."""

from typing import Any

import numpy as np

from anisodiff.backends.compiled.listing import call, define, emit
from anisodiff.backends.compiled.symbols import Real, Traced, Whole, lanes_of, real, vector, whole
from anisodiff.backends.grid import LANES

# The type in an array, and how it becomes a 64-bit whole number.
_ELEMENTS: dict[np.dtype[Any], tuple[str, str]] = {
    np.dtype(np.float32): ("float", ""),
    np.dtype(np.int64): ("i64", ""),
    np.dtype(np.int16): ("i16", "sext"),
    np.dtype(np.uint8): ("i8", "zext"),
}


class Span(Traced):
    """An index of `lanes` places in a row. It can be moved, and is no number."""

    def __init__(self, first: Any, lanes: int) -> None:
        self.first, self.lanes = Whole(whole(first)), lanes

    def __add__(self, offset: Any) -> "Span":
        return Span(self.first + offset, self.lanes)

    __radd__ = __add__

    def __sub__(self, offset: Any) -> "Span":
        return Span(self.first - offset, self.lanes)


class Memory(Traced):
    """A contiguous array, by flat index. A negative index does not count from the end."""

    def __init__(self, name: str, dtype: np.dtype[Any], is_writable: bool) -> None:
        if dtype not in _ELEMENTS:
            raise TypeError(f"a kernel takes no array of {dtype}")
        self.name, self._is_writable = name, is_writable
        self._element, self._widening = _ELEMENTS[dtype]

    def __getitem__(self, index: Any) -> Any:
        kind = self._kind(index)
        name = define(f"load {kind}, ptr {self._accessed(index, is_store=False)}, align 1")
        if self._element == "float":
            return Real(name, lanes_of(index))
        return Whole(define(f"{self._widening} {kind} {name} to i64") if self._widening else name)

    def __setitem__(self, index: Any, value: Any) -> None:
        if not self._is_writable:
            raise TypeError("a kernel cannot store into a read-only array")
        kind = self._kind(index)
        name = real(value, lanes_of(index)) if self._element == "float" else whole(value)
        if self._widening:
            name = define(f"trunc i64 {name} to {kind}")
        emit(f"store {kind} {name}, ptr {self._accessed(index, is_store=True)}, align 1")

    def prefetch(self, index: Span) -> None:
        """Start fetching the cache lines of an index. Any index is safe."""
        hints = ("i32", "0"), ("i32", "3"), ("i32", "1")
        for line in range(0, index.lanes, LANES):
            pointer = "ptr", self._address(index + line)
            emit("call " + call("void", "prefetch.p0", pointer, *hints))

    def _kind(self, index: Any) -> str:
        if self._element != "float" and lanes_of(index) > 1:
            raise TypeError("whole numbers are loaded and stored one at a time")
        return vector(self._element, lanes_of(index))

    def _address(self, index: Any) -> str:
        first = index.first if isinstance(index, Span) else index
        return define(f"getelementptr {self._element}, ptr {self.name}, i64 {whole(first)}")

    def _accessed(self, index: Any, *, is_store: bool) -> str:
        """The address of a load or a store."""
        return self._address(index)
