"""DICOM series: finding them, placing their slices, and writing derived ones."""

from anisodiff.io.formats.dicom import _gdcm_first  # noqa: F401
from anisodiff.io.formats.dicom.opening import list_series, read
from anisodiff.io.formats.dicom.seg import check_writable, write_mask
from anisodiff.io.formats.dicom.writer import write, write_new_series

__all__ = [
    "check_writable",
    "list_series",
    "read",
    "write",
    "write_mask",
    "write_new_series",
]
