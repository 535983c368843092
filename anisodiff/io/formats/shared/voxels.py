"""Between a stream of stored numbers and a float32 array, with no second copy of either."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io import limits
from anisodiff.io.formats.shared import streams
from anisodiff.io.storage import CHUNK, Storage, chunks_of, finite_range

AGAIN = "Copy or convert the scan again."


@contextmanager
def damage_explained(path: Path) -> Iterator[None]:
    """Report what goes wrong in reading the file `path` as a ScanError."""
    try:
        yield
    except EOFError:
        raise ScanError(
            f"{path}: the file is truncated: it ends before its last voxel. {AGAIN}"
        ) from None
    except FloatingPointError:
        raise ScanError(
            f"{path}: its intensities are outside the range of float32 (1e-38 to 3e38). "
            "Rescale them first."
        ) from None
    except streams.NotNumbers:
        raise ScanError(f"{path}: its voxels should be numbers in text. {AGAIN}") from None
    except streams.DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise ScanError(f"{path}: cannot be read: {error.strerror}.") from None
        raise ScanError(f"{path}: its compressed data is damaged. {AGAIN}") from None


def read_file(
    path: Path, offset: int, shape: tuple[int, ...], storage: Storage
) -> tuple[FloatArray, bytes]:
    """The voxels of a file that may be packed as a whole, and the start of what follows them."""
    with damage_explained(path), path.open("rb") as file:
        needed, size = offset + math.prod(shape) * storage.dtype.itemsize, path.stat().st_size
        # Bare voxels may start with any bytes, those of gzip too.
        is_bare = size == needed and path.suffix.lower() == ".img"
        encoding = "raw" if is_bare else streams.encoding_of(path)
        if needed > size * streams.EXPANSION[encoding]:
            raise EOFError
        data, stream = limits.allocate(shape, path), streams.decoded(file, encoding)
        stream.seek(offset)
        read_voxels(data, stream, storage)
        return data, stream.read(2**22)  # at the end, the decompressor verifies its checksum


def read_voxels(data: FloatArray, stream: Any, storage: Storage) -> None:
    """Read `data`, which may be a view with its axes in the file's order, first axis fastest."""
    direct = storage.dtype == np.float32 and not storage.is_scaled
    may_vanish = storage.dtype.itemsize == 8 or abs(storage.slope) < 1e-6
    buffer = np.empty(0, storage.dtype)
    has_signal = False
    for out in _writable_chunks(data):
        in_place = direct and out.flags.contiguous
        if not in_place and buffer.size < out.size:
            buffer = np.empty(out.size, storage.dtype)
        stored = out if in_place else buffer[: out.size]
        if stream.readinto(stored.view(np.uint8).data) < stored.nbytes:
            raise EOFError
        if not in_place:
            storage.decode(stored, out)
        if may_vanish and not has_signal:
            has_signal = bool(stored[np.isfinite(stored)].any())
    must_show = has_signal and storage.intercept == 0
    if must_show and max(map(abs, finite_range(data))) < np.finfo(np.float32).tiny:
        raise FloatingPointError


def write_voxels(
    data: NDArray[Any],
    file: IO[bytes],
    storage: Storage,
    packing: str,
    head: bytes = b"",
    tail: bytes = b"",
) -> None:
    """Write `data`, first axis fastest, packed together with what goes before and after it."""
    # Buffered iteration gives file order from any memory layout, a chunk at a time.
    chunks: Any = np.nditer(data, ["external_loop", "buffered"], order="F", buffersize=CHUNK)
    stored = (np.ascontiguousarray(storage.encode(chunk)) for chunk in streaming.releasing(chunks))
    body = (chunk.view(np.uint8).data for chunk in stored)
    file.writelines(streams.packed(chain([head], body, [tail]), packing))


def wanted_storage(volume: Volume, dtype: str) -> Storage:
    """The storage that `dtype` names: `float32`, `uint8`, or `input` for that of the source."""
    if dtype != "input":
        return Storage(np.dtype(dtype))
    return getattr(volume.source, "storage", Storage(np.dtype(np.float32)))


def unscaled_storage(volume: Volume, dtype: str, types: Sequence[str], order: str) -> Storage:
    """For a format that cannot scale: the first of its `types` that holds what `dtype` does.

    Whole steps, as in CT, become int16 where they fit. Any other scaling becomes float32.
    """
    wanted = wanted_storage(volume, dtype)
    needed = wanted.dtype
    if wanted.is_scaled:
        low, high = finite_range(volume.data)
        is_whole = needed.kind != "f" and wanted.slope % 1 == wanted.intercept % 1 == 0
        needed = np.dtype("i2" if is_whole and -(2**15) <= low <= high < 2**15 else "f4")
    exact = [name for name in types if np.dtype(name) == needed.newbyteorder("=")]
    wider = [name for name in types if np.can_cast(needed, name)]
    return Storage(np.dtype(order + (*exact, *wider, "f4")[0]))


def _writable_chunks(data: FloatArray) -> Iterator[FloatArray]:
    if data.flags.f_contiguous:
        yield from chunks_of(data)
        return
    chunks: Any = np.nditer(
        data, ["external_loop", "buffered"], ["writeonly"], order="F", buffersize=CHUNK
    )
    with chunks:
        yield from streaming.releasing(chunks)
