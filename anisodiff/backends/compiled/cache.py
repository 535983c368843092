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
from functools import cache, partial
from pathlib import Path

from anisodiff.core.scratch import temporary_file

_SEAL = hashlib.sha256().digest_size


def fetch(recipe: str) -> bytes | None:
    """The code made from a recipe, unless it is missing, damaged or not to be trusted.

    Earlier folders that cannot be written are read too, such as one in a container's image.
    """
    for folder, is_named in _folders():
        with suppress(OSError), (folder / _name(recipe)).open("rb") as file:
            if is_named or _is_trusted(os.fstat(file.fileno())):
                seal, code = file.read(_SEAL), file.read()
                if seal == _seal(recipe, code):
                    return code
        if folder == cache_folder():
            break
    return None


def store(recipe: str, code: bytes) -> None:
    """Keep the code if that is possible. A file that is cut short fails its seal."""
    if folder := cache_folder():
        path = folder / _name(recipe)
        with suppress(OSError):
            path.unlink(missing_ok=True)  # else the new code would keep its owner and its mode
            with open(path, "xb", opener=partial(os.open, mode=0o644)) as file:
                file.write(_seal(recipe, code) + code)


@cache
def cache_folder() -> Path | None:
    """The first folder that can be written, or None if there is none."""
    for folder, _ in _folders():
        with suppress(OSError):
            temporary_file(folder).close()
            return folder
    return None


def _name(recipe: str) -> str:
    return hashlib.sha256(recipe.encode()).hexdigest()[:24] + ".kernel"


def _seal(recipe: str, code: bytes) -> bytes:
    return hashlib.sha256(recipe.encode() + code).digest()


def _folders() -> Iterator[tuple[Path, bool]]:
    """Each folder that may be used, made if need be, and whether the user named it for this."""
    for folder, mode, is_named in _candidates():
        try:
            folder.mkdir(mode, parents=True, exist_ok=True)
            is_usable = is_named or (_is_trusted(folder.lstat()) and _is_trusted(folder.stat()))
        except OSError:
            continue
        if is_usable:
            yield folder, is_named


def _candidates() -> Iterator[tuple[Path, int, bool]]:
    for variable in ("ANISODIFF_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "anisodiff"), 0o777, True
    if os.environ.get("XDG_CACHE_HOME"):
        yield Path(os.environ["XDG_CACHE_HOME"], "anisodiff"), 0o755, False
    with suppress(RuntimeError, OSError):
        if Path.home().is_dir():
            yield Path.home() / ".cache" / "anisodiff", 0o755, False
    name = f"anisodiff-kernels-{os.getuid()}" if hasattr(os, "getuid") else "anisodiff"
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), name), 0o700, False


def _is_trusted(status: os.stat_result) -> bool:
    """The cache holds code that gets run, so only this user and root may be able to change it."""
    if not hasattr(os, "getuid"):  # on Windows, these folders lie in the user's own profile
        return True
    if status.st_uid not in (0, os.getuid()):
        return False
    if stat.S_ISLNK(status.st_mode):  # a link's own mode means nothing
        return True
    is_shared = status.st_mode & stat.S_IWGRP and not _is_private_group(status.st_gid)
    return not (is_shared or status.st_mode & stat.S_IWOTH)


def _is_private_group(number: int) -> bool:
    """Many systems give each user a group of the same name, and let it write to all new files."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return False
    return {group.gr_name, *group.gr_mem} == {user}
