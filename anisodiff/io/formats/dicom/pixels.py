"""Decoding a file's frames, one at a time."""

import pickle
import re
import struct
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import encapsulate, generate_frames
from pydicom.pixels.decoders.base import get_decoder

from anisodiff.core.errors import ScanError
from anisodiff.io import limits
from anisodiff.io.formats.dicom.instances import Instance, refusal
from anisodiff.io.formats.dicom.parsing import (
    UNDEFINED_LENGTH,
    OverLimitError,
    PixelElement,
    Stream,
    UnusableError,
    read_meta,
)
from anisodiff.io.tree import Opener

_ITEM, _END_OF_ITEMS = b"\xfe\xff\x00\xe0", b"\xfe\xff\xdd\xe0"
_END_OF_IMAGE = b"\xff\xd9"
_RUN_LENGTH_RATIO = 64  # two bytes stand for at most 128
_DAMAGED = "its compressed pixel data is damaged"
_MISFIT = f"{_DAMAGED}, or has another size or depth than its header says"
_JPEG_2000_START = b"\xff\x4f\xff\x51"
_START_OF_FRAME = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}


class Decoder(ExitStack):
    """Decodes frames. JPEG codecs run in a child process: on bad data they print or abort."""

    _child: subprocess.Popen[bytes] | None = None

    def __init__(self, opener: Opener) -> None:
        super().__init__()
        self._opener = opener

    def read(self, instance: Instance, use: Callable[[int, NDArray[Any]], object]) -> bytes:
        """Give `use` each frame's index and stored values, and return the header's bytes."""
        assert instance.pixels is not None
        shape = instance.layout["rows"], instance.layout["columns"]
        try:
            with self._opener.open(instance.entry) as file:
                stream = Stream(file)
                read_meta(stream)
                header = stream.take(instance.pixels.offset - stream.tell())
                for index, pixels in enumerate(self._frames(stream, instance, instance.pixels)):
                    use(index, pixels.reshape(shape))
                stream.finish()
        except UnusableError as error:
            damage = str(error)
        except FloatingPointError:
            damage = "its intensities are too large for float32"
        except MemoryError:
            raise ScanError(f"{instance.entry}: not enough memory to decode it.") from None
        except Exception:  # the decoders have no one error for malformed pixels
            damage = "its pixel data is damaged or unreadable"
        else:
            return header
        raise ScanError(refusal(instance, damage))

    def _frames(
        self, stream: Stream, instance: Instance, at: PixelElement
    ) -> Iterator[NDArray[Any]]:
        """The stored values of each frame, by row and column. `stream` stands at the pixels."""
        layout = instance.layout | {"number_of_frames": 1, "pixel_keyword": at.keyword}
        layout["pixel_vr"] = at.vr or "OW"
        del layout["high_bit"]
        decoder, count = _decoder_for(instance.syntax), instance.layout["number_of_frames"]
        if decoder.is_encapsulated != (at.length == UNDEFINED_LENGTH):
            raise UnusableError("its pixel data does not match its transfer syntax")
        if not decoder.is_encapsulated:
            for _ in range(count):
                padding = instance.frame_bytes % 2 if count == 1 and at.length % 2 == 0 else 0
                packed = bytearray(stream.take(instance.frame_bytes + padding))
                yield decoder.as_array(packed, raw=True, **layout)[0]
            return
        items = _items(stream, (4 * instance.frame_bytes + 2**20) * count)
        frames = list(generate_frames(items, number_of_frames=count))
        if len(frames) != count:
            raise UnusableError(f"it claims {count} frames and holds {len(frames)}")
        for frame in frames:
            if instance.syntax == uid.RLELossless:
                if instance.frame_bytes > _RUN_LENGTH_RATIO * len(frame):
                    raise UnusableError(_MISFIT)
                yield _run_lengths(decoder, frame, layout)
            else:
                yield self._in_child(instance.syntax, frame, layout)

    def _in_child(self, syntax: str, frame: bytes, layout: dict[str, Any]) -> NDArray[Any]:
        if _END_OF_IMAGE not in frame:
            raise UnusableError("its compressed pixel data is truncated")
        width, height, bits = _declared_size(frame)
        if (width, height) != (layout["columns"], layout["rows"]) or bits > layout[
            "bits_allocated"
        ]:
            raise UnusableError(_MISFIT)
        child = self._child = self._child or self._start()
        assert child.stdin is not None
        assert child.stdout is not None
        is_late = threading.Event()

        def give_up() -> None:
            is_late.set()
            child.kill()

        watchdog = threading.Timer(limits.MAX_DECODING_SECONDS, give_up)
        watchdog.daemon = True
        watchdog.start()
        try:
            pickle.dump((syntax, frame, layout), child.stdin)
            child.stdin.flush()
            pixels: NDArray[Any] | None = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            pixels = self._child = None
        finally:
            watchdog.cancel()
        if pixels is None and is_late.is_set():
            raise OverLimitError("decoding a frame takes", f"{limits.MAX_DECODING_SECONDS} s")
        if pixels is None:
            raise UnusableError(_DAMAGED)
        return pixels

    def _start(self) -> subprocess.Popen[bytes]:
        script = Path(__file__).with_name("_decoder_process.py")
        pipe, command = subprocess.PIPE, [sys.executable, "-P", str(script)]
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self.callback(_stop, child)
        return child


def _stop(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:
        child.kill()


def _declared_size(frame: bytes) -> tuple[int, int, int]:
    """A JPEG, JPEG-LS or JPEG 2000 stream's own width, height and bits, which decoders ignore."""
    if not frame.startswith(b"\xff\xd8"):
        fields = struct.unpack_from(">8x4I18xB", frame, frame.index(_JPEG_2000_START))
        right, bottom, left, top, depth = fields
        return right - left, bottom - top, (depth & 0x7F) + 1
    at = 2
    while frame[at + 1] not in _START_OF_FRAME:
        is_filler = frame[at + 1] == 0xFF
        at += 1 if is_filler else 2 + int.from_bytes(frame[at + 2 : at + 4], "big")
    bits, height, width = struct.unpack_from(">BHH", frame, at + 4)
    return width, height, bits


def _run_lengths(decoder: Any, frame: bytes, layout: dict[str, Any]) -> NDArray[Any]:
    """pydicom drops surplus pixels with a warning, but a whole row of them is not padding."""
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        pixels: NDArray[Any] = decoder.as_array(encapsulate([frame]), raw=True, **layout)[0]
    for remark in remarks:
        sizes = re.search(r"(\d+) vs\. (\d+) bytes", str(remark.message))
        if sizes and int(sizes[1]) - int(sizes[2]) >= max(2, min(pixels.shape)):
            raise UnusableError(_MISFIT)
    return pixels


def _decoder_for(syntax: str) -> Any:
    with suppress(NotImplementedError):
        if (decoder := get_decoder(syntax)).is_available:
            return decoder
    name = uid.UID(syntax).name
    raise UnusableError(
        f"its transfer syntax ({'unknown' if name == syntax else name}) is not supported"
    )


def _items(stream: Stream, limit: int) -> bytes:
    """The offset table and fragments, up to their delimiter."""
    parts = []
    while (head := stream.take(8))[:4] != _END_OF_ITEMS:
        (length,) = struct.unpack("<I", head[4:])
        limit -= length + 8
        if head[:4] != _ITEM or limit < 0:
            raise UnusableError(_DAMAGED)
        parts += [head, stream.take(length)]
    return b"".join(parts)
