"""Writing one gzip stream on several threads.

The data are cut into blocks of a fixed size, each deflated by itself and ended on a whole byte. So
they join into one ordinary stream, whose bytes do not depend on the number of threads.
"""

import struct
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO

from isal import isal_zlib

BLOCK = 2**20
_MOST_THREADS = 4  # more would wait for the disk, and each holds blocks
_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"  # deflate, with no name, time or system
_THREADS = ContextVar("threads", default=1)


@contextmanager
def gzip_threads(count: int) -> Iterator[None]:
    """In here, gzip streams are written on so many threads. Elsewhere it is one."""
    token = _THREADS.set(min(count, _MOST_THREADS))
    try:
        yield
    finally:
        _THREADS.reset(token)


@contextmanager
def gzipped(file: IO[bytes]) -> Iterator["_Packer"]:
    threads = _THREADS.get()
    with ThreadPoolExecutor(threads, thread_name_prefix="anisodiff-gzip") as pool:
        packer = _Packer(file, pool, waiting=2 * (threads - 1))
        yield packer
        packer.finish()


class _Packer:
    """Lets so many blocks be `waiting` for the pool, while the caller prepares the next."""

    def __init__(self, file: IO[bytes], pool: ThreadPoolExecutor, waiting: int) -> None:
        self._file, self._pool, self._waiting = file, pool, waiting
        self._block, self._packed = bytearray(), deque[Future[bytes]]()
        self._checksum = self._size = 0
        file.write(_HEADER)

    def write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data).cast("B")
        self._checksum, self._size = isal_zlib.crc32(rest, self._checksum), self._size + len(rest)
        while len(rest) >= (room := BLOCK - len(self._block)):
            self._block += rest[:room]
            self._pack(self._block)
            self._block, rest = bytearray(), rest[room:]
        self._block += rest

    def finish(self) -> None:
        last = _deflated(self._block, isal_zlib.Z_FINISH)
        self._store(keep=0)
        self._file.write(last + struct.pack("<II", self._checksum, self._size % 2**32))

    def _pack(self, block: bytearray) -> None:
        if self._waiting:
            self._packed.append(self._pool.submit(_deflated, block))
            self._store(keep=self._waiting)
        else:
            self._file.write(_deflated(block))

    def _store(self, keep: int) -> None:
        while len(self._packed) > keep:
            self._file.write(self._packed.popleft().result())


def _deflated(block: bytearray, ending: int = isal_zlib.Z_SYNC_FLUSH) -> bytes:
    packer = isal_zlib.compressobj(1, wbits=-isal_zlib.MAX_WBITS)
    return packer.compress(block) + packer.flush(ending)
