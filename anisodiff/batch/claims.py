"""Keeping two batches from writing the same outputs at once.

Each lists its outputs in a hidden file that it keeps locked, and then reads the others' lists. So
batches with different outputs may share a folder, as the jobs of an array do. The system ends a
lock however its process ends, so a killed batch holds up no later one.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from anisodiff.core.errors import ScanError
from anisodiff.io.temporaries import remove

_PREFIX = ".anisodiff-batch-"


@contextmanager
def claimed(folder: Path, stems: Iterable[Path]) -> Iterator[None]:
    """In here, no other batch has the outputs named after `stems`, which lie under `folder`."""
    ours = {os.fsencode(stem.relative_to(folder).as_posix()): stem for stem in stems}
    made = [each for each in (folder, *folder.parents) if not each.is_dir()]
    path = folder / f"{_PREFIX}{os.urandom(8).hex()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            _lock(file)
            file.write(b"\0".join(ours))
            file.flush()
            for other in set(folder.glob(f"{_PREFIX}*")) - {path}:
                if shared := ours.keys() & _live_claim(other):
                    raise ScanError(
                        f"{folder}: another batch is writing {ours[min(shared)]} there. "
                        "Wait until it ends, or choose another output folder."
                    )
            yield
    finally:
        remove(path)
        for each in made:
            with suppress(OSError):  # unless it is still empty
                each.rmdir()


def _lock(file: IO[bytes]) -> None:
    """On Windows an open file cannot be removed, which serves as well."""
    if sys.platform != "win32":
        with suppress(ImportError, OSError):  # some network file systems have no locks
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)


def _live_claim(path: Path) -> list[bytes]:
    """The names in it. One whose batch has ended is removed."""
    with suppress(OSError), path.open("rb") as file:
        names = file.read()
        if not names or _is_locked(file):  # an empty one may be about to be locked
            return names.split(b"\0")
        file.close()
        remove(path)
        if sys.platform == "win32" and path.exists():
            return names.split(b"\0")
    return []


def _is_locked(file: IO[bytes]) -> bool:
    if sys.platform != "win32":
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (ImportError, OSError) as error:
            return isinstance(error, BlockingIOError)
    return False
