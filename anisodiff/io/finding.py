"""Finding every scan under a path, and reading one of them later or elsewhere."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io import tree
from anisodiff.io.atomic import StrPath
from anisodiff.io.bids_layout import names_labels
from anisodiff.io.complex_parts import part_of_component
from anisodiff.io.formats.nifti import files as nifti_files
from anisodiff.io.limits import MAX_VOXELS
from anisodiff.io.loading import cannot_read, load, reading
from anisodiff.io.registry import FILE_FORMATS, Summary, format_named
from anisodiff.io.tree import Entry, Opener
from anisodiff.io.unzipping import load_zipped

if TYPE_CHECKING:
    from anisodiff.io.formats.dicom.stacks import Stack

# Takes the folder of a DICOM series that is no scan, and a word for what it is.
Aside = Callable[[Path, str], None]


class Origin(NamedTuple):
    """`grid` is equal for scans of the same places, and `start` is a time of day, or 0."""

    study: str
    series: str
    grid: int
    echo_time: float
    start: float


@dataclass(frozen=True)
class FoundScan:
    """A scan that `load_found` can read. It holds no voxels and can be pickled.

    Attributes
    ----------
    path
        The file, or the folder that holds all of a DICOM series. Within a zip it
        continues the zip's path, as in `study.zip/DICOM/1`, and does not exist on disk.
    entries
        Its files, on disk or in a zip.
    selector
        What `--series` calls it. None for any format but DICOM.
    series_number, description
        Those of a DICOM series.
    part
        What sets it apart within its series, such as `echo2:phase`, or nothing.
    voxels
        An estimate from the headers.
    problem
        The error that loading will raise, if that is already known.
    is_label_map
        Its header or its BIDS name says so.
    notes
        Warnings that only the search can give, such as what it left out of the series.
    complex_part
        For DICOM: `magnitude`, `phase`, `real` or `imaginary`, or nothing for another image.
    origin
        For DICOM: what tells which other scans come from the same acquisition.
    """

    path: Path
    entries: tuple[Entry, ...] = ()
    selector: str | None = None
    series_number: int | None = None
    description: str = ""
    part: str = ""
    voxels: int | None = None
    problem: str | None = None
    is_label_map: bool = False
    notes: tuple[str, ...] = ()
    complex_part: str = ""
    origin: Origin | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """The files on disk that it is read from."""
        return tuple(dict.fromkeys(entry.path for entry in self.entries))


def find_scans(
    root: StrPath, *, skip: Callable[[Path], bool] = lambda _: False, aside: Aside = lambda *_: None
) -> list[FoundScan]:
    """Every scan's file and every DICOM stack in a file, folder or zip, in order of path.

    Files and folders under `root` for which `skip` is true are passed over. So are scouts and
    screenshots that accompany a scan, and DICOM objects without images: `aside` is told of each
    series of those. Broken scans are found, and fail when they are loaded.
    """
    root, found, entries = Path(root), list[FoundScan](), list[Entry]()

    def unreadable(path: Path, error: OSError) -> None:
        found.append(FoundScan(path, problem=cannot_read(path, error)))

    with reading(root), Opener() as opener:
        root.stat()
        if root.is_file() and nifti_files.extension(root) == "img":
            root = nifti_files.sibling(root, "hdr") or root
        paths = tree.walk(root, skip=skip, unreadable=unreadable) if root.is_dir() else [root]
        for path in paths:
            if path == root and not root.is_file():
                continue
            if path.suffix.lower() == ".zip" or (path == root and tree.is_zip(path)):
                found += _in_zip(path, opener, aside)
            elif (scan := scan_in_file(path)) is None:
                entries.append(Entry(path))
            elif scan.path == path:  # not the second half of a pair
                found.append(scan)
        data_files = {entry for scan in found for entry in scan.entries[1:]}
        entries = [entry for entry in entries if entry not in data_files]
        found += _dicom(entries, opener, aside)
    if entries == [Entry(root)]:
        return [replace(scan, path=root) for scan in found]
    return sorted(found, key=lambda scan: scan.path)


def load_found(found: FoundScan, resample: bool = False) -> Volume:
    """Read a scan from `find_scans`, opening only its own files."""
    if found.problem:
        raise ScanError(found.problem)
    if found.selector is None and not found.entries[0].member:
        return load(found.path)
    with reading(found.path), Opener() as opener:
        if found.selector is None:
            return load_zipped(found.entries, opener)
        from anisodiff.io.formats.dicom.reader import read
        from anisodiff.io.formats.dicom.stacks import find_stacks

        stacks, others = find_stacks(found.entries, opener)
        if len(stacks) > 1:  # a multi-frame file may hold all the echoes
            stacks = [stack for stack in stacks if stack.part == found.part]
        if others or len(stacks) != 1:
            name = others[0].entry if others else found.path
            raise ScanError(f"{name}: changed or vanished after it was found. Run again.")
        stacks[0].notes = list(found.notes)
        return read(stacks[0], opener, resample=resample)


def scan_in_file(path: Path) -> FoundScan | None:
    """The scan that the file holds or heads, unless that is DICOM or no scan at all."""
    summary = Summary((path,))
    try:
        chosen = next((each for each in FILE_FORMATS if each.codec.recognises(path)), None)
        if chosen is None:
            return None
        summary = chosen.codec.summarise(path)
    except ScanError:
        pass  # loading it says why
    except OSError:
        if format_named(path) is None:
            return None
    return FoundScan(
        summary.files[0],
        tuple(map(Entry, summary.files)),
        voxels=summary.voxels if 0 < (summary.voxels or 0) <= MAX_VOXELS else None,
        is_label_map=summary.is_label_map or names_labels(path),
    )


def _in_zip(path: Path, opener: Opener, aside: Aside) -> list[FoundScan]:
    try:
        members = opener.members(path)
    except ScanError as error:
        return [FoundScan(path, (Entry(path),), problem=str(error))]

    def stem(entry: Entry) -> str:
        return re.sub(r"\.(hdr|img)(\.\w+)?$", "", entry.member, flags=re.IGNORECASE)

    kinds = {entry: nifti_files.extension(entry.location) for entry in members}
    images = {stem(entry): entry for entry in members if kinds[entry] == "img"}
    groups: list[tuple[Entry, ...]] = [(entry,) for entry in members if _is_whole_scan(entry)]
    groups += [(e, images[stem(e)]) for e in members if kinds[e] == "hdr" and stem(e) in images]
    taken = {entry for group in groups for entry in group}
    found = [
        FoundScan(group[0].location, group, is_label_map=names_labels(group[0].location))
        for group in groups
    ]
    return found + _dicom([entry for entry in members if entry not in taken], opener, aside)


def _is_whole_scan(entry: Entry) -> bool:
    """By its name. A detached header counts, and finds its data when it is read."""
    place = entry.location
    return nifti_files.extension(place) == "nii" or format_named(place) is not None


def _dicom(entries: list[Entry], opener: Opener, aside: Aside) -> list[FoundScan]:
    if not any(_may_be_dicom(entry, opener) for entry in entries):
        return []
    from anisodiff.io.formats.dicom.stacks import find_stacks

    def company(stack: Stack) -> set[object]:
        return {stack.first.study_uid, stack.first.entry.location.parent} - {""}

    stacks, others = find_stacks(entries, opener)
    with_scans = {mark for stack in stacks if not stack.aside for mark in company(stack)}
    kept = [stack for stack in stacks if not (stack.aside and company(stack) & with_scans)]
    # A scan's own notes tell of the rest of its series.
    series, uids = {stack.series for stack in kept}, {stack.first.series_uid for stack in kept}
    for stack in stacks:
        if stack.series not in series:
            aside(stack.first.entry.location.parent, stack.aside)
    for uid, other in {each.series_uid: each for each in others if each.kind}.items():
        if uid and uid not in uids:
            aside(other.entry.location.parent, other.kind)
    return list(map(_found, kept))


def _may_be_dicom(entry: Entry, opener: Opener) -> bool:
    """A first look, which spares a folder of NIfTI files the import of pydicom."""
    try:
        with opener.open(entry) as file:
            start = file.read(132)
    except tree.ZIP_DAMAGE:
        return True
    return tree.looks_like_dicom(start) or start[:2] == b"\x1f\x8b" or tree.has_dicom_name(entry)


def _found(stack: Stack) -> FoundScan:
    from anisodiff.io.formats.dicom.instances import refusal

    entries = tuple(stack.entries)
    return FoundScan(
        Path(os.path.commonpath([entry.location.parent for entry in entries])),
        entries,
        selector=stack.selector,
        series_number=stack.first.series_number,
        description=stack.first.description,
        part=stack.part,
        voxels=sum(math.prod(piece.frame.size) for piece in stack.slices) or None,
        problem=refusal(stack.damaged[0], stack.damaged[0].damage) if stack.damaged else None,
        notes=tuple(stack.notes),
        complex_part=part_of_component(stack.slices[0].frame.component) if stack.slices else "",
        origin=_origin(stack) if stack.slices else None,
    )


def _origin(stack: Stack) -> Origin:
    frames = [piece.frame for piece in stack.slices]
    return Origin(
        stack.first.study_uid,
        stack.first.series_uid,
        hash((frames[0].size, *sorted(frame.place for frame in frames))),
        frames[0].echo[1],
        min(frame.moment.clock for frame in frames),
    )
