"""What a derived image inherits from its source, and how it refers to it."""

import re
from contextlib import suppress

from pydicom import Dataset, uid
from pydicom.datadict import keyword_for_tag
from pydicom.valuerep import format_number_as_ds

from anisodiff.core.errors import ScanError
from anisodiff.core.version import __version__
from anisodiff.core.volume import Volume
from anisodiff.io.formats.dicom.attributes import Attributes
from anisodiff.io.formats.dicom.instances import Instance, Slice
from anisodiff.io.formats.dicom.parsing import parse_kept
from anisodiff.io.formats.dicom.reader import DicomSource

# True of the source's pixels or of its making, and false of ours.
_STALE = {
    "InstanceCreationDate", "InstanceCreationTime", "InstanceCreatorUID",
    "InstanceCoercionDateTime", "DerivationDescription", "DerivationCodeSequence",
    "SourceImageSequence", "ReferencedSeriesSequence",
    "StudiesContainingOtherReferencedInstancesSequence", "SliceLocation", "ImagesInAcquisition",
    "IconImageSequence", "RealWorldValueMappingSequence", "OriginalAttributesSequence",
    "MACParametersSequence", "SpatialResolution", "DateOfLastCalibration",
    "TimeOfLastCalibration", "ReferencedPerformedProcedureStepSequence", "GantryID",
    "TemporalPositionIdentifier", "NumberOfTemporalPositions",
}  # fmt: skip
_KEPT_OF_PIXELS = (
    "BurnedInAnnotation",
    "RecognizableVisualFeatures",
    "LossyImageCompression",
    "CorrectedImage",
)
# True of the source's grid, and false of a resampled one.
_STALE_GRID = (
    "GantryDetectorTilt", "GantryDetectorSlew", "ReconstructionDiameter",
    "ReconstructionTargetCenterPatient",
)  # fmt: skip
# They name the scanner, and move to the list of equipment that contributed.
_EQUIPMENT = (
    "Manufacturer", "ManufacturerModelName", "StationName", "DeviceSerialNumber", "DeviceUID",
    "SoftwareVersions",
)  # fmt: skip
# A multi-frame source becomes single-frame images, which take only what both kinds share.
_SHARED_WITH_SINGLE_FRAMES = {
    "SpecificCharacterSet", "StudyDate", "StudyTime", "AccessionNumber", "Modality",
    "Manufacturer", "InstitutionName", "ReferringPhysicianName", "StationName",
    "StudyDescription", "ManufacturerModelName", "BodyPartExamined", "MagneticFieldStrength",
    "DeviceSerialNumber", "SoftwareVersions", "ProtocolName", "PatientPosition",
    "MRAcquisitionType", "StudyInstanceUID", "StudyID", "FrameOfReferenceUID",
    "PositionReferenceIndicator", "AcquisitionNumber", "TimezoneOffsetFromUTC", "Laterality",
    "ContributingEquipmentSequence", "ContrastBolusAgent",
}  # fmt: skip
_SINGLE_FRAME_CLASSES = {"MR": uid.MRImageStorage, "CT": uid.CTImageStorage}


def source_of(volume: Volume) -> DicomSource:
    """The volume's DICOM source. ScanError unless new images can refer to it."""
    source, name = volume.source, volume.files[0] if volume.files else "The volume"
    if not isinstance(source, DicomSource):
        raise ScanError(
            f"{name}: DICOM output needs DICOM input, for the patient and the study. "
            "Write NIfTI instead."
        )
    if volume.data.ndim == 4 and volume.data.shape[3] > len(source.slices[0]):
        raise ScanError(f"{name}: there are more volumes than the series had. Write NIfTI instead.")
    for instance in source.headers:
        if not (
            instance.study_uid and instance.series_uid and instance.sop_uid and instance.sop_class
        ):
            raise ScanError(
                f"{instance.entry}: it lacks the UIDs that a derived series must refer to. "
                "Write NIfTI instead."
            )
    return source


class Inheritance:
    """The attributes that new images take over from the slices of a source."""

    def __init__(self, source: DicomSource) -> None:
        self._source = source
        self._last: tuple[Instance, Dataset, Dataset] | None = None

    def attributes(self, piece: Slice) -> Attributes:
        """All that the source says of a slice."""
        return Attributes(self._parsed(piece.instance)[0], piece.frame.index)

    def of(self, piece: Slice) -> Dataset:
        """Elements are shared between the results: replace them, and never change them."""
        instance = piece.instance
        header, inherited = self._parsed(instance)
        result = Dataset()
        if _is_multiframe(header):
            result = _single_frame_attributes(self.attributes(piece), instance)
        if not inherited.get("FrameOfReferenceUID"):
            result.FrameOfReferenceUID = uid.generate_uid(entropy_srcs=[instance.series_uid])
        filled(result, inherited)
        for keyword in _STALE_GRID if self._source.is_resampled else ():
            result.pop(keyword, None)
        return result

    def _parsed(self, instance: Instance) -> tuple[Dataset, Dataset]:
        if self._last is None or self._last[0] is not instance:
            header = parse_kept(self._source.headers[instance], instance.syntax)
            self._last = instance, header, _inheritable(header)
        return self._last[1:]


