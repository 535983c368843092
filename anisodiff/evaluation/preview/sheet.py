"""The preview: one sheet of slices and projections to judge a run by."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from PIL.PngImagePlugin import PngInfo

from anisodiff.evaluation.display.display_set import DisplaySet
from anisodiff.evaluation.display.labels import listed
from anisodiff.evaluation.display.palette import FAINT, INK, PAPER, SECOND_ACCENT
from anisodiff.evaluation.preview.columns import columns_of
from anisodiff.evaluation.preview.fonts import fitted, font, storable
from anisodiff.evaluation.preview.panels import Panel, Part

_Box = tuple[int, int, int, int]  # left, top, width, height

# Pixels.
_PANEL, _TALLEST, _SHORTEST, _NARROWEST = 340, 500, 90, 900
_GAP, _MARGIN, _LINE, _TEXT = 6, 44, 23, 15
# Room for this many lines of parameters is always left, so that two runs' panels coincide.
_LINES = 2


def write_preview(path: Path, display: DisplaySet) -> None:
    """Write a PNG with a row for each view, and a magnified one. Of a series, the first volume."""
    columns = columns_of(display)
    wide = max(_PANEL if len(display.views) > 1 else _TALLEST, _NARROWEST // len(columns))
    width = _MARGIN + len(columns) * (wide + _GAP) + _MARGIN // 2
    lines = _wrapped(_facts(display), width - 2 * _MARGIN)
    top = 90 + _LINE * max(len(lines), _LINES)

    rows = {view.name: [column.panels[view] for column in columns] for view in display.views}
    main = display.main_view
    magnified = [column.panels[main].cropped(column.part) for column in columns]
    rows[f"{main.name}, magnified"] = magnified
    heights = [_height(panels[0], wide) for panels in rows.values()]
    sheet = Image.new("RGB", (width, top + sum(heights) + _GAP * len(rows) + _MARGIN), PAPER)
    pen = ImageDraw.Draw(sheet)

    title = font(23, bold=True)
    pen.text((_MARGIN, 34), fitted(display.title, title, width - 2 * _MARGIN), INK, title, "lm")
    for number, line in enumerate(lines):
        pen.text((_MARGIN, 68 + _LINE * number), line, FAINT, font(_TEXT), "lm")
    lefts = [_MARGIN + index * (wide + _GAP) for index in range(len(columns))]
    for left, column in zip(lefts, columns, strict=True):
        pen.text((left + wide // 2, top - 16), column.heading, INK, font(17), "mm")
        pen.text((left + wide // 2, sheet.height - 32), column.caption, FAINT, font(_TEXT), "mm")

    for (name, panels), view, tall in zip(
        rows.items(), [*display.views, main], heights, strict=True
    ):
        _write_upwards(sheet, name, top + tall // 2)
        for left, column, panel in zip(lefts, columns, panels, strict=True):
            box = _place(sheet, panel, (left, top, wide, tall))
            if view == main and panels is not magnified:
                _frame(pen, box, column.part, panel)
        _label_sides(pen, view.sides, (_MARGIN, top, wide, tall))
        top += tall + _GAP

    notes = PngInfo()
    notes.add_itxt("Title", storable(display.title))
    sheet.save(path, "PNG", pnginfo=notes, compress_level=1)  # higher levels outlast the drawing


def _facts(display: DisplaySet) -> list[str]:
    volumes = display.before.shape[3]
    return listed(display.parameters) + ([f"the first of {volumes} volumes"] if volumes > 1 else [])


def _wrapped(entries: list[str], pixels: int) -> list[str]:
    lines: list[str] = []
    for entry in (fitted(entry, font(_TEXT), pixels) for entry in entries):
        if lines and font(_TEXT).getlength(longer := f"{lines[-1]}  ·  {entry}") <= pixels:
            lines[-1] = longer
        else:
            lines.append(entry)
    return lines


def _height(panel: Panel, width: int) -> int:
    tall, wide = panel.extent
    return int(np.clip(round(width * tall / wide), _SHORTEST, max(_TALLEST, width)))


def _place(sheet: Image.Image, panel: Panel, cell: _Box) -> _Box:
    """Centre a panel on black, and say where it went."""
    left, top, width, height = cell
    picture = panel.drawn(width, height)
    sheet.paste("black", (left, top, left + width, top + height))
    corner = left + (width - picture.width) // 2, top + (height - picture.height) // 2
    sheet.paste(picture, corner)
    return (*corner, *picture.size)


def _frame(pen: ImageDraw.ImageDraw, box: _Box, part: Part, panel: Panel) -> None:
    """Mark the corners of the part that is magnified."""
    left, top, width, height = box
    (rows, columns), (down, across) = panel.values.shape, part
    xs = [left + round((width - 1) * edge / columns) for edge in (across.start, across.stop)]
    ys = [top + round((height - 1) * edge / rows) for edge in (down.start, down.stop)]
    for x, other_x in (xs, xs[::-1]):
        for y, other_y in (ys, ys[::-1]):
            corner = [(x + int((other_x - x) / 6), y), (x, y), (x, y + int((other_y - y) / 6))]
            pen.line(corner, SECOND_ACCENT, 2)


def _label_sides(pen: ImageDraw.ImageDraw, sides: str, cell: _Box) -> None:
    left, top, width, height = cell
    x, y = left + width // 2, top + height // 2
    places = (left + 12, y), (left + width - 12, y), (x, top + 12), (x, top + height - 12)
    face = font(_TEXT, bold=True)
    for letter, place in zip(sides, places, strict=True):
        pen.text(place, letter, SECOND_ACCENT, face, "mm", stroke_width=2, stroke_fill="black")


def _write_upwards(sheet: Image.Image, text: str, middle: int) -> None:
    """Write in the left margin."""
    length = int(font(_TEXT).getlength(text)) + 2
    label = Image.new("L", (length, _MARGIN))
    ImageDraw.Draw(label).text((length // 2, _MARGIN // 2), text, 255, font(_TEXT), "mm")
    sheet.paste(INK, (0, middle - length // 2), label.transpose(Image.Transpose.ROTATE_90))
