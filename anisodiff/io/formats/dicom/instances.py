"""Sorting files into images, damaged images, and everything else."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydicom import Dataset, uid

from anisodiff.io import limits
from anisodiff.io.formats.dicom import mosaics
from anisodiff.io.formats.dicom.attributes import Attributes
from anisodiff.io.formats.dicom.frames import Frame, read_frame
from anisodiff.io.formats.dicom.padding import Padding, declared_padding
from anisodiff.io.formats.dicom.parsing import (
    OVER_LIMIT,
    UNDEFINED_LENGTH,
    OverLimitError,
    PixelElement,
    Stream,
    UnusableError,
    read_header,
    read_meta,
)
from anisodiff.io.tree import Entry, Opener, looks_like_dicom, printable

_SERIES_UID_TAG, _ORIENTATION_TAG = 0x0020000E, 0x00200037
_ONE_SLICE_CLASSES = (
    uid.MRImageStorage,
    uid.CTImageStorage,
    uid.PositronEmissionTomographyImageStorage,
)
_PERSONAL = ("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime")
_Item = TypeVar("_Item")


@dataclass(eq=False, slots=True)
class Instance:
    """One DICOM image file, filled in as far as its header could be read."""

    entry: Entry
    folder: Path
    patient: int = 0  # equal for one patient in one visit
    sop_class: str = ""
    sop_uid: str = ""
    study_uid: str = ""
    series_uid: str = ""
    related_uid: str = ""  # of the series that this one was split from
    series_number: int | None = None
    description: str = ""
    modality: str = ""
    syntax: str = ""
    pixels: PixelElement | None = None
    layout: dict[str, Any] = field(default_factory=dict)  # in the terms of pydicom's decoders
    frames: tuple[Frame, ...] = ()
    padding: Padding | None = None  # in stored numbers
    damage: str = ""
    was_never_an_image: bool = False

    @property
    def is_colour(self) -> bool:
        model = str(self.layout.get("photometric_interpretation"))
        return model.startswith(("RGB", "YBR", "PALETTE", "ARGB", "CMYK", "HSV", "XYB"))

    @property
    def is_screenshot(self) -> bool:
        return self.sop_class.startswith(uid.SecondaryCaptureImageStorage)

    @property
    def frame_bytes(self) -> int:
        bits = self.layout["rows"] * self.layout["columns"] * self.layout["bits_allocated"]
        return int(bits // 8)


class Slice(NamedTuple):
    instance: Instance
    frame: Frame

    def __str__(self) -> str:
        several = self.instance.layout["number_of_frames"] > 1
        return str(self.instance.entry) + (f" (frame {self.frame.index + 1})" if several else "")


@dataclass(frozen=True)
class Other:
    """A file that holds no image: a DICOM object of the named `kind`, or not DICOM at all."""

    entry: Entry
    kind: str = ""
    is_blank: bool = False
    series_uid: str = ""


def grouped(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def refusal(instance: Instance, damage: str) -> str:
    remedy = "Export or copy the series again."
    if OVER_LIMIT in damage:
        remedy = "If that is right, convert the series with another program first."
    return f"Cannot use {instance.entry}: {damage}. {remedy}"


def examine(entry: Entry, opener: Opener) -> Instance | Other:
    """Read a file's header. Whatever goes wrong is recorded, not raised."""
    instance = Instance(entry, entry.location.parent)
    recognised = False
    try:
        with opener.open(entry) as file:
            stream = Stream(file)
            recognised = looks_like_dicom(stream.start)
            if not recognised:
                is_stub = len(stream.start) < 132 and b"\0" in stream.start
                return Other(entry, is_blank=is_stub or not any(stream.start[:128]))
            _read(instance, stream, opener.size(entry))
    except UnusableError as error:
        instance.damage = str(error)
    except Exception as error:  # pydicom has no one error for malformed files
        reason = error.strerror if isinstance(error, OSError) else None
        instance.damage = f"it cannot be read ({reason})" if reason else "its header is damaged"
        if not recognised and not entry.member:
            return Other(entry, is_blank=True)
    kind = _kind_if_no_image(instance)
    return Other(entry, kind, series_uid=instance.series_uid) if kind else instance


