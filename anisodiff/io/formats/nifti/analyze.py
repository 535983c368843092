"""Analyze 7.5, the header that NIfTI-1 grew out of and shares its first fields with."""

import numpy as np

from anisodiff.io.formats.nifti.header import Header

# SPM keeps a slope and an intercept in the spare fields that NIfTI later gave that meaning.
_SHARED = (
    "sizeof_hdr", "dim", "datatype", "bitpix", "pixdim", "vox_offset", "scl_slope", "scl_inter",
)  # fmt: skip
# SPM's codes for int8, uint16 and uint32, and NIfTI's.
_SPM_TYPES = {130: 256, 132: 512, 136: 768}
# The unit of length is four letters, where NIfTI has its first intent parameter.
_MM_PER_UNIT = {b"um": 1e-3, b"cm": 10.0}


def as_nifti(analyze: Header) -> Header:
    """Without the fields that mean something else in NIfTI. It has no magic, qform or sform."""
    header = np.frombuffer(bytearray(analyze.itemsize), analyze.dtype).reshape(())
    for name in _SHARED:
        header[name] = analyze[name]
    header["datatype"] = _SPM_TYPES.get(int(analyze["datatype"]), analyze["datatype"])
    # Most writers claim four dimensions, and some give the unused ones no size.
    header["dim"][4:] = np.maximum(header["dim"][4:], 1)
    unit = analyze["intent_parameters"].tobytes()[:2].lower()
    with np.errstate(all="ignore"):
        header["pixdim"][1:4] = np.abs(header["pixdim"][1:4]) * _MM_PER_UNIT.get(unit, 1.0)
    header["pixdim"][0] = 1
    return header
