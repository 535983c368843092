"""Bounds checks: the mode in which a kernel checks the index of every load and store.

An access out of range is noted and sent to spare memory. The error is raised once the kernel ends.
Results are those without the checks, to rounding.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from anisodiff.backends.compiled.listing import define
from anisodiff.backends.compiled.memory import Memory, Span
from anisodiff.backends.compiled.symbols import Whole, lanes_of, truth, whole
from anisodiff.backends.grid import slack
from anisodiff.backends.pointwise import where

# The kernel's last arguments: a table with a row for each array, and the spare memory.
PARAMETERS = ("ptr noalias %table", "ptr noalias %spare")
_SIZE, _SLACK, _IS_WRITTEN, _IS_OVERRUN = _COLUMNS = range(4)
_SPARE_BYTES = 4096  # more than any vector


class CheckedMemory(Memory):
    def __init__(self, name: str, dtype: np.dtype[Any], is_writable: bool, number: int) -> None:
        super().__init__(name, dtype, is_writable)
        self._row = number * len(_COLUMNS)

    def _accessed(self, index: Any, *, is_store: bool) -> str:
        table, row = Memory("%table", np.dtype(np.int64), True), self._row
        address = self._address(index)
        first = index.first if isinstance(index, Span) else Whole(whole(index))
        margin = 0 if is_store else table[row + _SLACK]
        fits = (first >= -margin) & (first <= table[row + _SIZE] + margin - lanes_of(index))
        table[row + _IS_OVERRUN] = where(fits, table[row + _IS_OVERRUN], 1)
        if is_store:
            table[row + _IS_WRITTEN] = 1
        return define(f"select i1 {truth(fits)}, ptr {address}, ptr %spare")


def run_checked(name: str, function: Callable[[int, int], None], arrays: list[np.ndarray]) -> None:
    """Call a kernel that lacks only its `PARAMETERS`, and raise if it broke a rule."""
    table = np.array([(array.size, slack(array), 0, 0) for array in arrays], np.int64)
    spare = np.zeros(_SPARE_BYTES, np.uint8)
    function(table.ctypes.data, spare.ctypes.data)
    for number, (array, row) in enumerate(zip(arrays, table, strict=True)):
        if row[_IS_OVERRUN]:
            raise IndexError(f"{name} went outside its array {number}, of shape {array.shape}")
    for a, b in itertools.permutations(range(len(arrays)), 2):
        if table[a, _IS_WRITTEN] and np.may_share_memory(arrays[a], arrays[b]):
            raise ValueError(f"{name} wrote its array {a}, which overlaps its array {b}")
