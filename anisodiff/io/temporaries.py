"""Hidden names for files in the making, and clearing those that killed runs left.

A name holds its target, its host and its process, so a later run can tell whose the file is.
"""

import os
import platform
import re
import shutil
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

# Of the target, the host and the process. Names of earlier releases have the same form.
_NAME = re.compile(r"\.anisodiff-([0-9a-f]{8})-([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}")
_ABANDONED_SECONDS = 24 * 3600  # far longer than any writing takes


def temporary_name(target: Path) -> Path:
    """A new name beside the target, with its suffix."""
    suffix = re.search(r"(\.\w{1,8})?(\.gz)?$", target.name, re.IGNORECASE)
    # A digest, because the target's own name may already be as long as names can be.
    name = f".anisodiff-{_digest(target.name)}-{_host()}-{os.getpid()}-{os.urandom(4).hex()}"
    return target.with_name(name + (suffix[0] if suffix else ""))


def sweep(targets: Iterable[Path]) -> None:
    """Remove all that killed runs left in the folders of these targets.

    Whether a process on another host lives cannot be asked. It is taken for dead if it was writing
    one of these targets, which are now ours. Any file that has lain for a day is removed too.
    """
    folders: dict[Path, set[str]] = {}
    for target in targets:
        folders.setdefault(target.parent, set()).add(_digest(target.name))
    for folder, ours in folders.items():
        hidden = folder.glob(".anisodiff-*")
        found = {path: match for path in hidden if (match := _NAME.match(path.name))}
        replaced = {match.group(2, 3) for match in found.values() if match[1] in ours}
        for path, match in found.items():
            host, process = owner = match.group(2, 3)
            is_dead = not _is_running(int(process)) if host == _host() else owner in replaced
            if is_dead or _is_abandoned(path):
                remove(path)


def remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _digest(text: str) -> str:
    return f"{zlib.crc32(os.fsencode(text)):08x}"


def _host() -> str:
    """Containers may share their host's name, and yet not see each other's processes."""
    with suppress(OSError):
        return _digest(f"{platform.node()} {Path('/proc/self/ns/pid').readlink()}")
    return _digest(platform.node())


def _is_running(process: int) -> bool:
    import psutil

    try:  # a killed process stays listed until its parent notices
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _is_abandoned(path: Path) -> bool:
    with suppress(OSError):
        status = path.lstat()  # the backup of an old output is new only by its ctime
        return time.time() - max(status.st_mtime, status.st_ctime) > _ABANDONED_SECONDS
    return False
