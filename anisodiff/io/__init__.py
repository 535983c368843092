"""Scans from and to files. pydicom and nibabel are imported only when a file needs them."""

from anisodiff.io.finding import FoundScan, find_scans, load_found
from anisodiff.io.loading import list_series, load
from anisodiff.io.saving import save

__all__ = ["FoundScan", "find_scans", "list_series", "load", "load_found", "save"]
