"""NRRD files, as 3D Slicer, ITK and Teem write them.

They are parsed here, because pynrrd follows a header to any path, and holds the voxels several
times over before it checks their number. The tests hold this package to SimpleITK.
"""

from anisodiff.io.formats.nrrd.reader import read, recognises, summarise
from anisodiff.io.formats.nrrd.writer import write

__all__ = ["read", "recognises", "summarise", "write"]
