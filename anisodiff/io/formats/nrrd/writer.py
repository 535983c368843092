"""Writing NRRD files, with the coordinates and the order of axes of the one that was read."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from anisodiff.core.arrays import Affine, BoolArray
from anisodiff.core.volume import Volume
from anisodiff.io.formats.nrrd import diffusion
from anisodiff.io.formats.nrrd.axes import LPS_NAME, FourthAxis, World
from anisodiff.io.formats.nrrd.reader import NrrdSource
from anisodiff.io.formats.nrrd.syntax import TYPE_NAMES
from anisodiff.io.formats.shared import voxels
from anisodiff.io.formats.shared.fields import as_header, shortest
from anisodiff.io.registry import data_files
from anisodiff.io.sources import Components, components_of


def write(
    volume: Volume, path: Path, *, dtype: str, description: str, mask: BoolArray | None = None
) -> None:
    """With gzip. A `path` that ends in `.nhdr` gets a data file beside it."""
    data, world = volume.data if mask is None else mask, _world(volume)
    storage = voxels.unscaled_storage(volume, dtype, list(TYPE_NAMES), "<")
    fourth, meanings = _meanings(volume, world) if mask is None else (_mask_axis(volume), [])
    if data.ndim == 4 and fourth.is_in_world:
        world = replace(world, rank=3)
    data = data[(slice(None),) * world.rank + (0,) * (3 - world.rank)]
    has_fourth = data.ndim > world.rank
    if has_fourth:
        position = 3 if fourth.is_in_world else min(fourth.position, world.rank)
        fourth = replace(fourth, position=position)
        data = np.moveaxis(data, -1, fourth.position)
    lines = [
        "NRRD0005",
        f"type: {TYPE_NAMES[storage.dtype.str[1:]][0]}",
        f"dimension: {data.ndim}",
        f"sizes: {' '.join(map(str, data.shape))}",
        *_geometry(volume.affine, world, fourth if has_fourth else None),
        "endian: little",
        "encoding: gzip",
        f"content: {description}",
        *meanings,
    ]
    if detached := data_files(path):
        path.write_bytes(as_header([*lines, f"data file: {detached[0].name}"]))
    with (detached[0] if detached else path).open("wb") as file:
        file.write(b"" if detached else as_header([*lines, ""]))
        voxels.write_voxels(data, file, storage, "gzip")


def _meanings(volume: Volume, world: World) -> tuple[FourthAxis, list[str]]:
    """What the fourth axis counts, and the lines that say what the values are."""
    source, fourth, pairs = volume.source, _new_axis(volume), dict[str, str]()
    lines = [f"sample units: {volume.units}"] if volume.units else []
    frame: Affine | None = None
    if isinstance(source, NrrdSource) and source.has_volumes_of(volume):
        fourth, frame, pairs = source.fourth, source.frame, source.pairs
    elif components_of(volume) is not Components.SERIES:
        fourth = FourthAxis(position=0, kind="vector", is_in_world=False)
    elif pairs := diffusion.table_pairs(volume, world.to_ras):
        fourth, frame = FourthAxis(kind="list", is_in_world=False), np.eye(3)
    else:
        pairs = _sequence_pairs(volume)
    if frame is not None:
        lines.append(f"measurement frame: {' '.join(map(_vector, frame.T))}")
    return fourth, lines + [f"{key}:={value}" for key, value in pairs.items()]


def _mask_axis(volume: Volume) -> FourthAxis:
    source = volume.source
    if not (isinstance(source, NrrdSource) and source.has_volumes_of(volume)):
        return _new_axis(volume)
    return source.fourth if source.fourth.is_in_world else replace(source.fourth, kind="list")


def _new_axis(volume: Volume) -> FourthAxis:
    """A list of volumes. 3D Slicer refuses a fourth axis in the space, though ITK reads one."""
    axis = FourthAxis(kind="list", is_in_world=False)
    if not volume.time_step:
        return axis
    return replace(axis, step=volume.time_step, unit="s", label="time")


def _sequence_pairs(volume: Volume) -> dict[str, str]:
    """The keys by which 3D Slicer knows a list for a sequence, and times its volumes."""
    if volume.data.ndim < 4:
        return {}
    times = np.arange(volume.data.shape[3]) * (volume.time_step or 1)
    values = " ".join(f"{time:.10g}" for time in times)
    return {"axis 3 index type": "numeric", "axis 3 index values": values}


def _world(volume: Volume) -> World:
    source = volume.source
    if not isinstance(source, NrrdSource):
        return World()
    is_flat = source.world.rank < 3 and source.has_grid_of(volume) and source.has_volumes_of(volume)
    if is_flat:
        return source.world
    return replace(source.world, name=source.world.name or LPS_NAME, rank=3)


def _geometry(affine: Affine, world: World, fourth: FourthAxis | None) -> list[str]:
    rank = world.rank
    placed = (affine[:3] / world.to_ras[:, None])[:rank]
    columns, origin, units = placed[:, :rank].T.tolist(), list(placed[:, 3]), [world.unit] * rank
    is_timed = fourth is not None and fourth.is_in_world
    if fourth is not None and is_timed:
        columns = [[*column, 0] for column in columns] + [[0, 0, 0, fourth.step]]
        origin, units = [*origin, fourth.start], [*units, fourth.unit]
    directions, per_axis = list(map(_vector, columns)), {"kinds": ["domain"] * len(columns)}
    if fourth is not None and not is_timed:
        directions.insert(fourth.position, "none")
        # Without a kind, ITK takes an axis for a spatial one, and refuses the file.
        kind = fourth.kind if fourth.kind.lower() not in ("", "???", "none", "domain") else "list"
        for name, blank, value in (
            ("kinds", "domain", kind),
            ("spacings", "nan", shortest(fourth.step)),
            ("units", '""', _quoted(fourth.unit)),
            ("labels", '""', _quoted(fourth.label)),
        ):
            if value != blank:
                per_axis[name] = [blank] * rank
                per_axis[name].insert(fourth.position, value)
    return [
        f"space: {world.name}{'-time' * is_timed}"
        if world.name
        else f"space dimension: {len(units)}",
        f"space directions: {' '.join(directions)}",
        f"space origin: {_vector(origin)}",
        *([f"space units: {' '.join(map(_quoted, units))}"] if any(units) else []),
        *(f"{name}: {' '.join(values)}" for name, values in per_axis.items()),
    ]


def _vector(values: Iterable[float]) -> str:
    return f"({','.join(map(shortest, values))})"


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', "").replace("\\", ""))
