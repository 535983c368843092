"""Outputs that appear whole and together, or not at all, and never replace an input."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Self

from anisodiff.core.errors import ScanError
from anisodiff.io.registry import data_files
from anisodiff.io.temporaries import remove, sweep, temporary_name

# Stands in the file meta header of every DICOM file that we write, and so tells an earlier
# output, which may be replaced, from a user's files.
DICOM_SIGNATURE = "ANISODIFF"

StrPath = str | os.PathLike[str]


@dataclass
class _Staged:
    target: Path
    temporary: Path
    is_folder: bool
    backup: Path | None = None
    moving: bool = False


class Outputs:
    """A group of files, written under temporary names and renamed once all are complete.

    ``with Outputs(protected=inputs) as outputs: write(..., outputs.stage(path))``

    Files appear in the order staged, so stage the main output last. After any exception,
    older outputs are as they were and nothing new is left.
    """

    def __init__(self, protected: Iterable[StrPath] = ()) -> None:
        self._inputs = _Inputs(protected)
        self._staged: list[_Staged] = []
        self._rooms: list[Path] = []
        self._made: list[Path] = []
        self._current: Path | None = None

    def stage(self, path: StrPath, *, is_folder: bool = False) -> Path:
        """A hidden path with the same suffix, or an empty folder, to write in place of `path`.

        A detached header must name its data files. So they all keep their own names, in a hidden
        folder, and the header appears after them.
        """
        target = Path(path)
        if is_folder or not (companions := data_files(target)):
            return self._stage(target, is_folder=is_folder)
        room = temporary_name(target)
        self._rooms.append(room)
        staged = [self._stage(each, is_folder=False, room=room) for each in (*companions, target)]
        room.mkdir()
        return staged[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            try:
                self._commit()
            except BaseException as failure:
                self._abandon(failure)
                raise
            self._remove_temporaries()
        else:
            self._abandon(error)

    def _stage(self, target: Path, *, is_folder: bool, room: Path | None = None) -> Path:
        self._current = target
        _check_target(target, self._inputs, is_folder=is_folder)
        if is_folder:
            target = Path(os.path.realpath(target))
        if any(staged.target == target for staged in self._staged):
            raise ScanError(f"{target}: two outputs have this name. Choose another output name.")
        for parent in reversed(target.parents):
            if not parent.is_dir():
                self._made.append(parent)
                parent.mkdir(exist_ok=True)
        sweep([target])
        temporary = room / target.name if room else temporary_name(target)
        self._staged.append(_Staged(target, temporary, is_folder))
        if is_folder:
            temporary.mkdir()
        return temporary

    def _commit(self) -> None:
        for staged in self._staged:
            self._current = staged.target
            # Again, because a user may have put files there while we wrote.
            _check_target(staged.target, self._inputs, is_folder=staged.is_folder)
            if os.path.lexists(staged.target):
                staged.backup = temporary_name(staged.target)
                try:  # a second link keeps the old file in place until the moment it is replaced
                    os.link(staged.target, staged.backup, follow_symlinks=False)
                except (OSError, NotImplementedError):
                    staged.target.rename(staged.backup)
            staged.moving = True
            staged.temporary.replace(staged.target)

    def _abandon(self, error: BaseException) -> None:
        for staged in reversed(self._staged):
            has_moved = staged.moving and not staged.temporary.exists()
            if has_moved and (staged.is_folder or staged.backup is None):
                remove(staged.target)
            if staged.backup is not None:
                try:
                    staged.backup.replace(staged.target)
                except OSError:
                    staged.backup = None  # better left under a hidden name than deleted
        self._remove_temporaries()
        for parent in reversed(self._made):
            with suppress(OSError):
                parent.rmdir()
        if isinstance(error, OSError) and self._current is not None:
            raise _unwritable(self._culprit(error) or self._current, error) from error

    def _culprit(self, error: OSError) -> Path | None:
        named = (s.target for s in self._staged if s.temporary.name in str(error.filename))
        return next(named, None)

    def _remove_temporaries(self) -> None:
        for staged in self._staged:
            remove(staged.temporary)
            if staged.backup is not None:
                remove(staged.backup)
        for room in self._rooms:
            remove(room)


def check_targets(
    paths: Iterable[StrPath], protected: Iterable[StrPath] = (), *, folders: Iterable[StrPath] = ()
) -> None:
    """Raise ScanError unless the files `paths` and the DICOM `folders` can be written.

    `protected` are the inputs. Nothing is left behind.
    """
    inputs = _Inputs(protected)
    targets = {Path(path): False for path in paths} | {Path(path): True for path in folders}
    for target, is_folder in targets.items():
        try:
            _check_target(target, inputs, is_folder=is_folder)
            _probe(Path(os.path.realpath(target)) if is_folder else target)
        except OSError as error:
            raise _unwritable(target, error) from error


class _Inputs:
    """The inputs and the folders above them, by inode, so that no link hides one."""

    def __init__(self, paths: Iterable[StrPath]) -> None:
        resolved = {Path(os.path.realpath(path)) for path in paths}
        parents = {
            parent for path in {p.parent for p in resolved} for parent in (path, *path.parents)
        }
        self._identities = {_identity(path) for path in resolved | parents} - {None}

    def __contains__(self, path: Path) -> bool:
        return _identity(path) in self._identities


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    if not status.st_ino:  # some network drives on Windows number every file 0
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _check_target(named: Path, inputs: _Inputs, *, is_folder: bool) -> None:
    # `new/../scan.nii` does not exist until we make `new`, and then it is the scan.
    target = Path(os.path.realpath(named.parent), named.name)
    if not target.exists():
        return
    if target.is_dir() != is_folder:
        problem = "is a file, and DICOM output needs a folder" if is_folder else "is a folder"
    elif target in inputs:
        problem = "holds the input" if is_folder else "is an input, which is never replaced"
    elif not is_folder and not target.is_file():
        problem = "is not a regular file"
    elif not target.is_symlink() and not os.access(target, os.W_OK):
        problem = "is write-protected"
    elif is_folder and (target.samefile(os.curdir) or os.path.ismount(target)):
        problem = "is the current folder or a mount point, which cannot be replaced"
    elif is_folder and not all(map(_is_our_slice, target.iterdir())):
        problem = "holds files that are not an earlier output of anisodiff"
    else:
        return
    raise ScanError(f"Cannot write {named}: it {problem}. Choose another output.")


def _is_our_slice(path: Path) -> bool:
    if not re.fullmatch(r"\d+\.dcm", path.name) or path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(512)
    return start[128:132] == b"DICM" and DICOM_SIGNATURE.encode() in start


def _probe(target: Path) -> None:
    """Write a byte where the output will go: permissions say nothing of quotas and mounts."""
    parent = next(parent for parent in target.absolute().parents if os.path.lexists(parent))
    probe = temporary_name(parent / target.name)
    try:
        probe.write_bytes(b"\0")
        for name in target.absolute().relative_to(parent).parts:
            (parent / name).exists()  # raises if the name is too long for this file system
    finally:
        remove(probe)


def _unwritable(target: Path, error: OSError) -> ScanError:
    return ScanError(
        f"Cannot write {target}: {error.strerror or error}. "
        "Check the folder's permissions and free space, or choose another output."
    )
