"""What a volume remembers of the file that it came from, in terms that all formats share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.volume import Volume
from anisodiff.io.storage import Storage

# Codes for the space of an affine, as NIfTI and GIFTI number them.
UNKNOWN_SPACE, SCANNER_SPACE = 0, 1


class Components(Enum):
    """What the fourth axis counts."""

    SERIES = auto()
    VECTOR = auto()
    # Tensors and displacements, whose order and signs each format defines in its own way.
    NATIVE = auto()


@dataclass(frozen=True, kw_only=True)
class Sidecars:
    """What was found beside a scan. It describes the axes and the volumes that were read.

    Attributes
    ----------
    tables
        The text of the `.bval` and the `.bvec`, by ending.
    metadata
        The fields of the JSON files, if there are any.
    asl_context
        The text of BIDS's table of what each volume of an ASL series is.
    files, problems
        What was read, and a warning for each thing that will not follow.
    is_from_header
        The tables were made from the scan's own header.
    in_dataset
        The scan's path within its BIDS dataset.
    """

    tables: Mapping[str, bytes] = field(default_factory=dict)
    metadata: Mapping[str, Any] | None = None
    asl_context: bytes | None = None
    files: tuple[Path, ...] = ()
    problems: tuple[str, ...] = ()
    is_from_header: bool = False
    in_dataset: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """`Volume.source` for any format. `shape` and `affine` are those that were read."""

    format: str
    storage: Storage
    shape: tuple[int, ...]
    affine: Affine
    sidecars: Sidecars = field(default_factory=Sidecars)

    def has_grid_of(self, volume: Volume) -> bool:
        same_size = self.shape[:3] == volume.data.shape[:3]
        return same_size and np.array_equal(self.affine, volume.affine)

    def has_volumes_of(self, volume: Volume) -> bool:
        return self.shape[3:] == volume.data.shape[3:]


@dataclass(frozen=True, eq=False, kw_only=True)
class FileSource(Source):
    """For any format but DICOM."""

    space: int = SCANNER_SPACE
    components: Components = Components.SERIES
    is_label_map: bool = False


def components_of(volume: Volume) -> Components:
    """A vector image is one for as long as it has all its components."""
    source = volume.source
    if isinstance(source, FileSource) and volume.data.ndim == 4 and source.has_volumes_of(volume):
        return source.components
    return Components.SERIES


def space_of(volume: Volume) -> int:
    """The code of the space that the volume's affine leads to."""
    return volume.source.space if isinstance(volume.source, FileSource) else SCANNER_SPACE
