"""Reading a NRRD file straight into its float32 array."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.formats.nrrd import diffusion
from anisodiff.io.formats.nrrd.axes import Axes, FourthAxis, World, read_axes
from anisodiff.io.formats.nrrd.syntax import TYPE_NAMES, NrrdHeader, read_header, vectors
from anisodiff.io.formats.shared.payload import Payload, data_files
from anisodiff.io.registry import FORMATS, Summary
from anisodiff.io.sources import SCANNER_SPACE, UNKNOWN_SPACE, Components, FileSource
from anisodiff.io.storage import Storage
from anisodiff.io.units import units_in

_TYPES = {name: code for code, names in TYPE_NAMES.items() for name in names}
_ENCODINGS = {
    "raw": "raw", "gzip": "deflate", "gz": "deflate", "bzip2": "bzip2", "bz2": "bzip2",
    "ascii": "text", "text": "text", "txt": "text",
}  # fmt: skip
# The keys with which 3D Slicer times a sequence. Any other may name the patient.
_TIMING_KEYS = re.compile(
    r"axis \d index (type|values)|MultiVolume\.(NumberOfFrames|FrameLabels"
    r"|FrameIdentifyingDICOMTag(Name|Units)|DICOM\.(EchoTime|FlipAngle|RepetitionTime))"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class NrrdSource(FileSource):
    """`frame` is the measurement frame, and `pairs` the keys that describe the volumes."""

    world: World
    fourth: FourthAxis
    frame: Affine | None
    pairs: dict[str, str]


def recognises(path: Path) -> bool:
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"NRRD00" or bool(FORMATS["nrrd"].ending_of(path))


def summarise(path: Path) -> Summary:
    header = read_header(path)
    axes = read_axes(header.fields)
    files = dict.fromkeys((path, *_payload(header, axes).files))
    return Summary(tuple(files), math.prod(axes.shape), _is_segmentation(header))


def read(path: Path) -> Volume:
    header = read_header(path)
    axes = read_axes(header.fields)
    source, payload = _source(header, axes), _payload(header, axes)
    data, warnings = payload.read(path, axes.shape, source.storage)
    is_series = data.ndim == 4 and source.components is Components.SERIES
    return Volume(
        data,
        axes.affine,
        source,
        warnings=(*axes.warnings, *warnings),
        files=tuple(dict.fromkeys((path, *payload.files))),
        time_step=axes.fourth.seconds if is_series else None,
        units=units_in(header.fields.get("sample units", "").strip('"')) or None,
    )


def _source(header: NrrdHeader, axes: Axes) -> NrrdSource:
    fields, frame = header.fields, None
    dtype = np.dtype(fields.word("type", _TYPES))
    if dtype.itemsize > 1 and fields.word("encoding", _ENCODINGS) != "text":
        dtype = np.dtype(fields.word("endian", {"little": "<", "big": ">"}) + dtype.str[1:])
    if "measurement frame" in fields and axes.world.rank == 3 and not axes.fourth.is_in_world:
        columns = [v for v in vectors(fields, "measurement frame", 3, 3) if v is not None]
        frame = np.column_stack(columns) if len(columns) == 3 else None
    to_ras = np.sign(axes.world.to_ras)[:, None] * (np.eye(3) if frame is None else frame)
    sidecars = diffusion.table_in(header.pairs, to_ras, axes.affine, math.prod(axes.shape[3:]))
    kept = {
        key: value
        for key, value in header.pairs.items()
        if diffusion.is_table_key(key)
        or _TIMING_KEYS.fullmatch(key)
        or (key, value) in (("modality", "DWMRI"), ("modality", "DTMRI"))
    }
    return NrrdSource(
        format="nrrd",
        storage=Storage(dtype),
        shape=axes.shape,
        affine=axes.affine,
        space=SCANNER_SPACE if axes.is_placed else UNKNOWN_SPACE,
        components=_components(axes.fourth.kind.lower(), "DWMRI_b-value" in kept, fields.path),
        is_label_map=_is_segmentation(header),
        sidecars=sidecars,
        world=axes.world,
        fourth=axes.fourth,
        frame=frame,
        pairs=kept,
    )


def _components(kind: str, is_diffusion: bool, path: Path) -> Components:
    if kind.endswith("color"):
        raise ScanError(f"{path}: holds colour (RGB) voxels. Use the greyscale scan.")
    if kind == "complex":
        raise ScanError(f"{path}: holds complex voxels. Save their magnitude and use that.")
    if kind.endswith(("matrix", "quaternion")):
        return Components.NATIVE
    is_vector = kind.endswith(("vector", "normal", "gradient", "point"))
    return Components.VECTOR if is_vector and not is_diffusion else Components.SERIES


def _is_segmentation(header: NrrdHeader) -> bool:
    return any(re.match(r"Segment(ation|\d+)_", key) for key in header.pairs)


def _payload(header: NrrdHeader, axes: Axes) -> Payload:
    fields = header.fields
    encoding, skip = fields.word("encoding", _ENCODINGS), fields.integer("byte skip", -1, 0)
    if skip == -1 and encoding not in ("raw", "deflate"):
        raise fields.damaged("'byte skip' may be -1 only for raw or gzip data")
    files: tuple[Path, ...] = (fields.path,)
    if is_detached := "data file" in fields:
        files = data_files(fields, "data file", header.listed, math.prod(axes.shape), encoding)
    return Payload(
        files=files,
        encoding=encoding,
        offset=0 if is_detached else header.size,
        lines=fields.integer("line skip", 0, 0),
        skip=skip,
        series_axis=axes.fourth.position,
    )
