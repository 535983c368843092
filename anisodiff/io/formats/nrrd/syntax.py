"""The lines of a NRRD header, and the words that its fields take."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.errors import ScanError
from anisodiff.io.formats.shared.fields import Fields, lines_of
from anisodiff.io.formats.shared.payload import is_list
from anisodiff.io.formats.shared.voxels import AGAIN

# The first name of each type is the one that is written.
TYPE_NAMES = {
    "u1": ("unsigned char", "uchar", "uint8", "uint8_t"),
    "i1": ("signed char", "int8", "int8_t"),
    "i2": ("short", "short int", "signed short", "signed short int", "int16", "int16_t"),
    "u2": ("unsigned short", "ushort", "unsigned short int", "uint16", "uint16_t"),
    "i4": ("int", "signed int", "int32", "int32_t"),
    "u4": ("unsigned int", "uint", "uint32", "uint32_t"),
    "i8": (
        "long long int", "longlong", "long long", "signed long long", "signed long long int",
        "int64", "int64_t",
    ),
    "u8": ("unsigned long long int", "ulonglong", "unsigned long long", "uint64", "uint64_t"),
    "f4": ("float",),
    "f8": ("double",),
}  # fmt: skip

# The fields that are read, by their letters: the format lets most be written without spaces.
_FIELDS = {
    name.replace(" ", ""): name
    for name in (
        "type", "dimension", "sizes", "encoding", "endian", "data file", "line skip", "byte skip",
        "space", "space dimension", "space directions", "space origin", "space units",
        "measurement frame", "kinds", "spacings", "axis mins", "axis maxs", "centers", "units",
        "labels", "sample units",
    )
} | {"centerings": "centers"}  # fmt: skip


@dataclass(frozen=True)
class NrrdHeader:
    """`pairs` are the `key:=value` lines, and `listed` the lines after `data file: LIST`."""

    fields: Fields
    pairs: dict[str, str]
    listed: list[str]
    size: int


def read_header(path: Path) -> NrrdHeader:
    fields, pairs, listed = Fields(path), dict[str, str](), list[str]()
    with path.open("rb") as file:
        lines = lines_of(file, path)
        if not re.fullmatch(r"NRRD(000\d|00\.01)\s*", next(lines, "")):
            raise ScanError(f"{path}: not a NRRD file: it does not start with NRRD000. {AGAIN}")
        for line in lines:
            if not line:
                break
            if line.startswith("#") or line.isspace():
                continue
            name, colon, value = line.partition(":")
            known = _FIELDS.get(letters_of(name))
            if known and not value.startswith("="):
                fields.add(known, value.strip())
                if known == "data file" and is_list(fields[known]):
                    listed = list(lines)
            elif ":=" in line:
                key, _, value = line.partition(":=")
                pairs[key] = value.strip()
            elif not colon:
                raise fields.damaged("a line is not a field")
        return NrrdHeader(fields, pairs, listed, file.tell())


def letters_of(words: str) -> str:
    """In lower case, and without whatever joins the words."""
    return re.sub(r"[\s_-]", "", words).lower()


def vectors(fields: Fields, name: str, count: int, length: int) -> list[Affine | None]:
    """A field such as `none (1,0,0) (0,1,0)`. A vector of NaN also stands for none."""
    items = re.findall(r"\([^()]*\)|\S+", fields.text(name))
    if len(items) != count:
        raise fields.invalid(name)
    found: list[Affine | None] = []
    for item in items:
        words = ["nan"] * length if item.lower() == "none" else item.strip("()").split(",")
        vector = np.array(fields.parsed(name, words, length))
        found.append(None if np.isnan(vector).all() else vector)
    return found


def words(fields: Fields, name: str, count: int) -> list[str]:
    """A field with a word, bare or in quotes, for each axis. All are empty without the field."""
    if name not in fields:
        return [""] * count
    found = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', fields[name])]
    if len(found) != count:
        raise fields.invalid(name)
    return found
