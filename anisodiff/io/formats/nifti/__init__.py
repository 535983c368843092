"""NIfTI-1 and NIfTI-2 files. Analyze 7.5 is read too.

The header is parsed here, because importing nibabel also imports pydicom and its decoders,
which takes longer than reading most scans. The tests hold this package to nibabel.
"""

from anisodiff.io.formats.nifti.files import recognises
from anisodiff.io.formats.nifti.reader import read, summarise
from anisodiff.io.formats.nifti.writer import write

__all__ = ["read", "recognises", "summarise", "write"]
