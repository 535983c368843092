"""Recognising NIfTI files, and pairing headers with images."""

import re
from itertools import product
from pathlib import Path

from anisodiff.io.formats.nifti.analyze import as_nifti
from anisodiff.io.formats.nifti.header import NIFTI1_SIZE, NIFTI2_SIZE, Header, is_nifti, parse
from anisodiff.io.formats.shared.streams import DAMAGE, first_bytes

_NAME = re.compile(r"(.*)\.(nii|hdr|img)(\.gz|\.bz2|\.zst)?", re.IGNORECASE | re.DOTALL)


def extension(path: Path) -> str | None:
    """`nii`, `hdr` or `img`, in whatever case and however compressed."""
    match = _NAME.fullmatch(path.name)
    return match[2].lower() if match else None


def sibling(path: Path, wanted: str) -> Path | None:
    """The other half of a header and image pair."""
    match = _NAME.fullmatch(path.name)
    if match is None:
        return None
    spellings = map("".join, product(*zip(wanted, wanted.upper(), strict=True)))
    for packing, spelling in product((match[3] or "", "", ".gz", ".GZ", ".bz2"), spellings):
        candidate = path.with_name(f"{match[1]}.{spelling}{packing}")
        if candidate.is_file():
            return candidate
    return None


def peek(path: Path) -> Header | None:
    """The file's NIfTI or Analyze header, or None if it has none that can be read."""
    try:
        header = parse(first_bytes(path, NIFTI2_SIZE))
    except DAMAGE:
        return None
    return None if header is None else understood(header, path)


def understood(header: Header, path: Path) -> Header | None:
    """In NIfTI's terms. One without NIfTI's magic is Analyze, which comes only as a pair."""
    if is_nifti(header):
        return header
    return as_nifti(header) if header.itemsize == NIFTI1_SIZE and extension(path) == "hdr" else None


def recognises(path: Path) -> bool:
    """Whether the content or the name says NIfTI, so that a broken file is refused as one."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        if file.read(132)[128:] == b"DICM":
            return False
    kind = extension(path)
    if kind == "nii" or (kind and sibling(path, "hdr" if kind == "img" else "img")):
        return True
    return peek(path) is not None
