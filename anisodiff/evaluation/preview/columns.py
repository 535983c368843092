"""What the preview shows: slices, projections, and the part of each that is magnified."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anisodiff.core.arrays import FloatArray
from anisodiff.evaluation.display.display_set import DisplaySet
from anisodiff.evaluation.display.greyscale import Window
from anisodiff.evaluation.display.labels import number
from anisodiff.evaluation.display.views import View
from anisodiff.evaluation.preview.panels import Panel, Part

# The magnified part is a quarter of the plane across, within these numbers of voxels.
_FEWEST, _MOST = 24, 96


@dataclass(frozen=True)
class Column:
    """One kind of picture, with a panel for each view. `part` of the main view is magnified."""

    heading: str
    caption: str
    panels: dict[View, Panel]
    part: Part = (slice(None), slice(None))


def columns_of(display: DisplaySet) -> list[Column]:
    volumes = {"Scan": display.before[..., 0]}
    if display.after is not None:
        volumes = {"Before": display.before[..., 0], "After": display.after[..., 0]}
    columns = _slices(display, volumes)
    if len(display.views) > 1:
        columns += _projections(display, volumes)
    if display.branches:  # on the last projection, or on a single slice
        under = columns[-1] if len(display.views) > 1 else columns[len(volumes) - 1]
        columns.append(_centrelines(display, under))
    return columns


def _centrelines(display: DisplaySet, under: Column) -> Column:
    to_voxels = np.linalg.inv(display.affine)
    lines = [each.points @ to_voxels[:3, :3].T + to_voxels[:3, 3] for each in display.branches]
    panels = {
        view: replace(
            panel, mask=None, tint=None, lines=[view.placed(line, display.shape) for line in lines]
        )
        for view, panel in under.panels.items()
    }
    return Column("Centrelines", f"{len(lines):,} branch(es)", panels, under.part)


def _slices(display: DisplaySet, volumes: dict[str, FloatArray]) -> list[Column]:
    at, mask = display.focus, display.mask
    planes = {
        name: {view: view.slice(volume, at[view.axis]) for view in display.views}
        for name, volume in volumes.items()
    }
    columns = [_column(display, name, planes[name], display.window) for name in planes]
    if mask is not None:
        panels = {
            view: replace(panel, mask=view.slice(mask[..., 0], at[view.axis]))
            for view, panel in columns[-1].panels.items()
        }
        columns[-1] = Column(columns[-1].heading, f"{columns[-1].caption}, mask outlined", panels)
    part = _richest_part(columns[-1].panels[display.main_view])
    if len(planes) > 1:
        with np.errstate(invalid="ignore", over="ignore"):
            removed = {
                view: planes["Before"][view] - planes["After"][view] for view in display.views
            }
        columns.append(_column(display, "Difference", removed, display.difference_window))
    return [replace(column, part=part) for column in columns]


def _projections(display: DisplaySet, volumes: dict[str, FloatArray]) -> list[Column]:
    inside = None if display.inside is None else display.inside[..., 0]
    maxima = {
        name: {view: view.maxima(volume, inside) for view in display.views}
        for name, volume in volumes.items()
    }
    first, *_ = maxima.values()
    window = display.projection_window(np.concatenate([plane.ravel() for plane in first.values()]))
    columns = [_column(display, f"{name}, MIP", planes, window) for name, planes in maxima.items()]
    if display.mask is not None:
        panels = {}
        for view, panel in columns[-1].panels.items():
            depth = view.thickness(display.mask[..., 0]).astype(np.float32)
            # The root of the thickness lets a twig show beside a trunk.
            panels[view] = replace(panel, mask=depth > 0, tint=np.sqrt(depth / max(depth.max(), 1)))
        columns.append(Column("Mask on the MIP", "more colour where thicker", panels))
    part = _richest_part(columns[-1].panels[display.main_view])
    return [replace(column, part=part) for column in columns]


def _column(
    display: DisplaySet, heading: str, planes: dict[View, FloatArray], window: Window
) -> Column:
    panels = {
        view: Panel(plane, view.pitch(display.spacing), window) for view, plane in planes.items()
    }
    return Column(heading, f"{number(window[0])} to {number(window[1])}", panels)


def _richest_part(panel: Panel) -> Part:
    """The square with the most edges: those of the mask, or else those of the picture.

    The root favours many faint edges over a few strong ones, and the middle of the plane is
    favoured over its rim, where the skin is.
    """
    finest = panel.pitch.min()
    side = np.clip(panel.extent.max() / 4, _FEWEST * finest, _MOST * finest)
    size = np.clip(np.rint(side / panel.pitch).astype(int), 1, panel.values.shape)
    has_mask = panel.mask is not None and panel.mask.any()
    plane = np.asarray(panel.mask if has_mask else panel.brightness(), np.float64)
    edges = np.zeros(plane.shape)
    edges[1:] += np.sqrt(np.abs(np.diff(plane, axis=0)))
    edges[:, 1:] += np.sqrt(np.abs(np.diff(plane, axis=1)))
    for length in size:
        # A taper across the square puts what it finds in its middle.
        sums = sliding_window_view(edges, length, axis=0) @ np.hanning(length + 2)[1:-1]
        offsets = (np.arange(len(sums)) - (len(sums) - 1) / 2) / len(edges)
        edges = (sums + 1e-6).T * (1 - 3 * offsets**2)
    row, column = np.unravel_index(np.argmax(edges), edges.shape)
    return slice(int(row), int(row + size[0])), slice(int(column), int(column + size[1]))
