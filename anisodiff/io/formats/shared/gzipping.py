"""Writing one gzip stream on several threads.

The data are cut into blocks of a fixed size, each deflated by itself and ended on a whole byte. So
they join into one ordinary stream, whose bytes do not depend on the number of threads.
"""

import struct
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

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


def gzipped(chunks: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    """While the next block is prepared, two may wait for each further thread."""
    threads, waiting = _THREADS.get(), deque[Future[bytes]]()
    block, checksum, size = bytearray(), 0, 0
    yield _HEADER
    with ThreadPoolExecutor(threads, thread_name_prefix="anisodiff-gzip") as pool:
        for rest in (memoryview(chunk) for chunk in chunks):
            checksum, size = isal_zlib.crc32(rest, checksum), size + len(rest)
            while len(rest) >= (room := BLOCK - len(block)):
                block += rest[:room]
                if threads == 1:
                    yield _deflated(block)
                else:
                    waiting.append(pool.submit(_deflated, block))
                if len(waiting) > 2 * (threads - 1):
                    yield waiting.popleft().result()
                block, rest = bytearray(), rest[room:]
            block += rest
        last = _deflated(block, isal_zlib.Z_FINISH)
        yield from (packed.result() for packed in waiting)
    yield last + struct.pack("<II", checksum, size % 2**32)


def _deflated(block: bytearray, ending: int = isal_zlib.Z_SYNC_FLUSH) -> bytes:
    packer = isal_zlib.compressobj(1, wbits=-isal_zlib.MAX_WBITS)
    return packer.compress(block) + packer.flush(ending)
