"""What each axis of a NRRD file is, and where the spatial ones lie."""

from dataclasses import dataclass

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.errors import ScanError
from anisodiff.io.formats.nrrd.syntax import letters_of, vectors, words
from anisodiff.io.formats.shared import placement
from anisodiff.io.formats.shared.fields import Fields
from anisodiff.io.formats.shared.placement import LAS, LPS, RAS

LPS_NAME = "left-posterior-superior"
# The standard makes scanner-xyz that of ACR/NEMA, which is LPS.
SIGNS = {
    LPS_NAME: LPS, "right-anterior-superior": RAS, "left-anterior-superior": LAS,
    "scanner-xyz": LPS, "3D-right-handed": LPS, "3D-left-handed": LPS,
}  # fmt: skip
_SHORT_NAMES = dict(zip(("lps", "ras", "las"), SIGNS, strict=False))
# By their letters, since a name's words may be joined in any way. A plane's axes have no anatomy.
_SPACES: dict[str, tuple[str | None, int]] = {
    letters_of(spelling + ending): (name, 4 if ending else 3)
    for spelling, name in [*zip(SIGNS, SIGNS, strict=True), *_SHORT_NAMES.items()]
    for ending in ("", "t", "time")
} | {"rightup": (None, 2), "rightdown": (None, 2)}
_SPATIAL_KINDS = ("", "???", "none", "domain", "space")
_SECONDS_PER_UNIT = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0}


@dataclass(frozen=True, kw_only=True)
class FourthAxis:
    """The axis that is not in space. `is_in_world` if the file's space has a coordinate for it."""

    position: int = 3
    kind: str = "domain"
    is_in_world: bool = True
    step: float = np.nan
    start: float = 0.0
    unit: str = ""
    label: str = ""

    @property
    def seconds(self) -> float | None:
        per_unit = _SECONDS_PER_UNIT.get(self.unit.lower(), np.nan)
        return placement.time_step(float(self.step) * per_unit)


@dataclass(frozen=True, kw_only=True)
class World:
    """The file's coordinates: `rank` spatial ones, in `unit`, and their system's `name`."""

    name: str | None = LPS_NAME
    rank: int = 3
    unit: str = ""

    @property
    def to_ras(self) -> Affine:
        # Without a name, ITK takes the coordinates for its own, which are LPS.
        return np.multiply(SIGNS[self.name or LPS_NAME], _millimetres(self.unit))


@dataclass(frozen=True)
class Axes:
    shape: tuple[int, ...]
    affine: Affine
    world: World
    fourth: FourthAxis
    is_placed: bool
    warnings: list[str]


def read_axes(fields: Fields) -> Axes:
    count = fields.integer("dimension", 1)
    sizes = fields.integers("sizes", count, 1)
    if count > 16:
        raise fields.invalid("dimension")
    kinds, units = words(fields, "kinds", count), words(fields, "units", count)
    name, rank = _space(fields)
    steps = np.array(fields.numbers("spacings", count, [np.nan] * count))
    is_placed, warnings = rank > 0 and "space directions" in fields, list[str]()
    if is_placed:
        spatial, matrix, origin = _directions(fields, count, rank)
        world_units = words(fields, "space units", rank)
    elif "space directions" in fields:
        raise fields.damaged("'space' is missing")
    else:
        spatial = [i for i, kind in enumerate(kinds) if kind.lower() in _SPATIAL_KINDS][:3]
        matrix, origin = _spacings(fields, sizes, spatial, steps, warnings)
        if rank == len(spatial):
            origin = _origin(fields, rank)
        world_units = [units[axis] for axis in spatial]
    if not is_placed or (name or "").startswith("3D"):
        warnings.append(placement.NO_ORIENTATION)

    others = [axis for axis in range(count) if axis not in spatial[:3]]
    shape = placement.volume_shape(
        [sizes[axis] for axis in spatial[:3]], [sizes[axis] for axis in others], fields.path
    )
    fourth = FourthAxis()
    if others:
        axis, start = max(others, key=sizes.__getitem__), 0.0
        step, unit = steps[axis], units[axis]
        if len(spatial) == 4:
            matrix, time_step = placement.without_time(matrix, fields.path)
            if axis in spatial:
                step, start, unit = time_step, origin[3], world_units[3]
        position = sum(each < axis for each in spatial[:3])
        fourth = FourthAxis(
            position=position,
            kind=kinds[axis],
            is_in_world=axis in spatial,
            step=step,
            start=start,
            unit=unit,
            label=words(fields, "labels", count)[axis],
        )
    if len(set(map(_millimetres, world_units[:3]))) > 1:
        raise ScanError(f"{fields.path}: its axes have different units. Convert them to mm.")
    if _unit(world_units[0]) not in placement.MM_PER_UNIT:
        warnings.append("The header's unit of length is not known, and was taken for mm.")
    world = World(name=name, rank=min(len(matrix), 3), unit=world_units[0])
    affine = placement.affine_of(matrix[:3], origin[:3], world.to_ras)
    warnings += placement.check_affine(affine, fields.path)
    return Axes(shape, affine, world, fourth, placement.NO_ORIENTATION not in warnings, warnings)


