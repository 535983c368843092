"""Which part of a complex image a scan is, as far as its name, its sidecar or its header says."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from anisodiff.core.volume import Volume
from anisodiff.io.bids_layout import is_bids
from anisodiff.io.registry import bare_name
from anisodiff.io.sources import FileSource

MAGNITUDE, PHASE = "magnitude", "phase"
# These have no noise floor.
SIGNED = (PHASE, "real", "imaginary")

_ENTITIES = {"mag": MAGNITUDE, "phase": PHASE, "real": "real", "imag": "imaginary"}
_PHASE_SUFFIXES = ("phase", "phase1", "phase2", "phasediff")
# DICOM's Image Type, as converters copy it into a sidecar. A phase outranks the others.
_IMAGE_TYPES = {
    PHASE: {"P", "PHASE", "PHASE MAP"},
    "real": {"R", "REAL"},
    "imaginary": {"I", "IMAGINARY"},
    MAGNITUDE: {"M", "MAGNITUDE"},
}


def part_of_file(path: Path, fields: Mapping[str, Any] | None) -> str:
    """By its BIDS name, or else by the `fields` of its sidecar. Empty if neither says."""
    name = bare_name(path)
    if is_bids(name):
        if entity := re.search(r"_part-(mag|phase|real|imag)_", name):
            return _ENTITIES[entity[1]]
        if name.rpartition("_")[2] in _PHASE_SUFFIXES:
            return PHASE
    fields = fields or {}
    if fields.get("Units") == "rad":
        return PHASE
    terms = fields.get("ImageType")
    terms = {str(term).upper() for term in terms[2:]} if isinstance(terms, list) else set()
    return next((part for part, marks in _IMAGE_TYPES.items() if terms & marks), "")


def part_of_component(component: str) -> str:
    """By what the DICOM reader calls a frame's component. Empty for a map or a projection."""
    return next((part for part in (*SIGNED, MAGNITUDE) if part in component.split("-")), "")


def part_of(volume: Volume, path: Path) -> str:
    """For the volume that was read from `path`."""
    if volume.phase is not None:
        return MAGNITUDE
    if isinstance(volume.source, FileSource):
        return part_of_file(path, volume.source.sidecars.metadata)
    from anisodiff.io.formats.dicom.derived import source_of

    part = part_of_component(source_of(volume).slices[0][0].frame.component)
    return part if part in SIGNED else ""  # a frame that says nothing counts as a magnitude
