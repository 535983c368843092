"""Writing MetaImage files, compressed as ITK does it."""

from pathlib import Path

import numpy as np

from anisodiff.core.arrays import Affine, BoolArray
from anisodiff.core.volume import Volume
from anisodiff.io.formats.metaimage.reader import MetaSource
from anisodiff.io.formats.metaimage.tags import TYPE_NAMES
from anisodiff.io.formats.shared import placement, voxels
from anisodiff.io.formats.shared.fields import as_header, shortest
from anisodiff.io.registry import data_files
from anisodiff.io.sources import Components, components_of

# The header gives the size of the compressed data, and is written again once that is known.
_SIZE_DIGITS = 12
# ITK's buffer for a comment.
_LONGEST_COMMENT = 250


def write(
    volume: Volume, path: Path, *, dtype: str, description: str, mask: BoolArray | None = None
) -> None:
    """A `path` that ends in `.mhd` gets a data file beside it."""
    data = volume.data if mask is None else mask
    storage = voxels.unscaled_storage(volume, dtype, list(TYPE_NAMES), "<")
    is_vector = mask is None and components_of(volume) is not Components.SERIES
    detached = data_files(path)
    geometry = _geometry(volume, data.shape[:3] if is_vector else data.shape)

    def header(size: int) -> bytes:
        tags = {
            "ObjectType": "Image",
            **geometry,
            "Comment": description.encode("ascii", "replace")[:_LONGEST_COMMENT].decode(),
            "BinaryData": "True",
            "BinaryDataByteOrderMSB": "False",
            "CompressedData": "True",
            "CompressedDataSize": f"{size:>{0 if detached else _SIZE_DIGITS}}",
            "ElementNumberOfChannels": str(data.shape[3]) if is_vector else "",
            "ElementType": TYPE_NAMES[storage.dtype.str[1:]],
            "ElementDataFile": detached[0].name if detached else "LOCAL",
        }
        return as_header([f"{tag} = {value}" for tag, value in tags.items() if value])

    with (detached[0] if detached else path).open("wb") as file:
        start = file.write(b"" if detached else header(0))
        voxels.write_voxels(np.moveaxis(data, 3, 0) if is_vector else data, file, storage, "zlib")
        size = file.tell() - start
    with path.open("wb" if detached else "r+b") as head:
        head.write(header(size))


def _geometry(volume: Volume, shape: tuple[int, ...]) -> dict[str, str]:
    source = volume.source if isinstance(volume.source, MetaSource) else None
    unit = source.unit if source else ""
    to_ras = np.multiply(placement.LPS, placement.MM_PER_UNIT[unit])
    axes = volume.affine / np.append(to_ras, 1)[:, None]
    origin = np.append(axes[:3, 3], source.start if source else 0)
    axes[:, 3] = 0, 0, 0, volume.time_step or 1
    count = source.rank if source and source.has_grid_of(volume) and len(shape) == 3 else len(shape)
    axes = axes[:count, :count]
    spacing = np.linalg.norm(axes, axis=0)
    return {
        "NDims": str(count),
        "DimSize": " ".join(map(str, shape[:count])),
        "TransformMatrix": _numbers((axes / spacing).T),
        "Offset": _numbers(origin[:count]),
        "ElementSpacing": _numbers(spacing),
        # The side that each axis starts from. Older readers go by it, and ITK by the matrix.
        "AnatomicalOrientation": placement.axis_codes(axes, "RAI", "LPS") if count == 3 else "",
        "DistanceUnits": unit,
        "Modality": source.modality if source else "",
    }


def _numbers(values: Affine) -> str:
    return " ".join(map(shortest, values.ravel()))
