"""Arrays that lie in temporary files where a scan is too large for the memory.

They are ordinary arrays, mapped from files that have no name, so the system removes the files
however the process ends. Their pages count as the process's memory from when they are touched
until `release` gives them back. `streaming.py` has the loops that do so.
"""

import errno
import math
import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

from anisodiff.core.errors import ScanError
from anisodiff.core.machine import format_size, mapped_memory

# How many bytes of the files may be touched before they are given back.
WINDOW = 2**24
# A smaller array is not worth a file.
SMALL = 2**22
# So many piles together take the room of the largest array.
_PILES = 8


@dataclass
class _Room:
    folder: Path
    largest: int
    copies: float
    is_used: bool = False


class _Map(mmap.mmap):
    """The pages of one of our files."""


_ROOM = ContextVar[_Room | None]("room", default=None)
_MAPS = weakref.WeakSet[_Map]()
_least_mapped = 0


@contextmanager
def beside(output: Path, largest: int, copies: float = 1) -> Iterator[None]:
    """In here, an array of over `largest` bytes goes to a file, as do all but small ones after it.

    The first is refused unless the disk has room for so many `copies` of it.
    """
    folder = next(filter(os.path.isdir, output.absolute().parents), output.absolute().parent)
    token = _ROOM.set(_Room(folder, largest, copies))
    try:
        yield
    finally:
        _ROOM.reset(token)


def is_in_use() -> bool:
    """Whether large arrays now go to files."""
    room = _ROOM.get()
    return room is not None and room.is_used


def empty(shape: Sequence[int], dtype: DTypeLike, order: Literal["C", "F"] = "C") -> NDArray[Any]:
    if _takes_file(shape, dtype):
        return on_disk(shape, dtype, order)
    return np.empty(shape, dtype, order)


def zeros(shape: Sequence[int], dtype: DTypeLike, order: Literal["C", "F"] = "C") -> NDArray[Any]:
    if _takes_file(shape, dtype):
        return on_disk(shape, dtype, order)
    return np.zeros(shape, dtype, order)


def empty_like(array: NDArray[Any], dtype: DTypeLike | None = None) -> NDArray[Any]:
    """With its axes in the same order in memory."""
    dtype = array.dtype if dtype is None else dtype
    if not _takes_file(array.shape, dtype):
        return np.empty_like(array, dtype)
    order = sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))
    return on_disk([array.shape[axis] for axis in order], dtype).transpose(np.argsort(order))


def on_disk(shape: Sequence[int], dtype: DTypeLike, order: Literal["C", "F"] = "C") -> NDArray[Any]:
    """Zeros in a file, however few. Outside `beside` it lies in the system's temporary folder."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    with _explained(), _new_file(size) as file:
        _reserve(file, size)
        return np.ndarray(shape, dtype, _mapped(file, size), order=order)


class Pile:
    """An array that grows along its first axis, by rows of one shape and type."""

    def __init__(self) -> None:
        self._parts: list[NDArray[Any]] = []
        self._file: IO[bytes] | None = None
        self._rows = self._bytes = 0

    def add(self, rows: NDArray[Any]) -> None:
        self._parts.append(rows)
        self._rows, self._bytes = self._rows + len(rows), self._bytes + rows.nbytes
        room = _ROOM.get()
        if room is None or self._bytes <= max(SMALL, 0 if room.is_used else room.largest // _PILES):
            return
        with _explained():
            if self._file is None:
                self._file = _new_file(self._bytes)
                weakref.finalize(self, self._file.close)
            self._file.writelines(part.tobytes() for part in self._parts)
            self._file.flush()
        self._parts = [rows[:0].copy()]

    def joined(self) -> NDArray[Any]:
        """All that was added, which must be something. This ends the pile."""
        parts, self._parts = self._parts, []
        if self._file is None:
            return np.concatenate(parts)
        with _explained(), self._file as file:
            shape = (self._rows, *parts[0].shape[1:])
            return np.ndarray(shape, parts[0].dtype, _mapped(file, self._bytes))


def temporary_file(folder: Path) -> IO[bytes]:
    """A file that goes when it is closed, or an OSError at once.

    On Windows, `tempfile` takes a refusal for a name that is in use, and tries billions more.
    """
    if (goes := getattr(os, "O_TEMPORARY", None)) is None:
        return tempfile.TemporaryFile(prefix=".anisodiff-", dir=folder)
    path = folder / f".anisodiff-{os.urandom(16).hex()}"
    return open(path, "x+b", opener=lambda name, flags: os.open(name, flags | goes, 0o600))


def is_on_disk(array: object) -> bool:
    while array is not None and not isinstance(array, _Map):
        array = getattr(array, "base", None)
    return array is not None


def release() -> None:
    """Give back the files' pages, if enough have gathered. It is quick, and changes no value.

    A system without `madvise` takes them back by itself, once it needs the memory.
    """
    global _least_mapped
    if not _MAPS or not hasattr(mmap, "MADV_DONTNEED"):
        return
    mapped = mapped_memory()
    if mapped > _least_mapped + WINDOW:
        for pages in list(_MAPS):
            pages.madvise(mmap.MADV_DONTNEED)
        _least_mapped = mapped_memory()
    else:
        _least_mapped = min(_least_mapped, mapped)


def _takes_file(shape: Sequence[int], dtype: DTypeLike) -> bool:
    room, size = _ROOM.get(), math.prod(shape) * np.dtype(dtype).itemsize
    if room is None or size <= SMALL:
        return False
    if not room.is_used and size > room.largest:
        with _explained():
            _check_space(room.copies * size)
        room.is_used = True
    return room.is_used


def _folder() -> Path:
    room = _ROOM.get()
    return Path(tempfile.gettempdir()) if room is None else room.folder


def _new_file(size: int) -> IO[bytes]:
    _check_space(size)
    return temporary_file(_folder())


def _reserve(file: IO[bytes], size: int) -> None:
    """Take the blocks now where that is possible: a mapped file that cannot grow is a crash."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise
    file.truncate(size)


def _mapped(file: IO[bytes], size: int) -> _Map:
    pages = _Map(file.fileno(), size)
    if hasattr(mmap, "MADV_HUGEPAGE"):  # halves the time of the first writing
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
    _MAPS.add(pages)
    return pages


def _check_space(size: float) -> None:
    if size > (free := shutil.disk_usage(_folder()).free):
        raise _refusal(f"they need {format_size(size)}, and {format_size(free)} is free")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _refusal(error.strerror or str(error)) from error


def _refusal(cause: str) -> ScanError:
    advice = "set TMPDIR" if _ROOM.get() is None else "write the output elsewhere"
    return ScanError(
        f"cannot keep temporary files in {_folder()}: {cause}. Make room there, or {advice}."
    )