def _kind_if_no_image(instance: Instance) -> str:
    name = uid.UID(instance.sop_class).name
    is_known = name != instance.sop_class and "Storage" in name
    if is_known and "Image Storage" not in name and instance.sop_class != uid.ParametricMapStorage:
        return name.replace(" Storage", "")
    if instance.modality == "SEG":  # also of a class that is newer than pydicom's list
        return "Segmentation"
    has_pixels = instance.pixels and instance.pixels.length
    if _is_private(instance.sop_class) and instance.series_uid and not has_pixels:
        return "private object" if instance.was_never_an_image or not instance.layout else ""
    is_bare = instance.was_never_an_image and instance.sop_class in _ONE_SLICE_CLASSES
    return "header without pixels" if is_bare else ""


def _read(instance: Instance, stream: Stream, size: int) -> None:
    meta = read_meta(stream)
    instance.syntax = str(meta.TransferSyntaxUID)
    instance.sop_class = str(meta.get("MediaStorageSOPClassUID") or "")
    if instance.sop_class == uid.MediaStorageDirectoryStorage:
        return
    dataset, instance.pixels = read_header(stream, instance.syntax)
    _identify(instance, dataset)
    if "Rows" in dataset:
        instance.layout = _layout(dataset)
    if instance.pixels is None:
        # A slice that was cut after the place of these elements would still have them.
        goes_on = max(dataset.keys(), default=0) > _ORIENTATION_TAG
        is_whole = goes_on and _ends_well(dataset, stream)
        instance.was_never_an_image = is_whole and not _may_be_a_slice(instance, dataset)
        raise UnusableError("it is truncated or damaged, and has no pixel data")
    if not instance.layout.get("rows") or not instance.layout["columns"]:
        is_empty = not instance.pixels.length
        instance.was_never_an_image = is_empty and not _may_be_a_slice(instance, dataset)
        raise UnusableError("its header gives no image size")
    count = instance.layout["number_of_frames"]
    instance.frames = _frames(dataset, count)
    if instance.frames[0].moment.split_number:
        related = Attributes(dataset).values("RelatedSeriesSequence")
        instance.related_uid = Attributes(related[0]).text("SeriesInstanceUID") if related else ""
    if instance.is_colour:
        return
    if "ModalityLUTSequence" in dataset:
        raise UnusableError("its intensities need a lookup table, which is not supported")
    _check_pixels(instance, instance.pixels, None if stream.is_packed else size)
    instance.padding = declared_padding(dataset, instance.layout, instance.pixels.keyword)


def _may_be_a_slice(instance: Instance, dataset: Dataset) -> bool:
    """Of a header without pixels. A vendor's own object may have a place, but no pixel format."""
    has_place = "ImagePositionPatient" in dataset or "ImageOrientationPatient" in dataset
    return has_place and not (_is_private(instance.sop_class) and "BitsAllocated" not in dataset)


def _is_private(sop_class: str) -> bool:
    return uid.UID(sop_class).is_valid and "10008" not in sop_class


def _ends_well(dataset: Dataset, stream: Stream) -> bool:
    """Whether the file ends with a whole element, and not within one."""
    last = dataset.get_item(max(dataset.keys()))
    length = getattr(last, "length", UNDEFINED_LENGTH)
    return length == UNDEFINED_LENGTH or getattr(last, "value_tell", 0) + length == stream.tell()


