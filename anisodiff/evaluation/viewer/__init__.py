"""One HTML file for going through a result slice by slice, with no network."""

from anisodiff.evaluation.viewer.document import add_warnings, write_viewer

__all__ = ["add_warnings", "write_viewer"]
