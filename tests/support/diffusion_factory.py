"""Diffusion series as each vendor lays them out, made with pydicom alone."""

import struct

import numpy as np
from dicom_factory import ALONG, DOWN, VOXELS, enhanced, item, series, strings
from scipy.spatial.transform import Rotation

_TILT = Rotation.from_euler("xyz", (14, -11, 17), degrees=True)
PLANES = {
    "axial": ((1, 0, 0), (0, 1, 0)),
    "sagittal": ((0, 1, 0), (0, 0, -1)),
    "coronal": ((1, 0, 0), (0, 0, -1)),
    "oblique": (ALONG, DOWN),
    "oblique_sagittal": _TILT.apply([(0, 1, 0), (0, 0, -1)]),
    "oblique_coronal": _TILT.apply([(1, 0, 0), (0, 0, -1)]),
}
VALUES = (0, 1000, 1000, 1000, 2000)
DIRECTIONS = ((0, 0, 0), (0.36, 0.48, 0.8), (-0.8, 0.6, 0), (2 / 7, -3 / 7, 6 / 7), (0.6, 0, -0.8))


def private(image, group, creator, elements, place=0x10):
    """`elements` maps the last byte of a tag to a VR and a value."""
    if creator:
        image.add_new((group, place), "LO", creator)
    for element, (vr, value) in elements.items():
        image.add_new((group, place << 8 | element), vr, value)


def standard(image, b, direction, number):
    image.Manufacturer, image.DiffusionBValue = "Hitachi", float(b)
    image.DiffusionGradientOrientation = list(map(float, direction))


def siemens(image, b, direction, number):
    image.Manufacturer = "SIEMENS"
    elements = {0x0C: ("IS", b)} | ({0x0E: ("FD", list(direction))} if b else {})
    private(image, 0x0019, "SIEMENS MR HEADER", elements)


def siemens_csa(image, b, direction, number):
    image.Manufacturer = "SIEMENS"
    header = b"SV10\4\3\2\1" + struct.pack("<2I", 2, 77)
    for name, vr, values in (
        (b"B_value", b"IS", [str(b)]),
        (b"DiffusionGradientDirection", b"FD", strings(direction) if b else []),
    ):
        header += struct.pack("<64si4s3i", name, len(values), vr, 0, len(values), 77)
        for value in values:
            header += struct.pack("<4i12s", 12, 12, 77, 12, value.encode())
    private(image, 0x0029, "SIEMENS CSA HEADER", {0x10: ("OB", header)})


def philips(image, b, direction, number):
    image.Manufacturer = "Philips Medical Systems"
    private(image, 0x2001, "Philips Imaging DD 001", {0x03: ("FL", b)})
    parts = {0xB0 + axis: ("FL", value) for axis, value in enumerate(direction)}
    private(image, 0x2005, "Philips MR Imaging DD 001", parts)
    numbers = {0x12: ("IS", 1 + b // 1000), 0x13: ("IS", number + 1)}
    private(image, 0x2005, "Philips MR Imaging DD 005", numbers, 0x14)


def ge(image, b, direction, number, phase="COL", creators=("GEMS_ACQU_01", "GEMS_PARM_01")):
    """As in a scan of several shells: each has the highest b, and a shorter direction."""
    image.Manufacturer, image.InPlanePhaseEncodingDirection = "GE MEDICAL SYSTEMS", phase
    shortened = strings(np.multiply(direction, np.sqrt(b / max(VALUES))))
    parts = {0xBB + axis: ("DS", value) for axis, value in enumerate(shortened)}
    private(image, 0x0019, creators[0], parts | {0x9C: ("LO", "epi2"), 0xE0: ("DS", 4)})
    kinds = {0x30: ("SS", 16 if b else 14), 0x39: ("IS", [10**9 + max(VALUES), 8, 0, 0])}
    private(image, 0x0043, creators[1], kinds)


def ge_by_rows(*arguments):
    ge(*arguments, phase="ROW")


def ge_without_creators(*arguments):
    ge(*arguments, creators=("", ""))


def ge_with_standard_directions(image, b, direction, number):
    image.Manufacturer = "GE MEDICAL SYSTEMS"
    private(image, 0x0043, "GEMS_PARM_01", {0x39: ("IS", [b, 8, 0, 0])})
    image.DiffusionGradientOrientation = list(map(float, direction))


def united_imaging(image, b, direction, number):
    image.Manufacturer = "UIH"
    elements = {0x09: ("FD", b), 0x37: ("FD", list(direction))}
    private(image, 0x0065, "Image Private Header", elements)


def weighted(vendor, plane="oblique", values=VALUES, directions=DIRECTIONS, sense=1):
    """Volume t holds VOXELS + t. With a `sense` of -1, slices are numbered against the normal."""
    along, down = PLANES[plane]
    images = []
    for t, (b, direction) in enumerate(zip(values, directions, strict=True)):
        volume = series(
            VOXELS + t,
            first=1 + 5 * t,
            direction=sense * np.cross(along, down),
            ImageOrientationPatient=strings([*along, *down]),
            ImageType=["ORIGINAL", "PRIMARY", "DIFFUSION", "NONE"],
            ScanningSequence=["EP", "SE"],
            SequenceVariant="NONE",
            MRAcquisitionType="2D",
            PatientPosition="HFS",
        )
        for image in volume:
            vendor(image, b, direction, t)
        images += volume
    return images


def as_enhanced(images):
    """Images with the standard's elements as one file, with those in functional groups."""
    whole = enhanced(images)
    whole.Manufacturer = "Philips Medical Systems"
    del whole.DiffusionBValue, whole.DiffusionGradientOrientation
    frames = zip(images, whole.PerFrameFunctionalGroupsSequence, strict=True)
    for number, (image, groups) in enumerate(frames):
        t, z = divmod(number, VOXELS.shape[2])
        content = item(InStackPositionNumber=z + 1, DimensionIndexValues=[1, z + 1, t + 1])
        direction = item(DiffusionGradientOrientation=image.DiffusionGradientOrientation)
        diffusion = item(DiffusionBValue=image.DiffusionBValue, DiffusionDirectionality="NONE")
        if image.DiffusionBValue:
            diffusion.DiffusionDirectionality = "DIRECTIONAL"
            diffusion.DiffusionGradientDirectionSequence = [direction]
        groups.FrameContentSequence, groups.MRDiffusionSequence = [content], [diffusion]
    return whole
