"""Looking up what a header says of one frame, wherever its layout keeps it."""

from collections.abc import Iterable
from typing import Any

from pydicom import Dataset
from pydicom.datadict import tag_for_keyword
from pydicom.dataelem import RawDataElement, convert_raw_data_element
from pydicom.multival import MultiValue
from pydicom.sequence import Sequence
from pydicom.tag import BaseTag

from anisodiff.io.formats.dicom.vendors import PHILIPS_FRAME, Block, Private

Numbers = tuple[float, ...]

_GROUPS = (
    "PlanePositionSequence", "PlaneOrientationSequence", "PixelMeasuresSequence",
    "PixelValueTransformationSequence", "FrameContentSequence", "MREchoSequence",
    "MRImageFrameTypeSequence", "CTImageFrameTypeSequence", "MRDiffusionSequence",
    "MRTimingAndRelatedParametersSequence", "CardiacSynchronizationSequence",
    "DiffusionGradientDirectionSequence", "CTXRayDetailsSequence", "FrameAnatomySequence",
    "FrameVOILUTSequence", "TemporalPositionSequence", "MRVelocityEncodingSequence",
    "CTReconstructionSequence", "ParametricMapFrameTypeSequence", "PETFrameTypeSequence",
    "XRay3DFrameTypeSequence", "DiffusionBMatrixSequence", "MRArterialSpinLabelingSequence",
)  # fmt: skip
_GROUP_TAGS = {tag_for_keyword(keyword) or 0 for keyword in _GROUPS}


class Attributes:
    """A frame's attributes: its own functional groups, then the shared ones, then the file's."""

    def __init__(self, dataset: Dataset, index: int = 0) -> None:
        own = dataset.get("PerFrameFunctionalGroupsSequence") or []
        shared = dataset.get("SharedFunctionalGroupsSequence") or []
        self.dataset = dataset
        self._own = own[index] if own else None
        self._blocks: dict[Block, int | None] = {}
        self._places: list[Dataset] = []
        for groups in [own[index], *shared] if own else shared:
            self._collect(groups)
        self._places.append(dataset)
        self._tags = {int(tag) for place in self._places for tag in place.keys()}  # noqa: SIM118
        self._groups = {tag >> 16 for tag in self._tags}

    def _collect(self, groups: Dataset) -> None:
        for tag in sorted(_GROUP_TAGS.intersection(map(int, groups.keys()))):
            if items := groups[tag].value:
                self._collect(items[0])
        self._places.append(groups)

    def values(self, *keywords: str) -> list[Any]:
        """The values, or the items, of the first of these attributes that has any."""
        for keyword in keywords:
            tag = tag_for_keyword(keyword) or 0
            for place in self._places if tag in self._tags else ():
                if tag in place.keys() and (found := _listed(place[tag].value)):  # noqa: SIM118
                    return found
        return []

    def numbers(self, *keywords: str) -> Numbers:
        """As `values`, and empty unless all are numbers of a sane size."""
        try:
            return as_numbers(self.values(*keywords))
        except Exception:  # pydicom has no one error for a malformed value
            return ()

    def number(self, *keywords: str) -> float:
        return next(iter(self.numbers(*keywords)), 0.0)

    def text(self, *keywords: str) -> str:
        return " ".join(map(str, self.values(*keywords))).strip()

    def private(self, wanted: Private) -> list[Any]:
        """The values of a vendor's element."""
        block = wanted.block
        if block.group not in self._groups:
            return []
        try:
            if block not in self._blocks:
                self._blocks[block] = self._place_of(block)
            if (place := self._blocks[block]) is None:
                return []
            tag = BaseTag(block.group << 16 | place << 8 | wanted.element)
            value = self.dataset[tag].value if int(tag) in self._tags else None
            if isinstance(value, bytes):
                raw = RawDataElement(tag, wanted.vr, len(value), value, 0, True, True)
                value = convert_raw_data_element(raw).value
        except Exception:  # absent, or malformed, for which pydicom has no one error
            return []
        return _listed(value)

    def private_numbers(self, *wanted: Private) -> Numbers:
        """The numbers of all these elements in a row."""
        return as_numbers(value for each in wanted for value in self.private(each))

    def philips_frame(self) -> "Attributes":
        """Where Philips keeps a frame's private elements: in an enhanced file, in a sequence."""
        if self._own is None or PHILIPS_FRAME.block.group not in self._groups:
            return self
        items = Attributes(self._own).private(PHILIPS_FRAME)
        return Attributes(items[0]) if items and isinstance(items[0], Dataset) else self

    def _place_of(self, block: Block) -> int | None:
        first = block.group << 16
        creators = {
            tag - first: str(self.dataset[tag].value or "").strip().upper()
            for tag in sorted(self._tags.intersection(range(first + 0x10, first + 0x100)))
            if tag in self.dataset
        }
        for place, creator in creators.items():
            if creator == block.creator.upper():
                return place
        is_makers = self.text("Manufacturer").upper().startswith(block.maker)
        return block.usual if is_makers and not creators.get(block.usual) else None


def as_numbers(values: Iterable[Any]) -> Numbers:
    """Empty unless all are numbers of a sane size."""
    try:
        found = tuple(map(float, values))
    except (ValueError, TypeError, OverflowError):
        return ()
    return found if all(abs(number) < 1e20 for number in found) else ()


def _listed(value: Any) -> list[Any]:
    if isinstance(value, MultiValue | Sequence | list):
        return list(value)
    return [] if value is None or value == "" else [value]
