"""Which files form a series, and which only repeat others. UIDs alone do not tell."""

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cache
from io import BufferedReader
from pathlib import Path
from typing import cast

from anisodiff.core.errors import ScanError
from anisodiff.io.formats.dicom.attributes import Numbers
from anisodiff.io.formats.dicom.frames import Frame
from anisodiff.io.formats.dicom.instances import Instance, grouped
from anisodiff.io.formats.dicom.pixels import Decoder
from anisodiff.io.tree import ZIP_DAMAGE, Opener


@dataclass(eq=False)
class Series:
    """`copies` repeat some of its `instances`. If it `is_joined`, their series UIDs differ.

    `split_numbers` are those of the series that it was exported as, one for each volume.
    """

    instances: list[Instance]
    copies: list[Instance] = field(default_factory=list)
    is_joined: bool = False
    split_numbers: list[int] = field(default_factory=list)


def gather(instances: list[Instance], opener: Opener) -> list[Series]:
    """The series among sound files. Pixels are read only where headers leave a doubt."""
    with Decoder(opener) as decoder:
        pixels = _Pixels(opener, decoder)
        found = [
            Series(subject)
            for same in grouped(instances, series_key)
            for numbered in _by_number(same)
            for subject in _subjects(numbered, pixels)
        ]
        for series in found:
            _drop_copies(series, pixels)
        found = _joined(_joined(found, lambda each: each.folder), lambda each: each.study_uid)
        for series in found:
            _drop_renumbered(series, pixels)
    return found


def series_key(instance: Instance) -> Hashable:
    if instance.series_uid:
        return instance.study_uid, instance.series_uid
    return instance.folder, instance.series_number


class _Pixels:
    """Compares the pixels of files. One that cannot be decoded is like no other."""

    def __init__(self, opener: Opener, decoder: Decoder) -> None:
        self._opener, self._decoder = opener, decoder
        self._of_file, self._of_pixels = cache(self._file_digest), cache(self._pixel_digest)

    def distinct(self, instances: list[Instance]) -> list[Instance]:
        """The first of each set of files that have the same pixels."""
        for digest in (self._of_file, self._of_pixels):
            if len(instances) > 1:
                instances = [same[0] for same in grouped(instances, digest)]
        return instances

    def _file_digest(self, instance: Instance) -> Hashable:
        try:
            with self._opener.open(instance.entry) as file:
                return hashlib.file_digest(cast(BufferedReader, file), "sha256").digest()
        except ZIP_DAMAGE:
            return instance

    def _pixel_digest(self, instance: Instance) -> Hashable:
        if instance.is_colour:  # never read, so its header is all that counts
            return None
        digest = hashlib.sha256()
        try:
            self._decoder.read(instance, lambda _, pixels: digest.update(pixels.astype("f8").data))
        except ScanError:
            return instance
        return digest.digest()


class _Subject:
    """Files with one series UID that do not contradict each other."""

    def __init__(self) -> None:
        self.instances: list[Instance] = []
        self._known: dict[Hashable, Instance] = {}

    def add(self, new: list[Instance]) -> None:
        self.instances += new
        self._known |= {key: each for each in new for key in _identities(each)}

    def kinship(self, folder: Path) -> int:
        own = self.instances[-1].folder
        return len({own, *own.parents} & {folder, *folder.parents})

    def admits(self, new: list[Instance], pixels: _Pixels) -> bool:
        """Unless `new`, from one folder, has other pixels for an image, or another patient."""
        old, are_copies = self.instances, True
        for each in new:
            twin = next(filter(None, map(self._known.get, _identities(each))), None)
            if twin and len(pixels.distinct([twin, each])) > 1:
                return False
            are_copies &= twin is not None
        if are_copies or new[0].patient == old[0].patient:
            return True
        # One odd name among the slices of a folder is a slip, and not another person.
        is_alone = 1 in (len(new), len(old)) and new[0].folder == old[0].folder
        return is_alone and _places(old).isdisjoint(_places(new))


def _by_number(instances: list[Instance]) -> list[list[Instance]]:
    """Anonymisers may give every series the same UID. One odd number is only a slip."""
    numbered = grouped(instances, lambda each: each.series_number)
    are_stacks = all(sum(len(each.frames) for each in same) >= 3 for same in numbered)
    return numbered if are_stacks else [instances]