def name_the_maker(image: Dataset) -> None:
    """Make anisodiff the equipment of an image that has inherited another's."""
    earlier = Dataset()
    for keyword in filter(image.__contains__, _EQUIPMENT):
        earlier.add(image[keyword])
        del image[keyword]
    if earlier.get("Manufacturer"):
        is_ours = earlier.Manufacturer == "anisodiff"
        purpose = ("109102", "Processing") if is_ours else ("109101", "Acquisition")
        earlier.PurposeOfReferenceCodeSequence = [_code(purpose[0], f"{purpose[1]} Equipment")]
        listed = [*(image.get("ContributingEquipmentSequence") or []), earlier]
        image.add_new("ContributingEquipmentSequence", "SQ", listed)
    image.Manufacturer = image.ManufacturerModelName = "anisodiff"
    image.SoftwareVersions = __version__


def filled(dataset: Dataset, defaults: Dataset) -> Dataset:
    """`dataset`, with the elements of `defaults` that it does not have."""
    for tag, element in defaults.items():
        if tag not in dataset:
            dataset[tag] = element
    return dataset


def reference(instance: Instance) -> Dataset:
    item = Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = instance.sop_class, instance.sop_uid
    return item


def source_images(pieces: list[Slice], *, is_resampled: bool) -> list[Dataset]:
    """Items of a Source Image Sequence."""
    items = []
    for instance, frame in pieces:
        item = reference(instance)
        if instance.layout["number_of_frames"] > 1:
            item.ReferencedFrameNumber = frame.index + 1
        is_tile = frame.size[0] != instance.layout["columns"]
        item.SpatialLocationsPreserved = "NO" if is_resampled or is_tile else "YES"
        if frame.reversal:
            item.SpatialLocationsPreserved = "NO"
        purpose = _code("121322", "Source image for image processing operation")
        item.PurposeOfReferenceCodeSequence = [purpose]
        items.append(item)
    return items


def decimals(*numbers: float) -> list[str]:
    """Numbers as decimal strings, which have at most 16 characters."""
    return [format_number_as_ds(float(f"{number:.10g}") + 0.0) for number in numbers]


def _code(value: str, meaning: str) -> Dataset:
    item = Dataset()
    item.CodeValue, item.CodingSchemeDesignator, item.CodeMeaning = value, "DCM", meaning
    return item


def _is_multiframe(header: Dataset) -> bool:
    return (
        "PerFrameFunctionalGroupsSequence" in header or "SharedFunctionalGroupsSequence" in header
    )


def _inheritable(header: Dataset) -> Dataset:
    """Without private elements, which may describe the old pixels, as a mosaic's do."""
    kept, is_multiframe = Dataset(), _is_multiframe(header)
    for tag in sorted(header.keys()):
        keyword = "" if tag.is_private else keyword_for_tag(tag)
        if not keyword or tag.element == 0 or not 0x0008 <= tag.group < 0x5000:
            continue
        if keyword in _STALE or (tag.group == 0x0028 and not keyword.startswith(_KEPT_OF_PIXELS)):
            continue
        is_shared = tag.group in (0x0010, 0x0012, 0x0028) or keyword in _SHARED_WITH_SINGLE_FRAMES
        if is_multiframe and not is_shared:
            continue
        with suppress(Exception):  # an element that cannot be parsed cannot be written either
            element = header[tag]
            for item in element.value if element.VR == "SQ" else ():
                item.remove_private_tags()
                item.decode()
            kept[tag] = element
    return kept


def _single_frame_attributes(found: Attributes, instance: Instance) -> Dataset:
    dataset = Dataset()
    dataset.SOPClassUID = _SINGLE_FRAME_CLASSES.get(
        instance.modality, uid.SecondaryCaptureImageStorage
    )
    renamed = {"SliceThickness": "SliceThickness"}
    if instance.modality == "MR":
        renamed |= {"EchoTime": "EffectiveEchoTime", "RepetitionTime": "RepetitionTime"}
        renamed |= {"FlipAngle": "FlipAngle"}
        dataset.MRAcquisitionType = found.text("MRAcquisitionType")
    elif instance.modality == "CT":
        renamed |= {"KVP": "KVP"}
        dataset.AcquisitionNumber = int(found.number("AcquisitionNumber"))
    for keyword, original in renamed.items():
        setattr(dataset, keyword, decimals(*found.numbers(original)[:1]))
    stamp = re.match(r"(\d{8})(\d{6}(\.\d{1,6})?)", found.text("FrameAcquisitionDateTime"))
    if stamp:
        dataset.AcquisitionDate, dataset.AcquisitionTime = stamp[1], stamp[2]
    if instance.modality in _SINGLE_FRAME_CLASSES:
        dataset.PatientPosition = found.text("PatientPosition")
    if (side := found.text("FrameLaterality")) in ("R", "L", "U", "B"):
        dataset.ImageLaterality = side
    elif not found.text("BodyPartExamined"):
        dataset.Laterality = found.text("Laterality")
    dataset.ImageType = found.values("FrameType", "ImageType")
    return dataset
