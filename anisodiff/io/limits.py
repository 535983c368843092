"""Bounds on what is read, far above any real scan, so that a bad file fails early."""

import math

import numpy as np

from anisodiff.core import scratch
from anisodiff.core.arrays import FloatArray
from anisodiff.core.errors import ScanError

MAX_VOXELS = 2**32
MAX_FILES = 500_000
MAX_UNPACKED_BYTES = 2**35
MAX_SLICE_PIXELS = 2**27
MAX_HEADER_BYTES = 2**28
# The slices in one mosaic.
MAX_TILES = 64**2
# For one compressed frame.
MAX_DECODING_SECONDS = 60
# A header that is text, or a sidecar.
MAX_TEXT_BYTES = 2**23
# The files that one detached header names.
MAX_DATA_FILES = 2**15
# The levels of lists and objects in a JSON sidecar.
MAX_NESTING = 50
# A NIfTI header with its extensions.
MAX_DATA_OFFSET = 2**30

# The most that deflate, the method of gzip and zip, can expand its input.
DEFLATE_RATIO = 1032
# A block of bzip2 takes over 20 bytes, and gives at most 46 MB.
BZIP2_RATIO = 2_300_000


def check_voxel_count(shape: tuple[int, ...], name: object) -> None:
    """Refuse the scan `name` if its header asks for more voxels than we ever read."""
    if math.prod(shape) > MAX_VOXELS:
        raise ScanError(
            f"{name}: the header claims {format_shape(shape)} voxels, over the limit of "
            f"{MAX_VOXELS:,}. If that is right, crop or split the scan."
        )


def allocate(shape: tuple[int, ...], name: object) -> FloatArray:
    """Room for the scan `name`. It is in a temporary file if the run has too little memory."""
    check_voxel_count(shape, name)
    try:
        return scratch.empty(shape, np.float32, "F")
    except ScanError as error:
        raise ScanError(f"{name}: {error}") from error
    except MemoryError:
        raise ScanError(
            f"{name}: not enough memory for {format_shape(shape)} voxels. "
            "Crop the scan or use a larger machine."
        ) from None


def format_shape(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
