"""The private elements that are read. dcm2niix's notes on each vendor say what they mean."""

from typing import NamedTuple


class Block(NamedTuple):
    """A block of private elements is found by the name of its `creator`.

    Anonymisers may drop that name. In a file of this `maker`, it then stands in its `usual` place.
    """

    maker: str
    creator: str
    group: int
    usual: int = 0x10


class Private(NamedTuple):
    """`vr` says how to read the element if the file does not."""

    block: Block
    element: int
    vr: str


_GE_ACQUISITION = Block("GE", "GEMS_ACQU_01", 0x0019)
GE_SEQUENCE_NAME = Private(_GE_ACQUISITION, 0x9C, "LO")
GE_POLARITY_MODE = Private(_GE_ACQUISITION, 0xB3, "DS")
GE_DIRECTION = tuple(Private(_GE_ACQUISITION, element, "DS") for element in (0xBB, 0xBC, 0xBD))
GE_DIRECTION_COUNT = Private(_GE_ACQUISITION, 0xE0, "DS")

_GE_PARAMETERS = Block("GE", "GEMS_PARM_01", 0x0043)
GE_COMPONENT = Private(_GE_PARAMETERS, 0x2F, "SS")
GE_VASCULAR_KIND = Private(_GE_PARAMETERS, 0x30, "SS")  # also the kind of a diffusion image
GE_B_VALUE = Private(_GE_PARAMETERS, 0x39, "IS")

_PHILIPS = Block("PHILIPS", "Philips Imaging DD 001", 0x2001)
PHILIPS_B_VALUE = Private(_PHILIPS, 0x03, "FL")
PHILIPS_DIRECTIONALITY = Private(_PHILIPS, 0x04, "CS")
PHILIPS_PHASE_NUMBER = Private(_PHILIPS, 0x08, "IS")
PHILIPS_VELOCITY = Private(_PHILIPS, 0x1A, "FL")

_PHILIPS_MR_1 = Block("PHILIPS", "Philips MR Imaging DD 001", 0x2005)
PHILIPS_START_TIME = Private(_PHILIPS_MR_1, 0xA0, "FL")
PHILIPS_DIRECTION = tuple(Private(_PHILIPS_MR_1, element, "FL") for element in (0xB0, 0xB1, 0xB2))

_PHILIPS_MR_5 = Block("PHILIPS", "Philips MR Imaging DD 005", 0x2005, 0x14)
PHILIPS_FRAME = Private(_PHILIPS_MR_5, 0x0F, "SQ")
PHILIPS_B_NUMBER = Private(_PHILIPS_MR_5, 0x12, "IS")
PHILIPS_DIRECTION_NUMBER = Private(_PHILIPS_MR_5, 0x13, "IS")
PHILIPS_LABEL_TYPE = Private(_PHILIPS_MR_5, 0x29, "CS")

_PHILIPS_MR_6 = Block("PHILIPS", "Philips MR Imaging DD 006", 0x2005, 0x15)
PHILIPS_DIFFUSION_ORDER = Private(_PHILIPS_MR_6, 0x96, "IS")

_SIEMENS = Block("SIEMENS", "SIEMENS MR HEADER", 0x0019)
SIEMENS_B_VALUE = Private(_SIEMENS, 0x0C, "IS")
SIEMENS_DIRECTIONALITY = Private(_SIEMENS, 0x0D, "CS")
SIEMENS_DIRECTION = Private(_SIEMENS, 0x0E, "FD")
SIEMENS_B_MATRIX = Private(_SIEMENS, 0x27, "FD")

_UIH = Block("UIH", "Image Private Header", 0x0065)
UIH_B_VALUE = Private(_UIH, 0x09, "FD")
UIH_DIRECTION = Private(_UIH, 0x37, "FD")
UIH_TILE_COUNT = Private(_UIH, 0x50, "DS")
UIH_TILES = Private(_UIH, 0x51, "SQ")
