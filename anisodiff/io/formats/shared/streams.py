"""Streams of stored voxels: unpacked, parsed from text, or joined from several files."""

import bz2
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, cast

import numpy as np
from isal import igzip, isal_zlib

from anisodiff.io import limits
from anisodiff.io.formats.shared.gzipping import gzipped

DAMAGE: tuple[type[Exception], ...] = (OSError, EOFError, cast(type[Exception], isal_zlib.error))
GZIP_MAGIC = b"\x1f\x8b"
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


class Pieces(io.RawIOBase):
    """The stream of the bytes that an iterator yields."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        out, count = memoryview(buffer), 0
        while count < len(out):
            if not self._rest:
                if (piece := next(self._pieces, None)) is None:
                    break
                self._rest = memoryview(piece)
            size = min(len(out) - count, len(self._rest))
            out[count : count + size], self._rest = self._rest[:size], self._rest[size:]
            count += size
        return count


def decoded(file: IO[bytes], encoding: str) -> IO[bytes]:
    """The rest of `file`. `encoding` is a key of `EXPANSION`; deflate is gzip or zlib."""
    stream: Any = file
    if encoding == "deflate":
        start = file.tell()
        is_gzip = file.read(2) == GZIP_MAGIC
        file.seek(start)
        gunzip: Any = igzip.IGzipFile
        stream = gunzip(fileobj=file, mode="rb") if is_gzip else Pieces(_inflated(file))
    elif encoding == "bzip2":
        stream = bz2.BZ2File(file)
    elif encoding == "text":
        stream = Pieces(_parsed(file))
    return cast(IO[bytes], stream)


def take(stream: IO[bytes], count: int) -> Iterator[bytes]:
    """Exactly `count` bytes, a block at a time."""
    while count:
        if not (block := stream.read(min(count, _BLOCK))):
            raise EOFError
        count -= len(block)
        yield block


@contextmanager
def packing(file: IO[bytes], method: str) -> Iterator[Any]:
    """What to write to, for `raw`, `gzip` or `zlib`. The same input gives the same bytes."""
    if method == "gzip":
        with gzipped(file) as packer:
            yield packer
    elif method == "zlib":
        deflater = _Deflater(file)
        yield deflater
        deflater.finish()
    else:
        yield file


class _Deflater:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._packer = file, isal_zlib.compressobj(1)

    def write(self, data: bytes) -> None:
        self._file.write(self._packer.compress(data))

    def finish(self) -> None:
        self._file.write(self._packer.flush())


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
