"""FreeSurfer's MGH files, and MGZ, which is the same with gzip.

nibabel knows the header, and is imported only once a file needs it. The voxels are streamed as in
every other format, since nibabel would hold them twice over.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anisodiff.core.arrays import Affine, BoolArray
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.formats.shared import placement, streams, voxels
from anisodiff.io.formats.shared.voxels import AGAIN
from anisodiff.io.registry import Summary
from anisodiff.io.sources import SCANNER_SPACE, UNKNOWN_SPACE, FileSource
from anisodiff.io.storage import Storage

# The version's lowest byte is 1. Newer files say in the bytes above it what the voxels mean.
_IMAGE, _LABELS, _SHAPE = (1 | intent << 8 for intent in range(3))
# What FreeSurfer takes when a file is not placed: coronal slices. nibabel turns them otherwise.
_DEFAULT_DIRECTIONS = ((-1, 0, 0), (0, 0, -1), (0, 1, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class MghSource(FileSource):
    """`footer` has the sequence's times. The tags after it hold paths, and are not kept."""

    header: Any
    footer: bytes


def recognises(path: Path) -> bool:
    return path.name.lower().endswith((".mgz", ".mgh", ".mgh.gz")) and not path.is_dir()


def summarise(path: Path) -> Summary:
    header, shape = _read_header(path)
    return Summary((path,), math.prod(shape), bool(header["version"] == _LABELS))


def read(path: Path) -> Volume:
    from nibabel.freesurfer.mghformat import DATA_OFFSET, data_type_codes, footer_dtype

    header, shape = _read_header(path)
    affine, is_placed = _affine(header), header["goodRASFlag"] > 0
    warnings = placement.check_affine(affine, path)
    storage = Storage(np.dtype(str(data_type_codes.dtype[int(header["type"])])))
    data, rest = voxels.read_file(path, DATA_OFFSET, shape, storage)
    footer = rest[: footer_dtype.itemsize].ljust(footer_dtype.itemsize, b"\0")
    repetition_ms = float(np.frombuffer(footer, footer_dtype)["tr"][0])
    source = MghSource(
        format="mgz",
        storage=storage,
        shape=shape,
        affine=affine,
        space=SCANNER_SPACE if is_placed else UNKNOWN_SPACE,
        is_label_map=bool(header["version"] == _LABELS),
        header=header,
        footer=footer,
    )
    return Volume(
        data,
        affine,
        source,
        warnings=tuple(warnings if is_placed else [placement.NO_ORIENTATION]),
        files=(path,),
        time_step=placement.time_step(repetition_ms / 1000) if len(shape) == 4 else None,
    )


def write(
    volume: Volume, path: Path, *, dtype: str, description: str, mask: BoolArray | None = None
) -> None:
    """Compressed if `path` ends in `.mgz`. The format has no description."""
    from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHImage, header_dtype

    source = volume.source if isinstance(volume.source, MghSource) else None
    # Older releases of FreeSurfer cannot read uint16, so it is kept only where it came from one.
    types = ["u1", "i2", "i4", "f4", *(["u2"] if source else [])]
    data = volume.data if mask is None else mask
    storage = voxels.unscaled_storage(volume, dtype, types, ">")
    header: Any = MGHImage(np.broadcast_to(np.float32(0), data.shape), volume.affine).header
    header.set_data_dtype(storage.dtype)
    header["tr"] = 1000 * (volume.time_step or 0)
    if source and source.has_grid_of(volume):
        for name in ("goodRASFlag", "delta", "Mdc", "Pxyz_c"):
            header[name] = source.header[name]
    block, size = header.binaryblock, header_dtype.itemsize
    head, tail = block[:size].ljust(DATA_OFFSET, b"\0"), source.footer if source else block[size:]
    with path.open("wb") as file:
        packing = "gzip" if path.suffix.lower() == ".mgz" else "raw"
        voxels.write_voxels(data, file, storage, packing, head, tail)


def _read_header(path: Path) -> tuple[Any, tuple[int, ...]]:
    """With the scan's shape. It is read as a bare record, which nibabel would go on to repair."""
    from nibabel.freesurfer.mghformat import DATA_OFFSET, data_type_codes, header_dtype

    with voxels.damage_explained(path):
        if not (block := streams.first_bytes(path, DATA_OFFSET)):
            raise ScanError(f"{path}: the file is empty. {AGAIN}")
        if (version := int.from_bytes(block[:4], "big")) not in (_IMAGE, _LABELS, _SHAPE):
            what = "a warp or other data" if version & 0xFFFF00FF == 1 else "no MGH header"
            raise ScanError(f"{path}: not a FreeSurfer image: it holds {what}. {AGAIN}")
        if len(block) < DATA_OFFSET:
            raise EOFError
    header = np.frombuffer(block, header_dtype, count=1)[0]
    if (code := int(header["type"])) not in data_type_codes.value_set():
        raise ScanError(f"{path}: voxel type {code} is not supported. Convert it to float32.")
    sizes = header["dims"].tolist()
    return header, placement.volume_shape(sizes[:3], sizes[3:], path)


def _affine(header: Any) -> Affine:
    """In double precision. nibabel's is rounded to single, which would change the voxel sizes."""
    affine, centre = np.eye(4), np.zeros(3)
    affine[:3, :3] = np.transpose(_DEFAULT_DIRECTIONS)
    with np.errstate(all="ignore"):
        if header["goodRASFlag"] > 0:
            affine[:3, :3] = header["Mdc"].T.astype(np.float64) * header["delta"]
            centre = header["Pxyz_c"]
        affine[:3, 3] = centre - affine[:3, :3] @ (header["dims"][:3] / 2)
    return affine
