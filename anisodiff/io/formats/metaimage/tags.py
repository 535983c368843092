"""The lines of a MetaImage header, and the words that its tags take."""

from dataclasses import dataclass
from pathlib import Path

from anisodiff.core.errors import ScanError
from anisodiff.io.formats.shared.fields import Fields, lines_of
from anisodiff.io.formats.shared.payload import is_list
from anisodiff.io.formats.shared.voxels import AGAIN

TYPE_NAMES = {
    "u1": "MET_UCHAR", "i1": "MET_CHAR", "i2": "MET_SHORT", "u2": "MET_USHORT",
    "i4": "MET_INT", "u4": "MET_UINT", "i8": "MET_LONG_LONG", "u8": "MET_ULONG_LONG",
    "f4": "MET_FLOAT", "f8": "MET_DOUBLE",
}  # fmt: skip
# In this format a long has four bytes on every system.
TYPES = {
    name.lower() + ending: code
    for code, name in [*TYPE_NAMES.items(), ("i4", "MET_LONG"), ("u4", "MET_ULONG")]
    for ending in ("", "_array")
}
TRUTH = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}

# The tags that are read, each with its other names. Where several stand, ITK takes the first.
_NAMES = (
    ("ObjectType",), ("NDims",), ("DimSize",), ("ElementType",), ("ElementNumberOfChannels",),
    ("BinaryData",), ("CompressedData",), ("HeaderSize",), ("ElementDataFile",),
    ("BinaryDataByteOrderMSB", "ElementByteOrderMSB"),
    ("TransformMatrix", "Rotation", "Orientation"),
    ("ImagePosition", "Origin", "Offset", "Position"),
    ("ElementSpacing", "ElementSize"), ("DistanceUnits",), ("Modality",),
    ("ElementToIntensityFunctionSlope",), ("ElementToIntensityFunctionOffset",),
)  # fmt: skip
_SPELLINGS = {name.lower(): name for names in _NAMES for name in names}


@dataclass(frozen=True)
class MetaHeader:
    """`listed` are the lines after `ElementDataFile = LIST`."""

    fields: Fields
    listed: list[str]
    size: int

    def first(self, name: str) -> str:
        """The name under which the header holds the tag `name`, or else that name."""
        names = next(names for names in _NAMES if name in names)
        return next((each for each in names if each in self.fields), name)


def read_header(path: Path) -> MetaHeader:
    fields = Fields(path)
    with path.open("rb") as file:
        lines = lines_of(file, path)
        for line in lines:
            tag, _, value = line.partition("=" if "=" in line else ":")
            if name := _SPELLINGS.get(tag.strip().lower()):
                fields.add(name, value.strip())
            if name == "ElementDataFile":
                return MetaHeader(fields, list(lines) if is_list(fields[name]) else [], file.tell())
    if fields:
        raise fields.damaged("it is truncated, or 'ElementDataFile' is missing")
    raise ScanError(f"{path}: not a MetaImage file: it has none of its tags. {AGAIN}")