def _space(fields: Fields) -> tuple[str | None, int]:
    """The name of the coordinates and their number, which is 0 if the header has none."""
    if "space" in fields:
        return fields.word("space", _SPACES, spelled=letters_of)
    # Teem wants to be told the number, but an origin alone leaves no doubt of it.
    origin = "" if "space directions" in fields else fields.get("space origin", "")
    return None, fields.integer("space dimension", 1, origin.count(",") + 1 if origin else 0)


def _directions(fields: Fields, count: int, rank: int) -> tuple[list[int], Affine, Affine]:
    """The axes that have a direction, those directions as columns, and the origin."""
    if rank > 4:
        raise ScanError(f"{fields.path}: has more than four dimensions. Split it into 3D files.")
    found = enumerate(vectors(fields, "space directions", count, rank))
    columns = {axis: vector for axis, vector in found if vector is not None}
    if not 0 < len(columns) <= rank:
        raise fields.invalid("space directions")
    # In a space with time, the axis along it goes last.
    order = sorted(columns, key=lambda axis: bool(columns[axis][3:].any()))
    return order, np.column_stack([columns[axis] for axis in order]), _origin(fields, rank)


def _origin(fields: Fields, rank: int) -> Affine:
    found = vectors(fields, "space origin", 1, rank)[0] if "space origin" in fields else None
    return np.zeros(rank) if found is None else found


def _spacings(
    fields: Fields, sizes: list[int], spatial: list[int], steps: Affine, warnings: list[str]
) -> tuple[Affine, Affine]:
    """The older way to place a grid: a step and a range for each axis, with no directions."""
    if not spatial:
        raise ScanError(f"{fields.path}: none of its axes is in space, so it is not an image.")
    unknown = [np.nan] * len(sizes)
    low, high = (
        np.array(fields.numbers(n, len(sizes), unknown)) for n in ("axis mins", "axis maxs")
    )
    is_cell = np.array([word != "node" for word in words(fields, "centers", len(sizes))])
    spans = (high - low) / np.maximum(np.add(sizes, is_cell) - 1, 1)
    steps = np.where(np.isnan(steps), spans, steps)[spatial]
    if np.isnan(steps).any():
        warnings.append("The header gives no voxel size along some axis; 1 mm was taken.")
    steps = np.nan_to_num(steps, nan=1.0)
    return np.diag(steps), np.nan_to_num(low[spatial] + is_cell[spatial] * steps / 2)


def _unit(word: str) -> str:
    return word.lower().removesuffix("s")


def _millimetres(word: str) -> float:
    return placement.MM_PER_UNIT.get(_unit(word), 1.0)