def _frames(dataset: Dataset, count: int) -> tuple[Frame, ...]:
    """Every slice in a file of `count` frames."""
    described = len(dataset.get("PerFrameFunctionalGroupsSequence") or [])
    if described and described != count:
        raise UnusableError(f"it claims {count} frames and describes {described}")
    found = Attributes(dataset)
    if count == 1:
        return mosaics.slices_of(found, read_frame(found, 0))
    if not described:  # a film or a stack without positions
        return (replace(read_frame(found, 0), position=()),)
    return tuple(read_frame(Attributes(dataset, index), index) for index in range(count))


def _identify(instance: Instance, dataset: Dataset) -> None:
    found = Attributes(Dataset({t: e for t, e in dataset.items() if t <= 0x00200011}))
    if instance.pixels or max(dataset.keys(), default=0) > _SERIES_UID_TAG:  # else maybe cut
        if uid.UID(stated := found.text("SOPClassUID")).is_valid:
            instance.sop_class = stated
        instance.series_uid = printable(found.text("SeriesInstanceUID"))
        instance.study_uid = found.text("StudyInstanceUID")
        instance.sop_uid = found.text("SOPInstanceUID")
    instance.patient = hash(tuple(_raw_text(found.dataset, keyword) for keyword in _PERSONAL))
    instance.series_number = next(map(int, found.numbers("SeriesNumber")), None)
    instance.description = printable(found.text("SeriesDescription", "ProtocolName"))[:64]
    instance.modality = printable(found.text("Modality"))[:16]


def _raw_text(dataset: Dataset, keyword: str) -> bytes:
    """Without its padding. It is not decoded, as its character set may be broken."""
    value = getattr(dataset.get_item(keyword), "value", None)
    return value.strip(b" ^\0") if isinstance(value, bytes) else b""


def _layout(dataset: Dataset) -> dict[str, Any]:
    allocated = int(dataset.get("BitsAllocated") or 0)
    stored = int(dataset.get("BitsStored") or allocated)
    return {
        "rows": int(dataset.Rows or 0),
        "columns": int(dataset.get("Columns") or 0),
        "number_of_frames": max(int(dataset.get("NumberOfFrames") or 1), 1),
        "samples_per_pixel": int(dataset.get("SamplesPerPixel") or 1),
        "photometric_interpretation": str(
            dataset.get("PhotometricInterpretation") or "MONOCHROME2"
        ),
        "pixel_representation": int(dataset.get("PixelRepresentation") or 0),
        "bits_allocated": allocated,
        "bits_stored": stored,
        "high_bit": int(dataset.get("HighBit") or stored - 1),
    }


def _check_pixels(instance: Instance, pixels: PixelElement, file_size: int | None) -> None:
    layout = instance.layout
    allocated, stored = layout["bits_allocated"], layout["bits_stored"]
    if layout["samples_per_pixel"] != 1:
        raise UnusableError("it claims to be grey and to have several samples a pixel")
    if allocated not in (8, 16, 32, 64) or not 0 < stored <= allocated:
        raise UnusableError(f"pixels of {stored} bits in {allocated} are not supported")
    if stored < allocated and layout["high_bit"] != stored - 1:
        raise UnusableError("its High Bit disagrees with Bits Stored, so its values are ambiguous")
    if layout["rows"] * layout["columns"] > limits.MAX_SLICE_PIXELS:
        raise OverLimitError("it claims a slice", f"{limits.MAX_SLICE_PIXELS:,} pixels")
    if pixels.length == UNDEFINED_LENGTH:
        return
    needed = instance.frame_bytes * layout["number_of_frames"]
    if pixels.length < needed or (file_size is not None and pixels.offset + needed > file_size):
        raise UnusableError("it is truncated: its header claims more pixels than it holds")
    # Padding is common, but a wrong width or depth would scramble the picture.
    row = instance.frame_bytes // layout["rows"]
    excess = pixels.length - needed
    if excess > 1 and (excess % row == 0 or pixels.length % layout["rows"] == 0) and excess > 256:
        raise UnusableError("it holds more pixels than its header's image size explains")
