"""Writing a mask as a DICOM segmentation."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

from anisodiff.core.arrays import BoolArray
from anisodiff.core.errors import ScanError
from anisodiff.core.version import __version__
from anisodiff.core.volume import Volume
from anisodiff.io.formats.dicom import derived, required, writer
from anisodiff.io.formats.dicom.instances import Instance, grouped
from anisodiff.io.formats.dicom.reader import DicomSource


def write_mask(
    volume: Volume, mask: BoolArray, path: Path, description: str = "anisodiff mask"
) -> None:
    """Write a binary segmentation in the study and frame of reference of the volume's source.

    Each frame refers to the original image, and frame, that its slice was read from, not
    to the filtered series. A 4D mask gets one segment for each volume.
    """
    source = derived.source_of(volume)
    with writer.encoding(volume):
        content = writer.encode(_segmentation(volume, source, mask, description))
    Path(path).write_bytes(content)


def check_writable(volume: Volume, *, segmentation: bool = False) -> None:
    """Raise ScanError unless the volume has a source whose first slice can be written again."""
    if segmentation and find_spec("highdicom") is None:
        raise ScanError(
            "A DICOM mask needs highdicom, which on Python 3.14 needs a C++ compiler: "
            "pip install 'anisodiff[seg]'. Or use Python 3.13, or write the mask in another format."
        )
    source = derived.source_of(volume)
    with writer.encoding(volume):
        first = replace(
            volume,
            data=volume.data.reshape((*volume.data.shape[:2], -1), order="F")[:, :, :1],
            inside=None if volume.inside is None else volume.inside[:, :, :1],
        )
        writer.encode(next(writer.derived_images(first, source, "float32", "check")))
        if segmentation:
            writer.encode(_segmentation(first, source, first.data > 0, "check"))


def _segmentation(
    volume: Volume, source: DicomSource, mask: BoolArray, description: str
) -> Dataset:
    import highdicom as hd
    from pydicom.sr.coding import Code

    frames = mask.reshape((*mask.shape[:3], -1), order="F")
    count, name = frames.shape[3], "Isosurface"
    tissue = Code("85756007", "SCT", "Tissue")
    algorithm = hd.AlgorithmIdentificationSequence(
        "anisodiff", Code("123104", "DCM", "Morphological Operations"), __version__
    )
    segments = [
        hd.seg.SegmentDescription(
            number,
            f"{name} {number}" if count > 1 else name,
            tissue,
            tissue,
            "AUTOMATIC",
            algorithm,
        )
        for number in range(1, count + 1)
    ]
    stand_ins = _stand_ins(volume, source)
    segmentation = hd.seg.Segmentation(
        stand_ins,
        frames.transpose(2, 1, 0, 3).view(np.uint8),
        "BINARY",
        segments,
        series_instance_uid=uid.generate_uid(None),
        series_number=writer.series_number(source, 2000),
        sop_instance_uid=uid.generate_uid(None),
        instance_number=1,
        manufacturer="anisodiff",
        manufacturer_model_name="anisodiff",
        software_versions=__version__,
        device_serial_number="0",
        omit_empty_frames=False,
        content_label="ISOSURFACE",
        series_description=writer.plain_text(description)[:64].strip(),
        specific_character_set="ISO_IR 192",
    )
    _refer_to_source(segmentation, source, [image.SOPInstanceUID for image in stand_ins])
    return segmentation


def _stand_ins(volume: Volume, source: DicomSource) -> list[Dataset]:
    """One plain header a slice: highdicom knows nothing of mosaics or resampled grids."""
    piece = source.behind(0, 0)[0]
    inherited = derived.Inheritance(source).of(piece)
    meta = FileMetaDataset()
    meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    images = []
    for z in range(volume.data.shape[2]):
        image = writer.plane(volume, z)
        image.file_meta = meta
        image.SOPClassUID, image.SOPInstanceUID = uid.MRImageStorage, uid.generate_uid(None)
        image.SeriesInstanceUID = piece.instance.series_uid
        image.SliceThickness = image.SpacingBetweenSlices
        if inherited.get("PatientSex") not in ("M", "F", "O"):
            image.PatientSex = None
        required.add_empty(derived.filled(image, inherited), required.PATIENT_AND_STUDY)
        images.append(image)
    return images


def _refer_to_source(segmentation: Dataset, source: DicomSource, stand_ins: list[str]) -> None:
    heights = {stand_in: z for z, stand_in in enumerate(stand_ins)}
    used: dict[str, Instance] = {}
    for groups in segmentation.PerFrameFunctionalGroupsSequence:
        derivation = groups.DerivationImageSequence[0]
        z = heights[derivation.SourceImageSequence[0].ReferencedSOPInstanceUID]
        identified = groups.get("SegmentIdentificationSequence")
        pieces = source.behind(z, identified[0].ReferencedSegmentNumber - 1 if identified else 0)
        items = derived.source_images(pieces, is_resampled=source.is_resampled)
        derivation.SourceImageSequence = items
        used |= {piece.instance.sop_uid: piece.instance for piece in pieces}
    segmentation.SourceImageSequence = [derived.reference(item) for item in used.values()]
    segmentation.ReferencedSeriesSequence = []
    for same in grouped(used.values(), lambda instance: instance.series_uid):
        series = Dataset()
        series.SeriesInstanceUID = same[0].series_uid
        series.ReferencedInstanceSequence = list(map(derived.reference, same))
        segmentation.ReferencedSeriesSequence.append(series)
