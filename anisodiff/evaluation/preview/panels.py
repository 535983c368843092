"""One slice or projection, and its pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw

from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.evaluation.display.greyscale import Window
from anisodiff.evaluation.display.palette import ACCENT, CENTRELINE, NO_VALUE

Part = tuple[slice, slice]

_TINT = 0.55  # the opacity of the mask's colour where the mask is thickest
_FINER = 3
_DIMMED = 0.65  # the brightest grey under a tint, which would not show on white


@dataclass(frozen=True)
class Panel:
    """An upright plane of `values`, whose rows and columns lie `pitch` mm apart.

    `mask` is outlined. `tint`, from 0 to 1, colours the plane like the outline. Each of the
    `lines` is drawn through its rows and columns, which count from the plane's top left corner.
    """

    values: FloatArray
    pitch: NDArray[np.float64]
    window: Window
    mask: BoolArray | None = None
    tint: FloatArray | None = None
    lines: Sequence[NDArray[np.float64]] = ()

    @property
    def extent(self) -> NDArray[np.float64]:
        """The height and the width in mm."""
        return self.pitch * self.values.shape

    def cropped(self, part: Part) -> "Panel":
        mask, tint = self.mask, self.tint
        return replace(
            self,
            values=self.values[part],
            mask=None if mask is None else mask[part],
            tint=None if tint is None else tint[part],
            lines=[line - [each.start or 0 for each in part] for line in self.lines],
        )

    def brightness(self) -> NDArray[np.float64]:
        """From 0 for black to 1 for white. A voxel with no value is 0."""
        low, high = self.window
        values = np.where(np.isfinite(self.values), self.values.astype(np.float64), low)
        return np.interp(values, (low, high), (0, 1))

    def drawn(self, width: int, height: int) -> Image.Image:
        """The largest picture in true proportion that fits."""
        scale = min(np.array([height, width]) / self.extent)
        size = np.maximum(np.rint(self.extent * scale), 1).astype(int)
        white = 1 if self.tint is None and not self.lines else _DIMMED
        picture = _grey(white * _spread(self.brightness(), size)).convert("RGB")
        if (missing := ~np.isfinite(self.values)).any():
            _paint(picture, NO_VALUE, _spread(missing, size))
        if self.tint is not None:
            _paint(picture, ACCENT, _TINT * _spread(self.tint, size))
        if self.mask is not None:
            # Where voxels are smaller than pixels, one voxel is enough to be outlined.
            voxel = np.prod(np.minimum(size / self.mask.shape, 1))
            _paint(picture, ACCENT, _rim(_spread(self.mask, size) > 0.45 * voxel))
        if self.lines:
            _paint(picture, CENTRELINE, _strokes(self.lines, size / self.values.shape, size))
        return picture


def _spread(plane: NDArray[np.generic], size: NDArray[np.int_]) -> NDArray[np.float64]:
    """The mean of the plane over each pixel: no voxel is dropped, and none is blurred."""
    result = plane.astype(np.float64)
    for pixels in size:
        voxels = len(result)
        borders = np.linspace(0, voxels, pixels + 1)
        within = np.minimum(borders.astype(int), voxels - 1)
        sums = result.cumsum(axis=0)[within] - (within + 1 - borders)[:, None] * result[within]
        result = (np.diff(sums, axis=0) * (pixels / voxels)).T
    return result


def _strokes(
    lines: Sequence[NDArray[np.float64]], scale: NDArray[np.float64], size: NDArray[np.int_]
) -> NDArray[np.float64]:
    """How much of each pixel the lines cover. They are drawn finer, since Pillow's are jagged."""
    fine = Image.new("L", (_FINER * int(size[1]), _FINER * int(size[0])))
    pen = ImageDraw.Draw(fine)
    for line in lines:
        pen.line((line * scale * _FINER - 0.5)[:, ::-1].ravel().tolist(), 255, _FINER + 1)
    return np.asarray(fine.reduce(_FINER), np.float64) / 255


def _rim(area: BoolArray) -> BoolArray:
    """The pixels just outside an area, so that the outline hides nothing of a thin vessel."""
    padded = np.pad(area, 1)
    return (padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]) & ~area


def _grey(brightness: NDArray[np.float64] | BoolArray) -> Image.Image:
    # The small excess keeps an exact mid-grey from being split by rounding errors.
    return Image.fromarray((255.0 * brightness + 0.501).astype(np.uint8))


def _paint(picture: Image.Image, colour: str, opacity: NDArray[np.float64] | BoolArray) -> None:
    picture.paste(ImageColor.getrgb(colour), mask=_grey(opacity))
