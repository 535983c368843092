import io
import zlib

import numpy as np
import pytest

from anisodiff.io.formats.shared import gzipping


def packed(data, threads, piece):
    file = io.BytesIO()
    chunks = (data[start : start + piece] for start in range(0, len(data), piece))
    with gzipping.gzip_threads(threads):
        file.writelines(gzipping.gzipped(chunks))
    return file.getvalue()


@pytest.mark.parametrize("size", [0, 999, 1000, 1001, 20_000, 20_500])
def test_the_blocks_are_one_stream_whatever_the_threads_and_the_pieces(size, monkeypatch):
    monkeypatch.setattr(gzipping, "BLOCK", 1000)
    data = np.random.default_rng(0).integers(0, 9, size, np.uint8).tobytes()
    (stream,) = {packed(data, threads, piece) for threads in (1, 2, 9) for piece in (7, 3500)}
    unpacker = zlib.decompressobj(16 + zlib.MAX_WBITS)  # it checks the sum and the length
    assert unpacker.decompress(stream) == data
    assert (unpacker.eof, unpacker.unused_data) == (True, b"")
