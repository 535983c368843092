"""Pictures that hold a whole volume as tiles: Siemens mosaics and United Imaging grids."""

import math
from dataclasses import replace

import numpy as np

from anisodiff.io import limits
from anisodiff.io.formats.dicom import vendors
from anisodiff.io.formats.dicom.attributes import Attributes, Numbers
from anisodiff.io.formats.dicom.frames import Frame
from anisodiff.io.formats.dicom.parsing import OverLimitError, UnusableError

# The Image Type terms that mark them.
TILED = ("MOSAIC", "VFRAME")


def slices_of(found: Attributes, picture: Frame) -> tuple[Frame, ...]:
    """The tiles of a file's one frame, or that frame if it has none."""
    terms = found.values("ImageType")
    if "MOSAIC" in terms and picture.is_placed:
        return _siemens(found, picture)
    if "VFRAME" in terms or len(found.private(vendors.UIH_TILES)) > 1:
        return _united_imaging(found, picture)
    return (picture,)


def _siemens(found: Attributes, mosaic: Frame) -> tuple[Frame, ...]:
    """The stated position of a mosaic is that of one huge slice."""
    from nibabel.nicom import csareader

    private = csareader.get_csa_header(found.dataset)
    count = private and csareader.get_n_mosaic(private)
    direction = csareader.get_slice_normal(private) if private else None
    if not count or direction is None or not mosaic.slice_spacing:
        raise UnusableError(
            "it is a Siemens mosaic that has lost the number, direction or spacing of its "
            "slices, as happens when private elements are removed"
        )
    across = math.ceil(math.sqrt(count))
    size = _tile_size(mosaic, count, (across, across), "a Siemens mosaic")
    axes = np.reshape(mosaic.orientation, (2, 3))
    margin = np.subtract(mosaic.size, size) / 2 * mosaic.pixel_spacing
    normal = np.cross(*axes)
    if not abs(normal @ direction) > 0.99:
        raise UnusableError("it is a Siemens mosaic whose two slice directions disagree")
    normal *= np.sign(normal @ direction) / np.linalg.norm(normal)
    heights = np.arange(count) * mosaic.slice_spacing
    positions = mosaic.position + margin @ axes + np.outer(heights, normal)
    return _tiles(mosaic, size, list(map(tuple, positions.tolist())))


def _united_imaging(found: Attributes, grid: Frame) -> tuple[Frame, ...]:
    """A private sequence gives each tile's position. There are no more rows than are needed."""
    items = found.private(vendors.UIH_TILES)
    positions = [Attributes(item).numbers("ImagePositionPatient") for item in items]
    count = len(positions)
    stated = found.private_numbers(vendors.UIH_TILE_COUNT)
    if stated == (1,) and not count:
        return (grid,)
    if stated not in ((), (count,)) or set(map(len, positions)) != {3}:
        raise UnusableError(
            "it is a United Imaging grid that has lost the number or positions of its slices, "
            "as happens when private elements are removed"
        )
    across = math.ceil(math.sqrt(count))
    size = _tile_size(grid, count, (across, math.ceil(count / across)), "a United Imaging grid")
    return _tiles(grid, size, positions)


def _tile_size(picture: Frame, count: int, shape: tuple[int, int], name: str) -> tuple[int, int]:
    if count > limits.MAX_TILES:
        raise OverLimitError(f"it is {name} with {count:,} tiles,", f"{limits.MAX_TILES:,}")
    if picture.size[0] % shape[0] or picture.size[1] % shape[1]:
        raise UnusableError(f"it is {name} that does not divide into {count} tiles")
    return picture.size[0] // shape[0], picture.size[1] // shape[1]


def _tiles(picture: Frame, size: tuple[int, int], positions: list[Numbers]) -> tuple[Frame, ...]:
    (width, height), across = size, picture.size[0] // size[0]
    return tuple(
        replace(picture, size=size, position=at, corner=(n % across * width, n // across * height))
        for n, at in enumerate(positions)
    )
