"""Decodes JPEG frames for `pixels.Decoder`. It runs as a script, and imports no anisodiff."""

import os
import pickle
import sys
import tempfile
import warnings
from contextlib import suppress
from typing import Any

if __name__ == "__main__":  # for the reason that `_gdcm_first.py` gives
    sys.modules.update(dl=None, DLFCN=None)  # type: ignore[call-overload]

import psutil
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels.decoders.base import get_decoder

# What libjpeg prints before it makes up the rest of a picture.
_COMPLAINTS = (
    b"premature end",
    b"bad huffman",
    b"instead of rst",
    b"extraneous bytes before marker 0xd9",
)


def _decode(syntax: str, frame: bytes, layout: dict[str, Any]) -> Any:
    if syntax == uid.JPEGExtended12Bit and layout["bits_stored"] > 8:
        # pydicom keeps these from GDCM, which goes by the stream's own header and reads them.
        syntax = uid.JPEGLossless
    decoder = get_decoder(syntax)
    plugin = "pyjpegls" if "pyjpegls" in decoder.available_plugins else ""
    return decoder.as_array(encapsulate([frame]), raw=True, decoding_plugin=plugin, **layout)[0]


def _limit_memory(pixels: int) -> None:
    """A damaged stream may declare any size. Not every system lets us set a limit."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        allowed = psutil.Process().memory_info().vms + 2**29 + 64 * pixels
        resource.setrlimit(resource.RLIMIT_AS, (allowed, resource.getrlimit(resource.RLIMIT_AS)[1]))


def _serve() -> None:
    warnings.simplefilter("ignore")
    with os.fdopen(os.dup(1), "wb") as replies, tempfile.TemporaryFile(buffering=0) as printed:
        os.dup2(printed.fileno(), 1)
        os.dup2(printed.fileno(), 2)
        while True:
            syntax, frame, layout = pickle.load(sys.stdin.buffer)
            _limit_memory(layout["rows"] * layout["columns"])
            start = printed.tell()
            try:
                pixels = _decode(syntax, frame, layout)
            except Exception:
                pixels = None
            printed.seek(start)
            remarks = printed.read().lower()
            pickle.dump(None if any(words in remarks for words in _COMPLAINTS) else pixels, replies)
            replies.flush()


if __name__ == "__main__":
    with suppress(EOFError):
        _serve()
