"""Complex voxels, read as a magnitude and a phase."""

from pathlib import Path

import numpy as np

from anisodiff.core import streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.io import limits
from anisodiff.io.formats.shared.voxels import damage_explained, read_file
from anisodiff.io.storage import Storage

# The type of each of a voxel's two numbers, by the code of the pair.
PAIR_TYPES = {32: "f4", 1792: "f8"}


def read_polar(
    path: Path, offset: int, shape: tuple[int, ...], storage: Storage
) -> tuple[FloatArray, FloatArray]:
    """The phase is in radians. `storage` is that of the real and of the imaginary numbers."""
    (real, imaginary), _ = read_file(path, offset, (2, *shape), storage)
    magnitude, phase = limits.allocate(shape, path), limits.allocate(shape, path)
    with damage_explained(path), np.errstate(over="raise"):
        for box in streaming.parts(real, magnitude):
            np.hypot(real[box], imaginary[box], out=magnitude[box])
            np.arctan2(imaginary[box], real[box], out=phase[box])
    return magnitude, phase
