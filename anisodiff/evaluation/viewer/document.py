"""The viewer's one file: the page, its style and scripts, a description, and the voxels."""

import base64
import json
from collections.abc import Sequence
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from anisodiff.evaluation.display import palette
from anisodiff.evaluation.display.display_set import DisplaySet
from anisodiff.evaluation.display.greyscale import CT_WINDOWS
from anisodiff.evaluation.display.labels import listed, number
from anisodiff.evaluation.viewer.fitting import Fit, fit
from anisodiff.evaluation.viewer.packing import LARGEST, NO_VALUE, Packed
from anisodiff.evaluation.viewer.tree import describe_tree

MOST_BYTES = 25_000_000
_TEXT_BYTES = 100_000  # all that is neither voxels nor the vessel tree
_SCRIPTS = ("unpack.js", "pane.js", "tree.js", "controls.js")
_OBLIQUE = 5  # degrees
_AXES = ("left to right", "back to front", "foot to head")


def write_viewer(path: Path, display: DisplaySet, most_bytes: int = MOST_BYTES) -> None:
    """Write the page. Of the scan's header, only the geometry and the window go into it."""
    tree = describe_tree(display)
    room = most_bytes - _TEXT_BYTES - len(json.dumps(tree))
    chosen, packed = fit(display, room * 3 // 4)  # base64 adds a third
    description = _embeddable(_describe(display, chosen, packed) | tree)
    page = Template(_asset("page.html")).substitute(
        style=_asset("page.css"), script="\n".join(map(_asset, _SCRIPTS)), description=description
    )
    with path.open("wb") as file:
        file.write(page.encode())
        for name, parts in packed.streams.items():
            for part in parts:
                file.write(f'<script type="text/plain" data-stream="{name}">'.encode())
                file.write(base64.b64encode(part))
                file.write(b"</script>\n")


def add_warnings(path: Path, warnings: Sequence[str]) -> None:
    """Add them to a page. The last are known only after the voxels that it shows were freed."""
    with path.open("a", encoding="ascii") as file:
        file.write(f'<script type="application/json" id="said">{_embeddable(warnings)}</script>')


def _embeddable(value: object) -> str:
    """JSON without "<", so that no text can end the element that holds it."""
    return json.dumps(value).replace("<", "\\u003c")


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _describe(display: DisplaySet, chosen: Fit, packed: Packed) -> dict[str, object]:
    strides = np.array(chosen.strides[:3])
    thinning = np.diag([*strides, 1])
    shape = chosen.kept(display.before).shape
    windows, taken = display.series_windows(range(0, display.before.shape[3], chosen.strides[3]))
    return {
        "title": display.title,
        "parameters": listed(display.parameters),
        "reductions": _reductions(display, chosen, packed),
        "notes": _notes(display, chosen, len(windows)),
        "shape": shape,
        "wholeShape": display.shape,
        "isOriented": display.is_oriented,
        "spacing": (display.spacing * strides).tolist(),
        "toPatient": (display.affine @ thinning)[:3].tolist(),
        "fromPatient": np.linalg.inv(display.affine @ thinning)[:3].tolist(),
        "toStored": (display.to_stored @ thinning)[:3].tolist(),
        "volumeStride": chosen.strides[3],
        "volumes": display.before.shape[3],
        "maskVolumes": 0 if display.mask is None else chosen.kept(display.mask).shape[3],
        "isFiltered": display.after is not None,
        "step": chosen.step,
        "noValue": NO_VALUE,
        "views": [asdict(view) for view in display.views],
        "mainAxis": display.main_view.axis,
        "focus": (display.focus // strides).tolist(),
        "windows": {"scan": windows, "difference": display.difference_window},
        "windowOfVolume": taken,
        "presets": CT_WINDOWS if display.is_ct else {},
        "colours": {
            "mask": palette.ACCENT,
            "mark": palette.SECOND_ACCENT,
            "seed": palette.SEED,
            "exclude": palette.EXCLUDED,
            "noValue": palette.NO_VALUE,
        },
    }


def _reductions(display: DisplaySet, chosen: Fit, packed: Packed) -> list[str]:
    """What the page lacks of the scan."""
    *strides, every = chosen.strides
    found = [
        f"1 voxel in {stride} is kept {f'from {axis}' if display.is_oriented else 'along an axis'}"
        for stride, axis in zip(strides, _AXES, strict=True)
        if stride > 1
    ]
    if every > 1:
        kept, volumes = chosen.kept(display.before).shape[3], display.before.shape[3]
        found.append(f"{kept} of the {volumes} volumes {'are' if kept > 1 else 'is'} kept")
    if packed.is_clipped:
        found.append(f"values beyond ±{number(LARGEST * chosen.step)} are clipped")
    return found


def _notes(display: DisplaySet, chosen: Fit, windows: int) -> list[str]:
    notes = [f"Values are rounded to multiples of {number(chosen.step)}."]
    if windows > 1:
        notes.append(f"The volumes differ in brightness, and have {windows} windows between them.")
    if not display.is_oriented:
        notes.append("The patient's sides are unknown, and the planes' names are a guess.")
    elif display.tilt >= _OBLIQUE:
        notes.append(
            f"The scan is oblique by {display.tilt:.0f}°: "
            "its own planes are shown, with the nearest letters."
        )
    return notes
