"""The fields of a JSON sidecar."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.io import limits

# What converters copy from DICOM unless they are told to anonymise.
_PERSONAL = re.compile(
    r"(Other)?Patient(Names?|IDs?|Birth\w+|Address|Comments|TelephoneNumbers)|AccessionNumber"
    r"|StudyID|\w*(Instance|FrameOfReference)UID|\w*(Physicians?|Operators?)Name"
    r"|(Acquisition|Content|Scan|Series|Study)Date(Time)?"
)
_AXES = ("i", "j", "k")
_AXIS_FIELDS = ("PhaseEncodingDirection", "PhaseEncodingAxis", "SliceEncodingDirection")


def parse(content: bytes, dropped: set[str]) -> dict[str, Any]:
    """The fields, less those that identify a person, whose names go into `dropped`."""

    def kept(value: Any, depth: int) -> Any:
        if depth > limits.MAX_NESTING:
            raise RecursionError
        if isinstance(value, list):
            return [kept(item, depth + 1) for item in value]
        if not isinstance(value, dict):
            return value
        dropped.update(filter(_PERSONAL.fullmatch, value))
        return {k: kept(item, depth + 1) for k, item in value.items() if k not in dropped}

    try:
        # Some converters leave tabs and line ends raw in their strings.
        fields = kept(json.loads(content, strict=False), 0)
    except RecursionError:
        raise ValueError(f"is nested over the limit of {limits.MAX_NESTING} levels") from None
    except ValueError:
        raise ValueError("is not valid JSON") from None
    if not isinstance(fields, dict):
        raise ValueError("holds no fields")
    return fields


def to_text(fields: Mapping[str, Any]) -> bytes:
    return (json.dumps(fields, indent=2) + "\n").encode()


def reoriented(fields: Mapping[str, Any], old: Affine, new: Affine) -> dict[str, Any]:
    """The fields for the grid `new`. One that names an axis which is gone is dropped."""
    moves = np.linalg.solve(new[:3, :3], old[:3, :3])
    moves /= np.linalg.norm(moves, axis=0)
    result = dict(fields)
    if "SliceTiming" in result and moves[2, 2] < 0.999:
        result.setdefault("SliceEncodingDirection", "k")
    for name in _AXIS_FIELDS:
        value = result.get(name)
        if not (isinstance(value, str) and value.removesuffix("-") in _AXES):
            continue
        move = moves[:, _AXES.index(value[0])] * (-1 if value.endswith("-") else 1)
        axis = int(np.abs(move).argmax())
        result[name] = _AXES[axis] + "-" * int(move[axis] < 0 and name != "PhaseEncodingAxis")
        if abs(move[axis]) < 0.999:
            del result[name]
            if name == "SliceEncodingDirection":
                result.pop("SliceTiming", None)
    return result
