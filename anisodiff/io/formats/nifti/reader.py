"""Reading a NIfTI file straight into its float32 array."""

import math
from pathlib import Path

import numpy as np

from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io import limits
from anisodiff.io.formats.nifti import files, transforms
from anisodiff.io.formats.nifti import header as headers
from anisodiff.io.formats.nifti.complex_voxels import PAIR_TYPES, read_polar
from anisodiff.io.formats.nifti.header import Header, NiftiSource
from anisodiff.io.formats.shared.placement import volume_shape
from anisodiff.io.formats.shared.streams import first_bytes
from anisodiff.io.formats.shared.voxels import AGAIN, damage_explained, read_file
from anisodiff.io.registry import Summary
from anisodiff.io.sources import Components
from anisodiff.io.storage import Storage

_COLOUR_TYPES = (128, 2304)
_COLOUR_INTENTS = (2003, 2004)
_CIFTI_INTENTS = range(3000, 3100)
_LABEL_INTENTS = (1002, 1003)
_VECTOR_INTENT = 1007
# Matrices, displacements and quaternions, and FSL's warps and fields.
_NATIVE_INTENTS = (1004, 1005, 1006, 1010, 2006, 2007, 2008, 2009, 2016, 2017, 2018)


def summarise(path: Path) -> Summary:
    if files.extension(path) == "img":
        path = files.sibling(path, "hdr") or path
    image = files.sibling(path, "img") if files.extension(path) == "hdr" else None
    found = (path, image) if image else (path,)
    if (header := files.peek(path)) is None:
        return Summary(found)
    rank, *sizes = header["dim"].tolist()
    return Summary(found, math.prod(sizes[:rank]), header["intent_code"].item() in _LABEL_INTENTS)


def read(path: Path) -> Volume:
    """The volume in a `.nii` file, or in the pair that `path` is one half of."""
    if files.extension(path) == "img":
        path = files.sibling(path, "hdr") or path
    with damage_explained(path):
        header = _read_header(path)
    shape, storage = _shape(header, path), _storage(header, path)
    with np.errstate(all="ignore"):
        affine, warnings = transforms.read_affine(header, shape, path)
    image = _image_file(header, path)
    offset, phase = _offset(header, path), None
    if int(header["datatype"]) in PAIR_TYPES:
        data, phase = read_polar(image, offset, shape, storage)
    else:
        data, _ = read_file(image, offset, shape, storage)
    source = NiftiSource(
        format="nifti",
        storage=storage,
        shape=shape,
        affine=affine,
        space=transforms.read_space(header),
        components=_components(header),
        is_label_map=header["intent_code"].item() in _LABEL_INTENTS,
        header=header,
    )
    is_series = len(shape) == 4 and source.components is Components.SERIES
    slice_dim = int(header["dim_info"]) >> 4 & 3
    return Volume(
        data,
        affine,
        source,
        slice_axis=slice_dim - 1 if slice_dim else 2,
        warnings=tuple(warnings),
        files=tuple(dict.fromkeys((path, image))),
        time_step=transforms.read_time_step(header) if is_series else None,
        phase=phase,
    )


def _components(header: Header) -> Components:
    intent = header["intent_code"].item()
    if intent in _NATIVE_INTENTS:
        return Components.NATIVE
    return Components.VECTOR if intent == _VECTOR_INTENT else Components.SERIES


def _read_header(path: Path) -> Header:
    block = first_bytes(path, headers.NIFTI2_SIZE)
    if block.startswith(b"\x28\xb5\x2f\xfd"):
        raise ScanError(f"{path}: Zstandard compression is not supported. Unpack it with unzstd.")
    header = headers.parse(block)
    if not block:
        raise ScanError(f"{path}: the file is empty. {AGAIN}")
    if header is None and headers.declared_layout(block) is not None:
        raise EOFError
    if header is None:
        kind = (
            "a web page or other text" if block.isascii() and b"\0" not in block else "other data"
        )
        raise ScanError(f"{path}: not a NIfTI file: it holds {kind}. {AGAIN}")
    if (header := files.understood(header, path)) is None:
        raise ScanError(
            f"{path}: not a NIfTI file: the header is damaged. If it is Analyze 7.5, name it .hdr "
            "and its voxels .img."
        )
    return header


def _shape(header: Header, path: Path) -> tuple[int, ...]:
    rank, *sizes = header["dim"].tolist()
    if not 1 <= rank <= 7:
        raise ScanError(f"{path}: the header is damaged: its dimensions are invalid. {AGAIN}")
    sizes = sizes[:rank] + [1] * (3 - rank)
    if header["intent_code"].item() in _CIFTI_INTENTS:
        raise ScanError(f"{path}: a CIFTI matrix, not a volume. Extract its volume first.")
    return volume_shape(sizes[:3], sizes[3:], path)


def _storage(header: Header, path: Path) -> Storage:
    code = int(header["datatype"])
    if code in _COLOUR_TYPES or header["intent_code"].item() in _COLOUR_INTENTS:
        raise ScanError(f"{path}: holds colour (RGB) voxels. Use the greyscale scan.")
    if (name := (headers.DATATYPES | PAIR_TYPES).get(code)) is None:
        raise ScanError(f"{path}: voxel type {code} is not supported. Convert it to float32.")
    dtype = np.dtype(header.dtype["datatype"].byteorder + name)
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if slope == 0 or not math.isfinite(slope):
        return Storage(dtype)
    return Storage(dtype, slope, intercept if math.isfinite(intercept) else 0.0)


def _is_pair(header: Header) -> bool:
    return not headers.magic(header).startswith(b"n+")


def _image_file(header: Header, path: Path) -> Path:
    image = files.sibling(path, "img") if _is_pair(header) else path
    if image is None:
        raise ScanError(f"{path}: this header's .img file is missing. Put it beside the header.")
    return image


def _offset(header: Header, path: Path) -> int:
    offset = float(header["vox_offset"])
    earliest = 0 if _is_pair(header) else header.itemsize + 4
    if offset == 0:  # some writers leave it unset
        return earliest
    if not (offset >= max(earliest - 4, 0) and offset.is_integer()):
        raise ScanError(f"{path}: the header is damaged: its data offset is invalid. {AGAIN}")
    if offset >= limits.MAX_DATA_OFFSET:
        raise ScanError(
            f"{path}: the header claims a data offset over the limit of "
            f"{limits.MAX_DATA_OFFSET >> 30} GiB. If that is right, remove its extensions."
        )
    return int(offset)
