"""What each class of image must hold, and what to write where the source does not say."""

from collections.abc import Iterable

from pydicom import Dataset, uid

# These must be present, if only empty.
PATIENT_AND_STUDY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime",
    "StudyID", "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator",
)  # fmt: skip
_PRESENT: dict[str, tuple[str, ...]] = {
    uid.MRImageStorage: (
        "PatientPosition", "ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime",
        "EchoTrainLength",
    ),
    uid.CTImageStorage: ("PatientPosition", "KVP", "AcquisitionNumber"),
    uid.PositronEmissionTomographyImageStorage: (
        "CorrectedImage", "CollimatorType", "RadiopharmaceuticalInformationSequence",
        "PatientOrientationCodeSequence", "PatientGantryRelationshipCodeSequence",
        "AcquisitionDate", "AcquisitionTime", "ActualFrameDuration",
    ),
    uid.SecondaryCaptureImageStorage: ("PatientOrientation",),
}  # fmt: skip
# These must have a value. RM is research mode, the standard's nearest to an unknown sequence.
# PET's units and decay correction must have one too, but no value may be made up for those.
_VALUES: dict[str, dict[str, str]] = {
    uid.MRImageStorage: {"Modality": "MR", "ScanningSequence": "RM", "SequenceVariant": "NONE"},
    uid.CTImageStorage: {"Modality": "CT"},
    uid.PositronEmissionTomographyImageStorage: {"Modality": "PT"},
    uid.SecondaryCaptureImageStorage: {"Modality": "OT", "ConversionType": "WSD"},
}
# The Scan Options of an MR image that was gated by the heart or the pulse.
_GATED = ("CG", "PPG")


def complete(image: Dataset) -> None:
    """Add what the image's class requires, and an anonymiser or an enhanced source left out."""
    for keyword, value in _VALUES.get(image.SOPClassUID, {}).items():
        if not image.get(keyword):
            image.pop(keyword, None)  # the element is shared with other images
            setattr(image, keyword, value)
    add_empty(image, ("SliceThickness", *PATIENT_AND_STUDY, *_PRESENT.get(image.SOPClassUID, ())))
    add_empty(image, _conditional(image))


def add_empty(dataset: Dataset, keywords: Iterable[str]) -> None:
    for keyword in keywords:
        if keyword not in dataset:
            setattr(dataset, keyword, None)


def _conditional(image: Dataset) -> list[str]:
    """What must be present because of what else the image says."""
    is_mr = image.SOPClassUID == uid.MRImageStorage
    needs = {
        "InversionTime": is_mr and "IR" in _terms(image, "ScanningSequence"),
        "TriggerTime": is_mr and any(term in _GATED for term in _terms(image, "ScanOptions")),
        # Unless the part is named, it may be one of a pair.
        "Laterality": not image.get("BodyPartExamined") and "ImageLaterality" not in image,
        "ContrastBolusAgent": any(each.keyword.startswith("ContrastBolus") for each in image),
    }
    return [keyword for keyword, is_needed in needs.items() if is_needed]


def _terms(image: Dataset, keyword: str) -> list[str]:
    return list(image[keyword].value) if image[keyword].VM > 1 else [image[keyword].value]
