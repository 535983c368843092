"""Parsing one file up to its pixels, without trusting the lengths that it states."""

import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, BinaryIO, NamedTuple, cast

from isal import igzip
from pydicom import Dataset, uid
from pydicom.filereader import read_dataset

from anisodiff.io import limits

UNDEFINED_LENGTH = 0xFFFFFFFF
OVER_LIMIT = "over the limit of"
_PIXEL_KEYWORDS = {
    0x7FE00008: "FloatPixelData",
    0x7FE00009: "DoubleFloatPixelData",
    0x7FE00010: "PixelData",
}
_BLOCK = 2**14
_EMPTY_ELEMENT = bytes(8)


class UnusableError(Exception):
    """Why a file cannot be used, in words that quote none of its values."""


class OverLimitError(UnusableError):
    """The file may be sound, but asks for more than we ever give one."""

    def __init__(self, what: str, limit: str) -> None:
        super().__init__(f"{what} {OVER_LIMIT} {limit}")


class PixelElement(NamedTuple):
    keyword: str
    vr: str | None
    length: int
    offset: int


@contextmanager
def quiet() -> Iterator[None]:
    """Silence pydicom's remarks on harmless departures from the standard. They quote values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class Stream:
    """A file's content, unpacked if need be, and held only as far as it has been parsed."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source: Any = source
        self._held = bytearray(source.read(132))
        self._position = self._empty_elements = 0
        self.is_packed = self._held.startswith(b"\x1f\x8b\x08") and self._held[128:] != b"DICM"
        if self.is_packed:
            source.seek(0)
            self._source = igzip.IGzipFile(fileobj=source, mode="rb")  # type: ignore[no-untyped-call]
            self._held = bytearray(self._source.read(132))
        self.start = bytes(self._held)

    def read(self, count: int) -> bytes:
        end = self._position + count
        while len(self._held) < end:
            if end > limits.MAX_HEADER_BYTES:
                limit = f"{limits.MAX_HEADER_BYTES >> 20} MiB"
                raise OverLimitError("its header claims a length", limit)
            if not (block := self._source.read(_BLOCK)):
                break
            self._held += block
        data = bytes(self._held[self._position : end])
        self._position += len(data)
        # Zeros parse as empty elements without end, at a microsecond a byte.
        self._empty_elements = self._empty_elements + 1 if data == _EMPTY_ELEMENT else 0
        if self._empty_elements > 64:
            raise UnusableError("its header runs into zeros")
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def inflate(self) -> None:
        """Treat the rest as deflated."""
        self._source = _Inflater(bytes(self._held[self._position :]), self._source)
        del self._held[self._position :]
        self.is_packed = True

    def take(self, count: int) -> bytes:
        """Exactly `count` more bytes, which are not kept."""
        parts = [bytes(self._held[self._position : self._position + count])]
        self._position += count
        count -= len(parts[0])
        while count:
            parts.append(self._source.read(min(count, 2**24)))
            if not parts[-1]:
                raise UnusableError("it is truncated")
            count -= len(parts[-1])
        return b"".join(parts)

    def finish(self) -> None:
        """Reach the end, where zip and gzip verify their checksums."""
        self._source.read(2**20)


class _Inflater:
    def __init__(self, start: bytes, source: IO[bytes]) -> None:
        self._pending, self._source = start, source
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS)

    def read(self, count: int) -> bytes:
        while not self._inflater.eof:
            packed = self._pending or self._source.read(_BLOCK)
            data = self._inflater.decompress(packed, count)
            self._pending = self._inflater.unconsumed_tail
            if data or not packed:
                return data
        return b""


def read_meta(stream: Stream) -> Dataset:
    """The file meta elements, with a transfer syntax even where the file names none."""
    stream.seek(132 if stream.start[128:] == b"DICM" else 4 if stream.start[:4] == b"DICM" else 0)
    meta = read_dataset(cast(BinaryIO, stream), False, True, stop_when=lambda t, *_: t.group != 2)
    if not meta.get("TransferSyntaxUID"):
        position, first = stream.tell(), stream.read(6)
        stream.seek(position)
        explicit = uid.ExplicitVRBigEndian if first[:1] == b"\0" else uid.ExplicitVRLittleEndian
        meta.TransferSyntaxUID = explicit if first[4:].isalpha() else uid.ImplicitVRLittleEndian
    if meta.TransferSyntaxUID == uid.DeflatedExplicitVRLittleEndian:
        stream.inflate()
    return meta


def read_header(stream: Stream, syntax: str) -> tuple[Dataset, PixelElement | None]:
    """The elements between the file meta and the pixels, and where the pixels are."""
    found: list[PixelElement] = []

    def at_pixels(tag: int, vr: str | None, length: int) -> bool:
        if keyword := _PIXEL_KEYWORDS.get(int(tag)):
            found.append(PixelElement(keyword, vr, length, stream.tell()))
        return keyword is not None

    implicit, little = syntax == uid.ImplicitVRLittleEndian, syntax != uid.ExplicitVRBigEndian
    dataset = read_dataset(cast(BinaryIO, stream), implicit, little, stop_when=at_pixels)
    return dataset, found[-1] if found else None


def parse_kept(header: bytes, syntax: str) -> Dataset:
    """Parse the bytes that `read_header` once went through."""
    return read_header(Stream(io.BytesIO(header)), syntax)[0]
