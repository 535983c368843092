"""Writing a volume as a series of single-frame images."""

import hashlib
import io
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, dcmwrite, uid

from anisodiff.core import streaming
from anisodiff.core.errors import AnisodiffError, ScanError
from anisodiff.core.version import __version__
from anisodiff.core.volume import Volume
from anisodiff.io.atomic import DICOM_SIGNATURE
from anisodiff.io.formats.dicom import derived, required
from anisodiff.io.formats.dicom.derived import decimals
from anisodiff.io.formats.dicom.geometry import LPS_TO_RAS
from anisodiff.io.formats.dicom.moments import SPLIT
from anisodiff.io.formats.dicom.mosaics import TILED
from anisodiff.io.formats.dicom.parsing import quiet
from anisodiff.io.formats.dicom.reader import DicomSource
from anisodiff.io.formats.dicom.representation import Representation
from anisodiff.io.formats.dicom.weightings import Weighting
from anisodiff.io.tree import printable

# A UID under 2.25 is a UUID, and needs no registry.
_IMPLEMENTATION_UID = uid.UID("2.25.194210478533607129486350721905366418213")


def write(volume: Volume, folder: Path, *, description: str, dtype: str = "float32") -> None:
    """Write a new, derived series in the study and frame of reference of the volume's source.

    `description` says what was done. DICOM images hold integers: `float32` spreads the
    values over 16 bits with one slope, and `input` keeps the source's slope and intercept.
    """
    source = derived.source_of(volume)
    with encoding(volume):
        _save_all(derived_images(volume, source, dtype, description), Path(folder))


def write_new_series(volume: Volume, folder: Path, *, seed: int) -> None:
    """Write a synthetic volume as an MR series. The same volume and seed give the same bytes."""
    axes = volume.affine[:3, :3] / volume.spacing
    if abs(axes[:, 0] @ axes[:, 1]) > 1e-4 or max(volume.data.shape[:2]) > 0xFFFF:
        raise ScanError(f"{folder}: DICOM cannot hold slices that are sheared or so large.")
    digest = hashlib.sha256(f"{seed} {volume.data.shape} {volume.affine.tolist()}".encode())
    digest.update(volume.data.T.data)

    def fixed_uid(role: object) -> str:
        return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'{digest.hexdigest()} {role}').int}"

    series = Dataset()
    series.SOPClassUID, series.Modality = uid.MRImageStorage, "MR"
    series.StudyInstanceUID, series.SeriesInstanceUID = fixed_uid("study"), fixed_uid("series")
    series.FrameOfReferenceUID = fixed_uid("frame of reference")
    series.PatientName, series.PatientID = "Phantom^Synthetic", "PHANTOM"
    series.StudyDate, series.StudyTime, series.StudyID = "20000101", "000000", "1"
    series.SeriesNumber, series.SeriesDescription = 1, "Synthetic phantom"
    series.ImageType, series.ImageLaterality = ["DERIVED", "SECONDARY", "OTHER"], "U"
    series.Manufacturer, series.PatientPosition, series.MRAcquisitionType = "anisodiff", "HFS", "3D"
    series.SliceThickness = decimals(volume.spacing[2])
    required.complete(series)

    def images() -> Iterator[Dataset]:
        for image, z, t in _images(volume, Representation(volume, None)):
            image.SOPInstanceUID = fixed_uid((z, t))
            _number_volume(image, volume, t)
            yield derived.filled(image, series)

    _save_all(images(), Path(folder))


def derived_images(
    volume: Volume, source: DicomSource, dtype: str, description: str
) -> Iterator[Dataset]:
    representation, inheritance = Representation(volume, source, dtype), derived.Inheritance(source)
    first = source.slices[0][0]
    series = _series(source, inheritance.of(first), plain_text(description))
    for image, z, t in _images(volume, representation):
        pieces = source.behind(z, t)
        inherited = inheritance.of(pieces[0])
        representation.inherit(image, inheritance.attributes(pieces[0]), pieces[0].frame)
        image.SOPClassUID = inherited.get("SOPClassUID") or first.instance.sop_class
        image.SOPInstanceUID = uid.generate_uid(None)
        image.ImageType = _derived_type(inherited)
        image.SourceImageSequence = derived.source_images(pieces, is_resampled=source.is_resampled)
        if source.is_resampled:
            image.SliceThickness = image.SpacingBetweenSlices
        if first.instance.modality == "MR":
            _number_volume(image, volume, t)
        elif volume.data.ndim == 4:
            image.AcquisitionNumber = t + 1
        image.update(series)
        derived.name_the_maker(derived.filled(image, inherited))
        if source.weightings and source.has_volumes_of(volume):
            _state_weighting(image, source.weightings[t])
        required.complete(image)
        yield image


