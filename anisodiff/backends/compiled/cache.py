"""Where compiled kernels are kept between runs.

A kernel's file is named after all that went into it, so it is never out of date, and processes
that compile at the same time, on any hosts, can only write the same thing.
"""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_SEAL = hashlib.sha256().digest_size


def fetch(recipe: str) -> bytes | None:
    """The code made from a recipe, unless it is missing or damaged.

    Earlier folders that cannot be written are read too, such as one in a container's image.
    """
    for folder in _roots():
        with suppress(OSError):
            content = (folder / _name(recipe)).read_bytes()
            if content[:_SEAL] == _seal(recipe, content[_SEAL:]):
                return content[_SEAL:]
        if folder == cache_folder():
            break
    return None


def store(recipe: str, code: bytes) -> None:
    """Keep the code if that is possible. A file that is cut short fails its seal."""
    if folder := cache_folder():
        with suppress(OSError):
            (folder / _name(recipe)).write_bytes(_seal(recipe, code) + code)


@cache
def cache_folder() -> Path | None:
    """The first folder that can be written, or None if there is none."""
    for folder in _roots():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _name(recipe: str) -> str:
    return hashlib.sha256(recipe.encode()).hexdigest()[:24] + ".kernel"


def _seal(recipe: str, code: bytes) -> bytes:
    return hashlib.sha256(recipe.encode() + code).digest()


def _roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "anisodiff")
    with suppress(RuntimeError, OSError):
        if Path.home().is_dir():
            yield Path.home() / ".cache" / "anisodiff"
    with suppress(OSError):
        yield _private_temporary_folder()


def _private_temporary_folder() -> Path:
    """The cache holds code that gets run, so nobody else may be able to write to it."""
    if not hasattr(os, "getuid"):
        return Path(tempfile.gettempdir(), "anisodiff")
    folder = Path(tempfile.gettempdir(), f"anisodiff-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(folder)
    return folder
