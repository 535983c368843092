"""The voxels that a text header describes: after it, or in files of its own folder."""

import math
import os
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.core.errors import ScanError
from anisodiff.io import limits
from anisodiff.io.formats.shared import streams
from anisodiff.io.formats.shared.fields import Fields
from anisodiff.io.formats.shared.voxels import damage_explained, read_voxels
from anisodiff.io.storage import Storage
from anisodiff.io.tree import printable

_NUMBERED = re.compile(r"([^%]*)%(0?\d{0,2})[di]([^%]*?)((?: +-?\d{1,9}){3})(?: +\d)?")
# An editor may add a line end to a file.
_HARMLESS_SURPLUS = 2
_PLAIN = ("raw", "text")
GZIPPED = ".gz"


@dataclass(frozen=True, kw_only=True)
class Payload:
    """Each of `files` holds an equal share of the voxels.

    Attributes
    ----------
    offset, lines, skip
        What precedes the voxels in each file: bytes, then lines, then bytes once unpacked.
        A `skip` of -1 says that the voxels end the file.
    series_axis
        Where the array's fourth axis stands among the file's.
    """

    files: tuple[Path, ...]
    encoding: str
    offset: int = 0
    lines: int = 0
    skip: int = 0
    series_axis: int = 3

    def read(
        self, header: Path, shape: tuple[int, ...], storage: Storage
    ) -> tuple[FloatArray, list[str]]:
        """The voxels, and warnings. No memory is taken for more than the files can hold."""
        storage = Storage(streams.TEXT_TYPE) if self.encoding == "text" else storage
        share = math.prod(shape) // len(self.files) * storage.dtype.itemsize
        for path in self.files:
            if not os.path.isfile(path):  # noqa: PTH113 (it never raises)
                raise ScanError(
                    f"{header}: its data file {printable(path.name[:200])} is missing, or is not "
                    "a regular file. Put it beside the header."
                )
            with damage_explained(path):
                size = path.stat().st_size * (limits.DEFLATE_RATIO if self._is_gzipped(path) else 1)
                room = (size - self.offset) * streams.EXPANSION[self.encoding]
                if share + max(self.skip, 0) > room:
                    raise EOFError
        data, warnings = limits.allocate(shape, self.files[0]), list[str]()
        in_file_order = np.moveaxis(data, 3, self.series_axis) if data.ndim == 4 else data
        with damage_explained(self.files[0]), closing(self._blocks(share, warnings)) as blocks:
            read_voxels(in_file_order, streams.BlockStream(blocks), storage)
            next(blocks, None)
        return data, warnings[:1]

    def _blocks(self, share: int, warnings: list[str]) -> Generator[bytes, None, None]:
        for path in self.files:
            with damage_explained(path), path.open("rb") as file:
                content = streams.decoded(file, "deflate" if self._is_gzipped(path) else "raw")
                stream = self._opened(content, share)
                yield from streams.take(stream, share)
                # Reaching the end makes the decompressor verify its checksum.
                if len(stream.read(2**20)) > _HARMLESS_SURPLUS:
                    warnings.append(
                        "The file holds more data than its header describes. "
                        "If the image looks scrambled, the header's sizes or type are wrong."
                    )

    def _opened(self, file: IO[bytes], share: int) -> IO[bytes]:
        file.seek(self.offset)
        for _ in range(self.lines):
            if not file.readline(limits.MAX_TEXT_BYTES).endswith(b"\n"):
                raise EOFError
        start, skip = file.tell(), self.skip
        if skip == -1:
            skip = self._length_of_rest(file) - share
            if skip < 0:
                raise EOFError
        is_plain = self.encoding in _PLAIN
        file.seek(start + skip * is_plain)
        stream = streams.decoded(file, self.encoding)
        for _ in streams.take(stream, 0 if is_plain else skip):
            pass
        return stream

    def _length_of_rest(self, file: IO[bytes]) -> int:
        if self.encoding == "raw":
            return -file.tell() + file.seek(0, os.SEEK_END)
        stream = streams.decoded(file, self.encoding)
        return sum(map(len, iter(lambda: stream.read(2**20), b"")))

    def _is_gzipped(self, path: Path) -> bool:
        """Whether the whole file was packed after the header, which says nothing of it."""
        is_named = self.encoding in _PLAIN and path.suffix.lower() == GZIPPED
        return is_named and streams.encoding_of(path) == "deflate"


def data_files(
    fields: Fields, name: str, listed: Sequence[str], voxels: int, encoding: str
) -> tuple[Path, ...]:
    """The files that the field `name` stands for: one, a numbered run, or those `listed`.

    A plain file that is gone may have been gzipped since, and MetaIO looks for that too.
    """
    value = fields[name]
    if is_list(value):
        names = [line.strip() for line in listed if line.strip()]
    elif match := _NUMBERED.fullmatch(value):
        first, last, step = map(int, match[4].split())
        numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(0)
        if len(numbers) > voxels:
            raise fields.invalid(name)
        _check_count(len(numbers), fields.path)
        names = [f"{match[1]}{number:{match[2]}d}{match[3]}" for number in numbers]
    else:
        names = [value]
    _check_count(len(names), fields.path)
    if not names or voxels % len(names):
        raise fields.damaged(f"the {len(names)} files of '{name}' cannot share its voxels evenly")
    if any(not each or "\0" in each for each in names):
        raise fields.invalid(name)
    endings = ("", GZIPPED) if encoding in _PLAIN else ("",)
    return tuple(_first_present(fields.path, each, endings) for each in names)


def is_list(value: str) -> bool:
    return re.fullmatch(r"LIST(\s+\dD?)?", value) is not None


def _check_count(count: int, header: Path) -> None:
    if count > limits.MAX_DATA_FILES:
        raise ScanError(
            f"{header}: it names {count:,} data files, over the limit of "
            f"{limits.MAX_DATA_FILES:,}. Join them into fewer."
        )


def _first_present(header: Path, name: str, endings: Sequence[str]) -> Path:
    paths = (_within_folder(header, name + ending) for ending in endings)
    return next(filter(os.path.lexists, paths), None) or _within_folder(header, name)


def _within_folder(header: Path, name: str) -> Path:
    """A header may come from anyone, and must not make us read, and so publish, another file.

    A header that is a link has two folders: where it stands, and where it leads.
    """
    folders = [header.parent, Path(os.path.realpath(header)).parent]
    homes = [Path(os.path.realpath(folder)) for folder in folders]
    name = name.replace("\\", "/")
    # Judged by its text first, since on Windows even a look at a network path connects to it.
    if not name.startswith("//"):
        candidates = [folder / name for folder in folders]
        path = next(filter(os.path.lexists, candidates), candidates[0])
        if any(Path(os.path.realpath(path)).is_relative_to(home) for home in homes):
            return path
    raise ScanError(
        f"{header}: it names a data file outside its own folder, which is never read. "
        "Put the data beside the header, and correct the name in it."
    )
