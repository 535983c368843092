"""The fields of a header that is text, as those of NRRD and MetaImage are."""

import codecs
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, TypeVar

from anisodiff.core.errors import ScanError
from anisodiff.io import limits
from anisodiff.io.formats.shared.voxels import AGAIN

T = TypeVar("T")

_LARGEST_INTEGER = 2**53


class Fields(dict[str, str]):
    """Values by name. Each way to read one raises a ScanError that names the file and the field.

    No message quotes a value, which could be any text.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path

    def add(self, name: str, value: str) -> None:
        if self.setdefault(name, value) != value:
            raise self.damaged(f"'{name}' stands twice, with different values")

    def text(self, name: str) -> str:
        if name not in self:
            raise self.damaged(f"'{name}' is missing")
        return self[name]

    def word(
        self,
        name: str,
        meanings: Mapping[str, T],
        default: T | None = None,
        spelled: Callable[[str], str] = str.lower,
    ) -> T:
        """The meaning of the field's value, once that is `spelled` as the keys are."""
        if name not in self and default is not None:
            return default
        if (word := spelled(self.text(name))) not in meanings:
            raise ScanError(
                f"{self.path}: the header's '{name}' is invalid or not supported. {AGAIN}"
            )
        return meanings[word]

    def numbers(self, name: str, count: int, default: Sequence[float] | None = None) -> list[float]:
        if name not in self and default is not None:
            return list(default)
        return self.parsed(name, self.text(name).split(), count)

    def parsed(self, name: str, words: Sequence[str], count: int) -> list[float]:
        """`count` numbers from a part of the field `name`. NaN is one, and infinity is not."""
        try:
            values = list(map(float, words))
        except ValueError:
            raise self.invalid(name) from None
        if len(values) != count or any(abs(value) > 1e30 for value in values):
            raise self.invalid(name)
        return values

    def integers(self, name: str, count: int, least: int) -> list[int]:
        values = self.numbers(name, count)
        if not all(least <= value < _LARGEST_INTEGER and value.is_integer() for value in values):
            raise self.invalid(name)
        return list(map(int, values))

    def integer(self, name: str, least: int, default: int | None = None) -> int:
        if name not in self and default is not None:
            return default
        return self.integers(name, 1, least)[0]

    def invalid(self, name: str) -> ScanError:
        return self.damaged(f"'{name}' is invalid")

    def damaged(self, why: str) -> ScanError:
        return ScanError(f"{self.path}: the header is damaged: {why}. {AGAIN}")


def lines_of(file: IO[bytes], path: Path) -> Iterator[str]:
    """The lines without their ends. The file is never read past the last one that was taken."""
    if not (start := file.read(3)):
        raise ScanError(f"{path}: the file is empty. {AGAIN}")
    file.seek(3 if start == codecs.BOM_UTF8 else 0)
    while line := file.readline(limits.MAX_TEXT_BYTES):
        if file.tell() >= limits.MAX_TEXT_BYTES:
            raise ScanError(
                f"{path}: its header runs over the limit of {limits.MAX_TEXT_BYTES >> 20} MiB. "
                "Remove its comments, or convert the scan to NIfTI."
            )
        yield line.rstrip(b"\r\n").decode(errors="surrogateescape")


def as_header(lines: Sequence[str]) -> bytes:
    """One line for each item, whatever it holds."""
    joined = "".join(" ".join(line.replace("\0", " ").split("\n")) + "\n" for line in lines)
    return joined.replace("\r", " ").encode(errors="surrogateescape")


def shortest(value: float) -> str:
    """The fewest digits that give the same number back."""
    return repr(float(value) + 0.0).removesuffix(".0") if math.isfinite(value) else "nan"
