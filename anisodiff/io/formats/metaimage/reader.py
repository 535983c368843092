"""Reading a MetaImage file straight into its float32 array."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.formats.metaimage.tags import TRUTH, TYPES, MetaHeader, read_header
from anisodiff.io.formats.shared import placement
from anisodiff.io.formats.shared.payload import Payload, data_files
from anisodiff.io.registry import FORMATS, Summary
from anisodiff.io.sources import SCANNER_SPACE, UNKNOWN_SPACE, Components, FileSource
from anisodiff.io.storage import Storage

_MODALITIES = ("MET_MOD_CT", "MET_MOD_MR", "MET_MOD_NM", "MET_MOD_US")


@dataclass(frozen=True, eq=False, kw_only=True)
class MetaSource(FileSource):
    """`rank` counts the spatial axes. `step` and `start` are those of a fourth axis."""

    rank: int
    unit: str
    modality: str
    step: float
    start: float


def recognises(path: Path) -> bool:
    return bool(FORMATS["mha"].ending_of(path)) and not path.is_dir()


def summarise(path: Path) -> Summary:
    header = read_header(path)
    source = _source(header)[0]
    files = dict.fromkeys((path, *_payload(header, source).files))
    return Summary(tuple(files), math.prod(source.shape))


def read(path: Path) -> Volume:
    header = read_header(path)
    source, warnings = _source(header)
    payload = _payload(header, source)
    data, surplus = payload.read(path, source.shape, source.storage)
    return Volume(
        data,
        source.affine,
        source,
        warnings=(*warnings, *surplus),
        files=tuple(dict.fromkeys((path, *payload.files))),
        time_step=placement.time_step(source.step) if data.ndim == 4 else None,
    )


def _source(header: MetaHeader) -> tuple[MetaSource, list[str]]:
    fields, path = header.fields, header.fields.path
    if fields.get("ObjectType", "Image").lower() != "image":
        raise ScanError(f"{path}: holds a MetaIO object that is not an image.")
    count = fields.integer("NDims", 1)
    sizes = fields.integers("DimSize", count, 1)
    if count > 4:
        raise ScanError(f"{path}: has more than four dimensions. Split it into 3D or 4D files.")
    channels = fields.integer("ElementNumberOfChannels", 1, 1)
    shape = placement.volume_shape(sizes[:3], [*sizes[3:], channels], path)

    matrix_name = header.first("TransformMatrix")
    directions = fields.numbers(matrix_name, count**2, np.eye(count).ravel().tolist())
    spacing = fields.numbers(header.first("ElementSpacing"), count, [1] * count)
    origin = np.array(fields.numbers(header.first("Offset"), count, [0] * count))
    axes, step = np.reshape(directions, (count, count)).T * spacing, np.nan
    if count == 4:
        axes, step = placement.without_time(axes, path)
    millimetres = fields.word("DistanceUnits", placement.MM_PER_UNIT, 1.0)
    affine = placement.affine_of(axes, origin[:3], np.multiply(placement.LPS, millimetres))

    warnings = placement.check_affine(affine, path)
    if matrix_name not in fields:
        warnings.append(placement.NO_ORIENTATION)
    if header.first("ElementSpacing") not in fields:
        warnings.append("The header gives no voxel size; 1 mm was taken.")
    slope = fields.numbers("ElementToIntensityFunctionSlope", 1, [1])
    if (slope, fields.numbers("ElementToIntensityFunctionOffset", 1, [0])) != ([1], [0]):
        warnings.append("The header's intensity function is not applied, as in ITK, nor kept.")
    is_big = fields.word(header.first("BinaryDataByteOrderMSB"), TRUTH, False)
    source = MetaSource(
        format="mha",
        storage=Storage(np.dtype((">" if is_big else "<") + fields.word("ElementType", TYPES))),
        shape=shape,
        affine=affine,
        space=SCANNER_SPACE if matrix_name in fields else UNKNOWN_SPACE,
        components=Components.VECTOR if channels > 1 else Components.SERIES,
        rank=min(count, 3),
        unit=fields.get("DistanceUnits", "").lower(),
        modality=fields["Modality"] if fields.get("Modality") in _MODALITIES else "",
        step=step if channels == 1 else np.nan,
        start=float(np.nan_to_num(origin[3])) if count == 4 else 0.0,
    )
    return source, warnings


def _payload(header: MetaHeader, source: MetaSource) -> Payload:
    fields = header.fields
    encoding = "deflate" if fields.word("CompressedData", TRUTH, False) else "raw"
    if not fields.word("BinaryData", TRUTH, True):
        encoding = "text"
    files: tuple[Path, ...] = (fields.path,)
    if not (is_local := fields["ElementDataFile"].upper() == "LOCAL"):
        voxels = math.prod(source.shape)
        files = data_files(fields, "ElementDataFile", header.listed, voxels, encoding)
    size = fields.integer("HeaderSize", -1, 0)
    if size == -1 and encoding == "text":
        raise fields.damaged("'HeaderSize' may be -1 only for binary data")
    return Payload(
        files=files,
        encoding=encoding,
        offset=size if size > 0 else header.size * is_local,
        skip=min(size, 0),
        series_axis=0 if source.components is Components.VECTOR else 3,
    )