def _series(source: DicomSource, inherited: Dataset, text: str) -> Dataset:
    """What is the same in every new image. `inherited` is from the first of the old."""
    series, first = Dataset(), source.slices[0][0].instance
    series.SeriesInstanceUID = uid.generate_uid(None)
    series.StudyInstanceUID = first.study_uid
    series.FrameOfReferenceUID = inherited.FrameOfReferenceUID
    series.SeriesNumber = series_number(source, 1000)
    series.SeriesDescription = f"{plain_text(first.description)[:30]} {text}".strip()[:64].strip()
    series.DerivationDescription = f"{text[:980]} (anisodiff {__version__})"
    # Where these drift from slice to slice, or from slab to slab, dcm2niix splits the volume.
    for keyword in filter(inherited.__contains__, ("EchoTime", "ProtocolName")):
        series.add(inherited[keyword])
    now = datetime.now()
    with suppress(ValueError):  # it holds for every time in the header
        now = datetime.now(
            datetime.strptime(str(inherited.get("TimezoneOffsetFromUTC")), "%z").tzinfo
        )
    # PET counts its frames' times and its decay from the time of the series.
    for event in ("Content", "InstanceCreation", *(["Series"] * (first.modality != "PT"))):
        setattr(series, f"{event}Date", f"{now:%Y%m%d}")
        setattr(series, f"{event}Time", f"{now:%H%M%S}")
    return series


def plane(volume: Volume, z: int) -> Dataset:
    """The size and place of a slice."""
    affine, (dx, dy, _) = LPS_TO_RAS @ volume.affine, volume.spacing
    dataset = Dataset()
    dataset.Columns, dataset.Rows = volume.data.shape[:2]
    dataset.ImagePositionPatient = decimals(*(affine @ (0, 0, z, 1))[:3].round(8))
    cosines = np.append(affine[:3, 0] / dx, affine[:3, 1] / dy)
    dataset.ImageOrientationPatient = decimals(*cosines.round(10))
    dataset.PixelSpacing = decimals(dy, dx)
    dataset.SpacingBetweenSlices = decimals(abs(np.linalg.det(affine)) / (dx * dy))
    return dataset


def encode(dataset: Dataset) -> bytes:
    """A whole file. The caller writes it, because pydicom would garble a full disk's error."""
    meta = dataset.file_meta = FileMetaDataset()
    meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    meta.ImplementationClassUID = _IMPLEMENTATION_UID
    meta.ImplementationVersionName = DICOM_SIGNATURE
    encoded = io.BytesIO()
    dcmwrite(encoded, dataset, enforce_file_format=True)
    return encoded.getvalue()


@contextmanager
def encoding(volume: Volume) -> Iterator[None]:
    """Turn a failure to encode what the source's header holds into one clear error."""
    try:
        with quiet():
            yield
    except (AnisodiffError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise ScanError(
            f"{volume.files[0]}: its series has header values that are not valid in a new DICOM "
            "file. Write NIfTI instead."
        ) from error


def series_number(source: DicomSource, offset: int) -> int:
    return abs(source.slices[0][0].instance.series_number or 0) % 10**9 + offset


def plain_text(text: str) -> str:
    """Printable ASCII, which every character set holds, without the value separator."""
    kept = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return " ".join(printable(kept).replace("\\", "/").split())


def _images(volume: Volume, representation: Representation) -> Iterator[tuple[Dataset, int, int]]:
    """Each slice's pixels and geometry, with its z and t."""
    depth, count = (*volume.data.shape, 1)[2:4]
    for number, (t, z) in enumerate(streaming.releasing(np.ndindex(count, depth)), 1):
        image = derived.filled(plane(volume, z), representation.pixels(z, t))
        image.InstanceNumber = number
        yield image, z, t


def _number_volume(image: Dataset, volume: Volume, t: int) -> None:
    if volume.data.ndim == 4:
        image.TemporalPositionIdentifier = t + 1
        image.NumberOfTemporalPositions = volume.data.shape[3]
        if volume.time_step:
            image.TemporalResolution = decimals(1000 * volume.time_step)


def _state_weighting(image: Dataset, weighting: Weighting) -> None:
    """In the standard's elements, at the top level, where Philips has them and readers look."""
    for keyword in ("DiffusionBValue", "DiffusionDirectionality", "DiffusionGradientOrientation"):
        image.pop(keyword, None)
    image.DiffusionBValue = float(weighting.b)
    if weighting.direction:
        image.DiffusionGradientOrientation = list(weighting.direction)
        plain = "ISOTROPIC" if weighting.is_trace else "NONE"
        image.DiffusionDirectionality = "DIRECTIONAL" if any(weighting.direction) else plain


def _derived_type(inherited: Dataset) -> list[str]:
    original = inherited.get("ImageType") or []
    stale = (*TILED, SPLIT)
    rest = [] if isinstance(original, str) else [t for t in original[2:] if t not in stale]
    modality = inherited.get("Modality")
    # A PET image must be PRIMARY, and a CT image must say that it is a cross-section.
    second = "PRIMARY" if modality == "PT" else "SECONDARY"
    if modality == "CT" and rest[:1] not in (["AXIAL"], ["LOCALIZER"]):
        rest = ["AXIAL"]
    return ["DERIVED", second, *(rest or ["OTHER"])]


def _save_all(images: Iterator[Dataset], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for image in images:
        (folder / f"{image.InstanceNumber:05d}.dcm").write_bytes(encode(image))
