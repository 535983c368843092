"""Writing MGH files."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import BoolArray
from anisodiff.core.checks import as_mask
from anisodiff.core.volume import Volume
from anisodiff.io.formats.mgh.records import FOOTER, HEADER, HEADER_SIZE, TYPES, MghSource
from anisodiff.io.formats.shared import streams, voxels
from anisodiff.io.storage import Storage

_CODES = {name: code for code, name in TYPES.items()}


def write(volume: Volume, path: Path, *, dtype: str = "float32", description: str = "") -> None:
    """Write `volume`, compressed if `path` ends in `.mgz`. The format has no description."""
    # Older releases of FreeSurfer cannot read uint16, so it is kept only where it came from one.
    types = [name for name in _CODES if name != "u2" or isinstance(volume.source, MghSource)]
    _write(volume.data, volume, Path(path), voxels.unscaled_storage(volume, dtype, types, ">"))


def write_mask(volume: Volume, mask: BoolArray, path: Path, description: str = "") -> None:
    """Write a 3D or 4D mask on the grid of `volume`, as uint8 zeros and ones."""
    _write(as_mask(mask, volume.data.shape), volume, Path(path), voxels.MASK_STORAGE)


def _write(data: NDArray[Any], volume: Volume, path: Path, storage: Storage) -> None:
    source = volume.source if isinstance(volume.source, MghSource) else None
    header, footer = np.zeros((), HEADER), np.zeros((), FOOTER)
    header["version"], header["type"] = 1, _CODES[storage.dtype.str[1:]]
    header["shape"] = (*data.shape, 1)[:4]
    if source and source.has_grid_of(volume):
        for name in ("is_placed", "spacing", "directions", "centre"):
            header[name] = source.header[name]
    else:
        axes = volume.affine[:3, :3]
        header["is_placed"], header["spacing"] = 1, volume.spacing
        header["directions"] = (axes / volume.spacing).T
        header["centre"] = axes @ np.divide(data.shape[:3], 2) + volume.affine[:3, 3]
    if source:
        footer[:] = source.footer
    elif volume.time_step:
        footer[0] = 1000 * volume.time_step
    method = "gzip" if path.suffix.lower() == ".mgz" else "raw"
    with path.open("wb") as file, streams.packing(file, method) as stream:
        stream.write(header.tobytes().ljust(HEADER_SIZE, b"\0"))
        voxels.pour(data, stream, storage)
        stream.write(footer.tobytes())