def _subjects(instances: list[Instance], pixels: _Pixels) -> list[list[Instance]]:
    """Anonymisers may give every subject the same UIDs. Folders that contradict stay apart."""
    folders = grouped(instances, lambda each: (each.folder, each.patient))
    if len(folders) == 1:
        return folders
    subjects: list[_Subject] = []
    for new in folders:
        nearest = sorted(subjects, key=lambda old: -old.kinship(new[0].folder))
        if not (home := next((old for old in nearest if old.admits(new, pixels)), None)):
            subjects.append(home := _Subject())
        home.add(new)
    order = {instance: index for index, instance in enumerate(instances)}
    return [sorted(subject.instances, key=order.__getitem__) for subject in subjects]


def _identities(instance: Instance) -> tuple[Hashable, Hashable]:
    return instance.frames, (instance.sop_uid or instance, instance.frames[0].moment.number)


def _places(instances: list[Instance]) -> set[Numbers]:
    return {frame.place for each in instances for frame in each.frames}


def _drop_copies(series: Series, pixels: _Pixels) -> None:
    def sameness(each: Instance) -> Hashable:
        first = each.frames[0]
        if each.is_colour or not first.is_placed:
            return each.sop_uid or each, each.frames
        return first.moment, first.scale[:2], first.component, first.echo, first.place

    alike = grouped(series.instances, sameness)
    _keep(series, {each for same in alike for each in pixels.distinct(same)})


def _drop_renumbered(series: Series, pixels: _Pixels) -> None:
    """Drop files that were sent again under another number.

    A blank slice may rightly be the same in every volume. So a position keeps as many images as
    there are different ones at any position, and where their times differ, as most positions have.
    """

    def unnumbered(frame: Frame) -> Hashable:
        return replace(frame, moment=frame.moment._replace(number=0))

    def untimed(frame: Frame) -> Hashable:
        return frame.place, frame.orientation, frame.scale, frame.weighting

    def kind(each: Instance) -> Hashable:
        first = each.frames[0]
        return first.component, first.flavour, first.echo, first.size, len(each.frames)

    for key in (unnumbered, untimed):
        kept = {each for each in series.instances if each.is_colour or not each.frames[0].is_placed}
        for same in grouped((each for each in series.instances if each not in kept), kind):
            same.sort(key=lambda each: each.frames[0].moment)
            columns = grouped(same, lambda each: key(each.frames[0]))  # noqa: B023
            usual = Counter(sorted(map(len, columns))).most_common(1)[0][0]
            kept.update(_trimmed(columns, usual if key is untimed else 1, pixels))
        _keep(series, kept)


def _trimmed(columns: list[list[Instance]], depth: int, pixels: _Pixels) -> list[Instance]:
    # The middle first: it is seldom blank, and then spares the reading of the others.
    for column in [columns[len(columns) // 2], *columns]:
        if len(column) > depth:
            depth = max(depth, len(pixels.distinct(column)))
    kept = []
    for column in columns:
        first = pixels.distinct(column) if len(column) > depth else []
        kept += list(dict.fromkeys(first + column))[:depth]
    return kept


def _keep(series: Series, kept: set[Instance]) -> None:
    series.copies += [each for each in series.instances if each not in kept]
    series.instances = [each for each in series.instances if each in kept]


def _joined(found: list[Series], scope: Callable[[Instance], Hashable]) -> list[Series]:
    """Join series of one image each that are one series by all but their UIDs."""

    def likeness(series: Series) -> Hashable:
        first, frame = series.instances[0], series.instances[0].frames[0]
        is_single = len(series.instances) == 1 and first.layout["number_of_frames"] == 1
        if not (is_single and frame.is_placed and scope(first)):
            return series
        plane = tuple(round(cosine, 1) for cosine in frame.orientation)
        names = first.patient, first.series_number, first.description, first.sop_class
        return scope(first), names, plane, frame.size

    result = []
    for same in grouped(found, likeness):
        images = [series.instances[0] for series in same]
        if len(same) > 1 and _follow_each_other(images):
            copies = [copy for series in same for copy in series.copies]
            result.append(Series(images, copies, is_joined=True))
        else:
            result += same
    return result


def _follow_each_other(images: list[Instance]) -> bool:
    if len(set(map(series_key, images))) < len(images):
        return False
    if len({each.frames[0].moment.number for each in images}) == len(images):
        return True
    places = Counter(each.frames[0].place for each in images)
    if len({each.folder for each in images}) > 1 or len(places) < 3:
        return False
    # Echoes and volumes may each count from 1. Their headers then differ in something else.
    are_whole = len(set(places.values())) == 1 and len({i.frames for i in images}) == len(images)
    return are_whole or 2 * len(places) > len(images)
