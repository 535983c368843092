"""Importing numba on the second processor, while the first unpacks the scan and reads its noise."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from anisodiff.core.machine import usable_cpus
from anisodiff.io.registry import format_named
from anisodiff.methods.request import Request

# An import holds the interpreter's lock, which numpy and isal need back after every call. They
# would wait 5 ms each time.
_SWITCH_SECONDS = 1e-4


@contextmanager
def kernels_preloaded(request: Request, scan: Path) -> Iterator[None]:
    """For the command only, since it changes how often the process's threads take turns."""
    if not _is_worthwhile(request, scan):
        yield
        return
    loader = threading.Thread(target=_load, name="anisodiff-preload")
    loader.start()
    try:
        yield
    finally:
        loader.join()


def _is_worthwhile(request: Request, scan: Path) -> bool:
    """DICOM is parsed in Python, so it would only take turns with the import."""
    has_steps = request.backend == "numba" and 0 not in (request.iterations, request.time)
    has_threads = (request.threads or usable_cpus()) > 1
    return has_steps and has_threads and format_named(scan) is not None and scan.is_file()


def _load() -> None:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    with suppress(Exception):  # the run meets the same error, and reports it
        import anisodiff.backends.compiled.operators  # noqa: F401
        from anisodiff.backends.compiled.startup import warm_up

        warm_up()
    sys.setswitchinterval(usual)
