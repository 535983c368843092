"""Streams of stored voxels: unpacked, parsed from text, or joined from several files."""

import bz2
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from isal import igzip, isal_zlib

from anisodiff.io import limits
from anisodiff.io.formats.shared.gzipping import gzipped

DAMAGE: tuple[type[Exception], ...] = (OSError, EOFError, cast(type[Exception], isal_zlib.error))
# Text is parsed into this type, whatever its header says.
TEXT_TYPE = np.dtype(np.float64)

# The most bytes of voxels that one byte of a file can give.
EXPANSION = {
    "raw": 1,
    "deflate": limits.DEFLATE_RATIO,
    "bzip2": limits.BZIP2_RATIO,
    "text": TEXT_TYPE.itemsize,
}

_BLOCK = 2**18
_LONGEST_NUMBER = 400


class NotNumbers(Exception):
    """Voxels that are stored as text hold something else."""


class BlockStream(io.RawIOBase):
    """The stream of the bytes that an iterator yields."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        out, count = memoryview(buffer), 0
        while count < len(out):
            if not self._rest:
                if (block := next(self._blocks, None)) is None:
                    break
                self._rest = memoryview(block)
            size = min(len(out) - count, len(self._rest))
            out[count : count + size], self._rest = self._rest[:size], self._rest[size:]
            count += size
        return count


def encoding_of(path: Path) -> str:
    """What a whole file is packed with, by its first bytes."""
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b\x08"):
        return "deflate"
    return "bzip2" if start.startswith(b"BZh") and start.endswith(b"1AY&SY") else "raw"


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return decoded(file, encoding_of(path)).read(count)


def decoded(file: IO[bytes], encoding: str) -> IO[bytes]:
    """The rest of `file`. `encoding` is a key of `EXPANSION`; deflate is gzip or zlib."""
    stream: Any = file
    if encoding == "deflate":
        start = file.tell()
        is_gzip = file.read(2) == b"\x1f\x8b"
        file.seek(start)
        gunzip: Any = igzip.IGzipFile
        stream = gunzip(fileobj=file, mode="rb") if is_gzip else BlockStream(_inflated(file))
    elif encoding == "bzip2":
        stream = bz2.BZ2File(file)
    elif encoding == "text":
        stream = BlockStream(_parsed(file))
    return cast(IO[bytes], stream)


def take(stream: IO[bytes], count: int) -> Iterator[bytes]:
    """Exactly `count` bytes, a block at a time."""
    while count:
        if not (block := stream.read(min(count, _BLOCK))):
            raise EOFError
        count -= len(block)
        yield block


def packed(chunks: Iterable[bytes | memoryview], packing: str) -> Iterator[bytes | memoryview]:
    """For `raw`, `gzip` or `zlib`. The same input gives the same bytes."""
    if packing == "zlib":
        packer = isal_zlib.compressobj(1)
        yield from map(packer.compress, chunks)
        yield packer.flush()
    else:
        yield from gzipped(chunks) if packing == "gzip" else chunks


def _inflated(file: IO[bytes]) -> Iterator[bytes]:
    unpacker = isal_zlib.decompressobj()
    while not unpacker.eof:
        packed = unpacker.unconsumed_tail or file.read(_BLOCK)
        block = unpacker.decompress(packed, _BLOCK)
        if not (packed or block or unpacker.eof):
            raise EOFError
        yield block


def _parsed(file: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while (block := file.read(_BLOCK)) or rest:
        text = (rest + block).replace(b",", b" ")
        words = text.split()
        rest = words.pop() if block and words and not text[-1:].isspace() else b""
        if len(rest) > _LONGEST_NUMBER:
            raise NotNumbers
        try:
            yield np.fromiter(map(float, words), TEXT_TYPE).tobytes()
        except ValueError:
            raise NotNumbers from None
