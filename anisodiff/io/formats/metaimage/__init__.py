"""MetaImage files, as ITK, VTK and vmtk write them. The tests hold this package to SimpleITK."""

from anisodiff.io.formats.metaimage.reader import read, recognises, summarise
from anisodiff.io.formats.metaimage.writer import write

__all__ = ["read", "recognises", "summarise", "write"]
