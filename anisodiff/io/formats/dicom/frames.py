"""What a header says of each slice in a file: where it lies, what it shows, and when."""

import re
from dataclasses import dataclass, field

from anisodiff.io.formats.dicom import vendors
from anisodiff.io.formats.dicom.attributes import Attributes, Numbers
from anisodiff.io.formats.dicom.intensities import Scale, read_scale, read_windows
from anisodiff.io.formats.dicom.moments import Moment, Timing, read_moment, read_timing
from anisodiff.io.formats.dicom.polarity import Reversal, read_reversal
from anisodiff.io.formats.dicom.weightings import Weighting, is_ge_diffusion, read_weighting

# Image Type terms that tell apart images of one place. Magnitude is the unmarked kind.
_COMPONENTS = {
    "P": "phase", "PHASE": "phase", "PHASE MAP": "phase", "VELOCITY MAP": "phase",
    "R": "real", "REAL": "real", "I": "imaginary", "IMAGINARY": "imaginary",
    "W": "water", "WATER": "water", "F": "fat", "FAT": "fat",
    "IP": "inphase", "IN_PHASE": "inphase",
    "OP": "opposed", "OUT_PHASE": "opposed", "OPP_PHASE": "opposed",
    "ADC": "adc", "EADC": "eadc", "FA": "fa",
    "LOCALIZER": "scout", "PROJECTION IMAGE": "projection", "SCREEN SAVE": "screenshot",
    "REF_SURVIEW": "scout", "DOSE_INFO": "screenshot",
}  # fmt: skip
# In an Image Type or a description. A stack of thin projections is a scan all the same.
PROJECTION = re.compile(
    r"(?<![a-z])(mip|mnip|min_?ip|max_?ip|pjn|collapse|projection|vrt?|ssd)(?![a-z])", re.IGNORECASE
)
# Siemens ends the name of a sequence with the velocity and the direction: fl3d1_v150rl.
_SIEMENS_FLOW = re.compile(r"v\d+(rl|lr|ap|pa|fh|hf|in)\b")
_GE_COMPONENTS = {1: "phase", 2: "real", 3: "imaginary"}
# Terms that say nothing, or that the first volume of a series may lack.
_IDLE_TERMS = {"", "ORIGINAL", "PRIMARY", "SECONDARY", "NONE", "OTHER", "M", "DIFFUSION", "MOCO"}
# The mean over the directions is stored as one more volume of a diffusion series.
_IDLE_IN_DIFFUSION = _IDLE_TERMS | {"DERIVED", "ISOTROPIC", "TRACEW"}


@dataclass(frozen=True, slots=True)
class Frame:
    """One slice. Geometry is in DICOM's LPS space, and empty or 0 where the header has none."""

    index: int
    size: tuple[int, int]  # columns, rows
    position: Numbers
    orientation: Numbers
    pixel_spacing: Numbers  # between columns, between rows
    thickness: float
    slice_spacing: float  # as stated, which is often wrong
    stack_id: str
    scale: Scale
    component: str
    flavour: tuple[str, ...]  # whatever else makes it another kind of image
    echo: Numbers  # number, time; 0 if unknown
    moment: Moment  # sorts the frames of one position into volumes
    weighting: Weighting | None  # the same for all slices of one volume
    reversal: Reversal | None
    # An archive may change these in a copy.
    timing: Timing = field(compare=False)
    window: tuple[float, float] | None = field(compare=False)  # low, high
    corner: tuple[int, int] = (0, 0)  # column and row of a mosaic's tile

    @property
    def is_placed(self) -> bool:
        return (len(self.position), len(self.orientation), len(self.pixel_spacing)) == (3, 6, 2)

    @property
    def place(self) -> Numbers:
        """The position, rounded so that the slices of one place compare equal."""
        return tuple(round(coordinate, 2) for coordinate in self.position)


def read_frame(found: Attributes, index: int) -> Frame:
    scale = read_scale(found)
    windows, weighting = read_windows(found, scale), read_weighting(found)
    return Frame(
        index=index,
        size=(int(found.dataset.Columns), int(found.dataset.Rows)),
        position=found.numbers("ImagePositionPatient"),
        orientation=found.numbers("ImageOrientationPatient"),
        pixel_spacing=found.numbers("PixelSpacing")[::-1],
        thickness=abs(found.number("SliceThickness")),
        slice_spacing=abs(found.number("SpacingBetweenSlices")),
        stack_id=found.text("StackID"),
        scale=scale,
        component=_component(found),
        flavour=tuple(filter(None, (scale.units, *_flavour(found, weighting)))),
        echo=(found.number("EchoNumbers"), round(found.number("EffectiveEchoTime", "EchoTime"), 2)),
        moment=read_moment(found, index),
        weighting=weighting,
        reversal=read_reversal(found),
        timing=read_timing(found),
        window=next(((mid - width / 2, mid + width / 2) for mid, width in windows), None),
    )


def _component(found: Attributes) -> str:
    terms = found.values("FrameType", "ImageType")[2:] + found.values("ComplexImageComponent")
    names = {_COMPONENTS.get(str(term).upper()) for term in terms}
    if found.text("Modality") == "MR":  # GE marks phase images only in a private element
        kinds = found.private_numbers(vendors.GE_COMPONENT)
        names.update(_GE_COMPONENTS.get(int(kind)) for kind in kinds[:1])
    return "-".join(sorted(filter(None, names))) or "magnitude"


def _flavour(found: Attributes, weighting: Weighting | None) -> list[str]:
    """Words for the kind of image, the most telling last."""
    terms = found.values("FrameType", "ImageType") + found.values("AcquisitionContrast")
    idle = _IDLE_IN_DIFFUSION if found.values("DiffusionBValue") else _IDLE_TERMS
    words = [word for term in terms if (word := str(term).upper()) not in idle]
    if found.text("Modality") == "CT":
        voltages = [f"{voltage:.0f}kV" for voltage in found.numbers("KVP")]
        return [*words, found.text("ConvolutionKernel"), *voltages]
    # Phase contrast: the direction of flow, in the standard's, Philips's and GE's element.
    direction = found.numbers("VelocityEncodingDirection") or found.private_numbers(
        vendors.PHILIPS_VELOCITY
    )
    if len(direction) == 3 and any(direction):
        sizes = list(map(abs, direction))
        words.append(f"flow-{'xyz'[sizes.index(max(sizes))]}")
    elif named := _SIEMENS_FLOW.search(found.text("SequenceName")):
        words.append(f"flow-{named[1]}")
    if weighting or is_ge_diffusion(found):  # GE's element then tells the volumes apart
        return words
    kinds = found.private_numbers(vendors.GE_VASCULAR_KIND)
    return words + [f"flow{kind:.0f}" for kind in kinds if kind]
