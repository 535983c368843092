"""Writing NIfTI files: the same bytes for the same volume, and no patient data."""

from pathlib import Path

import numpy as np

from anisodiff.core.arrays import BoolArray
from anisodiff.core.volume import Volume
from anisodiff.io.formats.nifti import transforms
from anisodiff.io.formats.nifti.header import (
    DATATYPES,
    NIFTI1_SIZE,
    NIFTI2_SIZE,
    Header,
    NiftiSource,
    layout,
)
from anisodiff.io.formats.shared import voxels
from anisodiff.io.sources import SCANNER_SPACE, Components, components_of, space_of
from anisodiff.io.storage import Storage

# Geometry and timing. Text fields and extensions may name the patient, and the display range
# and most intents describe values that filtering has changed.
_KEPT = (
    "dim_info", "pixdim", "xyzt_units", "toffset",
    "slice_start", "slice_end", "slice_code", "slice_duration",
    "qform_code", "sform_code", "quatern", "qoffset", "srow",
)  # fmt: skip
_VECTOR_INTENT = 1007
_CODES = {np.dtype(f"<{name}"): code for code, name in DATATYPES.items()}


def write(
    volume: Volume, path: Path, *, dtype: str, description: str, mask: BoolArray | None = None
) -> None:
    """Compressed if `path` ends in `.gz`. `description` is cut to the header's 79 bytes."""
    data, storage = volume.data if mask is None else mask, _storage(volume, dtype)
    header = _header(volume, data.shape)
    if mask is None and components_of(volume) is not Components.SERIES:
        _declare_components(header, volume)
    header["datatype"], header["bitpix"] = _CODES[storage.dtype], 8 * storage.dtype.itemsize
    header["scl_slope"], header["scl_inter"] = storage.slope, storage.intercept
    text = " ".join(description.replace("\0", " ").split())
    header["descrip"] = text.encode(errors="replace")[:79].decode(errors="ignore").encode()
    with path.open("wb") as file:
        packing = "gzip" if path.suffix.lower() == ".gz" else "raw"
        voxels.write_voxels(data, file, storage, packing, header.tobytes() + bytes(4))


def _storage(volume: Volume, dtype: str) -> Storage:
    stored = voxels.wanted_storage(volume, dtype)
    little = stored.dtype.newbyteorder("<")
    if little.kind == "f":
        return Storage(little)
    # Round with the scaling that a reader will find in the header's float32 fields.
    with np.errstate(all="ignore"):
        slope, intercept = np.array([stored.slope, stored.intercept], np.float32).tolist()
    is_representable = slope != 0 and np.isfinite(slope + intercept)
    return Storage(little, slope, intercept) if is_representable else Storage(np.dtype("<f4"))


def _declare_components(header: Header, volume: Volume) -> None:
    """A vector image keeps its intent, and the axis that holds its components."""
    if isinstance(volume.source, NiftiSource):
        source = volume.source.header
        for name in ("intent_code", "intent_parameters"):
            header[name] = source[name]
        rank = int(source["dim"][0])
        header["dim"][0], header["dim"][4 : rank + 1] = rank, source["dim"][4 : rank + 1]
    else:
        header["intent_code"] = _VECTOR_INTENT
        header["dim"][0], header["dim"][4:6] = 5, (1, volume.data.shape[3])


def _header(volume: Volume, shape: tuple[int, ...]) -> Header:
    source = volume.source if isinstance(volume.source, NiftiSource) else None
    wide = max(shape) > np.iinfo(np.int16).max or (source and source.header.itemsize == NIFTI2_SIZE)
    size = NIFTI2_SIZE if wide else NIFTI1_SIZE
    header = np.frombuffer(bytearray(size), layout(size)).reshape(())
    header["sizeof_hdr"], header["vox_offset"] = size, size + 4
    header["magic"] = b"n+2\0\r\n\x1a\n" if wide else b"n+1"
    header["dim"] = (len(shape), *shape, *[1] * (7 - len(shape)))
    if source and source.has_grid_of(volume):
        for name in _KEPT:
            header[name] = source.header[name]
        # With its axes of one, as it came.
        if source.shape == shape and source.components is Components.SERIES:
            rank = source.header["dim"][0]
            header["dim"] = 1
            header["dim"][: rank + 1] = source.header["dim"][: rank + 1]
    else:
        header["pixdim"] = 1
        header["pixdim"][4] = volume.time_step or 1
        header["dim_info"] = (volume.slice_axis + 1) << 4
        transforms.write_affine(header, volume.affine, space_of(volume) or SCANNER_SPACE)
        if source and volume.time_step == transforms.read_time_step(source.header):
            transforms.keep_fourth_axis(header, source.header)
    return header
