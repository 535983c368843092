"""Text for a PNG, in a font that is the same on every machine."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import ImageFont

FAMILY = "DejaVu Sans"
_UNASSIGNED = "\U0010ffff"


@cache
def font(size: int, bold: bool = False) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(_file(bold), size, layout_engine=ImageFont.Layout.BASIC)


def legible(text: str, width: int) -> str:
    """One line of at most `width` characters, with escapes for those that the font lacks."""
    line = "".join(c if _can_draw(c) else ascii(c)[1:-1] for c in text)
    half = (width - 1) // 2
    return line if len(line) <= width else f"{line[:half]}…{line[-half:]}"


def fitted(text: str, face: ImageFont.FreeTypeFont, pixels: int) -> str:
    """`legible`, shortened in the middle until it is at most `pixels` long."""
    line = legible(text, pixels)
    while len(line) > 3 and (length := face.getlength(line)) > pixels:
        line = legible(text, max(int(len(line) * pixels / length), 3))
    return line


def storable(title: str) -> str:
    """A title for the PNG's header, which cannot hold the stray bytes of a file name."""
    return title.encode(errors="backslashreplace").decode()


@cache
def _can_draw(character: str) -> bool:
    if character.isascii() or not character.isprintable():
        return character.isprintable()
    return bytes(font(16).getmask(character)) != bytes(font(16).getmask(_UNASSIGNED))


def _file(bold: bool) -> str:
    """matplotlib's copy. Importing matplotlib to ask takes longer than drawing a preview."""
    spec = find_spec("matplotlib")
    name = f"mpl-data/fonts/ttf/DejaVuSans{'-Bold' if bold else ''}.ttf"
    if spec and spec.origin and (path := Path(spec.origin).parent / name).is_file():
        return str(path)
    from matplotlib.font_manager import FontProperties, findfont

    return findfont(FontProperties(family=FAMILY, weight="bold" if bold else "normal"))
