"""From a scan to its mask: find the voxels, then drop the components that were not asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.core.regions import first_volume, volumes_of
from anisodiff.segmentation.background import ct_blood, sample
from anisodiff.segmentation.body import find_tissue
from anisodiff.segmentation.bone import drop_bone
from anisodiff.segmentation.components import ConnectedComponents
from anisodiff.segmentation.hounsfield import is_hounsfield
from anisodiff.segmentation.levels import auto_level
from anisodiff.segmentation.seeds import REACH, Seed, keep_joined
from anisodiff.segmentation.selection import KINDS
from anisodiff.segmentation.tiles import TILE
from anisodiff.segmentation.vasculature import Wall, find_vessels

__all__ = ["Segmentation", "auto_level", "segment", "working_bytes"]

_NEARLY_ALL = 0.9
_MARGINS = 16  # planes
_TOUCHED_PER_VOXEL = 7


@dataclass(frozen=True)
class Segmentation:
    """A mask and its size. The counts of a 4D mask are totals.

    The mask has the data's shape, but that of the tissue is 3D for a series too. Where the level
    varies from place to place, `level` is its median. `wall` holds it for each voxel of the first
    volume's vessels.
    """

    mask: BoolArray
    level: float
    voxels: int
    volume_mm3: float
    components: int
    wall: Wall | None = None
    warnings: tuple[str, ...] = ()


def segment(
    data: FloatArray,
    spacing: Sequence[float],
    level: float | str = "auto",
    min_size: float | None = None,
    largest: int | None = None,
    inside: BoolArray | None = None,
    seeds: Sequence[Seed] = (),
) -> Segmentation:
    """Mask `data >= level`, or what a word for `level` names, where `inside` is true.

    What is not joined to one of the `seeds` goes first, then the components under `min_size` mm³,
    then all but the `largest` biggest. A 4D scan is masked volume by volume.
    """
    _check(level, min_size, largest)
    voxel_mm3 = math.prod(float(size) for size in spacing[:3])
    # The work is done on transposes, which for a scan are contiguous. Any other layout is walked
    # in the same order, and so gives the same mask.
    sizes = [float(size) for size in (*spacing, *[max(spacing)] * 2)[2::-1]]
    if inside is not None:
        inside = inside.astype(bool, copy=False)
        inside = np.broadcast_to(inside[(..., *[None] * (data.ndim - inside.ndim))], data.shape)
    if level == "tissue" and data.ndim == 4:
        data, inside = _mean_of(data), None if inside is None else _in_any_volume(inside)
    mask, wall = scratch.zeros(data.shape, bool, "F"), None
    volumes = [volume.T for volume in volumes_of(data)]
    masks = [volume.T for volume in volumes_of(mask)]
    regions = [None] * len(masks) if inside is None else [part.T for part in volumes_of(inside)]

    if level == "vessels":
        for volume, region, target in reversed(list(zip(volumes, regions, masks, strict=True))):
            wall = find_vessels(volume, sizes, region, target)
    elif level == "tissue":
        chosen = find_tissue(volumes[0], sizes, regions[0], masks[0])
    else:
        chosen = auto_level(data, spacing, inside) if level == "auto" else float(level)
        with np.errstate(over="ignore"):
            for box in streaming.parts(data, mask):
                where = True if inside is None else inside[box]
                np.greater_equal(data[box], chosen, out=mask[box], where=where)

    is_ct = level != "tissue" and is_hounsfield(sample(volumes[0], None)[0])
    if seeds:
        _follow(seeds, volumes if is_ct else [None] * len(masks), masks, sizes, level)
    elif is_ct and level == "vessels":
        for volume, region, target in zip(volumes, regions, masks, strict=True):
            drop_bone(volume, target, sizes, ct_blood(volume, sizes, region))
    # The slack keeps a component of exactly `min_size`, although headers round voxel sizes.
    min_voxels = (min_size or 0) / voxel_mm3 * (1 - 1e-6)
    components = sum(_prune(volume, min_voxels, largest) for volume in masks)
    if wall is not None:
        wall = wall.of(masks[0])
        chosen = streaming.median(wall.levels) if wall.levels.size else 0.0

    voxels = streaming.count(mask)
    searched = mask.size if inside is None or level == "tissue" else streaming.count(inside)
    warnings = _warnings(level, chosen, voxels / max(searched, 1), min_size)
    if is_ct and level == "vessels" and voxels and not seeds:
        warnings.append("bone as bright as the contrast can remain in the mask: add --seed-point")
    return Segmentation(mask, chosen, voxels, voxels * voxel_mm3, components, wall, tuple(warnings))


def working_bytes(data: FloatArray, level: float | str, is_seeded: bool) -> int:
    """The memory that `segment` takes beside the data, apart from tiles of a fixed size."""
    volume = first_volume(data)
    if scratch.is_on_disk(data):
        return _bytes_beside_files(volume, level, is_seeded)
    per_voxel = 3 if data.ndim < 4 else 7
    if (level == "vessels" or is_seeded) and is_hounsfield(sample(volume.T, None)[0]):
        per_voxel += 3  # for telling bone from blood
    return data.size + per_voxel * volume.size


def _bytes_beside_files(volume: FloatArray, level: float | str, is_seeded: bool) -> int:
    """The planes that a tile touches, in the scan and in the masks, and the coarse maps."""
    is_tiled = level in ("vessels", "tissue") or is_seeded
    planes = volume[:, :, : TILE[0] + _MARGINS if is_tiled else 2]
    return _TOUCHED_PER_VOXEL * planes.size + volume.size // 4 * (level == "vessels")


def _check(level: float | str, min_size: float | None, largest: int | None) -> None:
    if level not in KINDS and (isinstance(level, str) or not math.isfinite(level)):
        raise ParameterError(f"--iso takes a finite number or {', '.join(KINDS)}, not {level!r}.")
    if min_size is not None and not 0 <= min_size < math.inf:
        raise ParameterError(f"--min-size takes a volume of 0 mm³ or more, not {min_size}.")
    if largest is not None and largest < 1:
        raise ParameterError(f"--largest takes a count of 1 or more, not {largest}.")


def _mean_of(series: FloatArray) -> FloatArray:
    """The mean of the volumes, in which a value that is not finite counts as 0 beside others."""
    mean = scratch.zeros(series.shape[:3], np.float32, "F")
    seen = scratch.zeros(series.shape[:3], bool, "F")
    for volume in volumes_of(series):
        for plane, total, known in streaming.releasing(zip(volume.T, mean.T, seen.T, strict=True)):
            finite = np.isfinite(plane)
            np.add(total, plane / series.shape[3], out=total, where=finite)
            known |= finite
    for box in streaming.parts(mean, seen):
        mean[box][~seen[box]] = np.nan
    return mean


def _in_any_volume(inside: BoolArray) -> BoolArray:
    union = scratch.zeros(inside.shape[:3], bool, "F")
    for volume in volumes_of(inside):
        for box in streaming.parts(union, volume):
            union[box] |= volume[box]
    return union


def _follow(
    seeds: Sequence[Seed],
    cts: Sequence[FloatArray | None],
    masks: Sequence[BoolArray],
    spacing: Sequence[float],
    level: float | str,
) -> None:
    """A seed must meet the mask in some volume: in a series, the contrast may arrive late."""
    seeds = [replace(seed, place=seed.place[::-1]) for seed in seeds]
    found = [[seed.nearest(mask, spacing) for seed in seeds] for mask in masks]
    for index, seed in enumerate(seeds):
        if all(voxels[index] is None for voxels in found):
            what = "any vessel that was found" if level == "vessels" else "the mask"
            raise ScanError(
                f"{seed.name} is more than {REACH:g} mm from {what}. "
                "Give a point inside it, in RAS mm."
            )
    for mask, voxels, ct in zip(masks, found, cts, strict=True):
        keep_joined(mask, [voxel for voxel in voxels if voxel is not None], ct, spacing)


def _prune(mask: BoolArray, min_voxels: float, largest: int | None) -> int:
    """Clear the unwanted components in place, and count the rest."""
    components = ConnectedComponents(mask)
    if min_voxels <= 1 and (largest is None or components.count <= largest):
        return components.count
    sizes = components.sizes()
    keep = sizes >= min_voxels
    if largest is not None:
        keep[np.argsort(-sizes, kind="stable")[largest:]] = False
    components.keep(keep)
    return int(np.count_nonzero(keep))


def _warnings(level: float | str, chosen: float, share: float, min_size: float | None) -> list[str]:
    is_level = level not in ("vessels", "tissue")
    if share == 0 and is_level:
        advice = "--iso or --min-size" if min_size else "--iso"
        return [f"the mask is empty at the level {chosen:g}: lower {advice}"]
    if share == 0:
        advice = "lower --min-size, or " if min_size else ""
        return [f"the mask is empty, as no {level} could be found: {advice}give --iso a level"]
    if share > _NEARLY_ALL:
        advice = "raise --iso" if is_level else "the scan shows little else, or give --iso a level"
        return [f"the mask holds nearly everything, {share:.0%} of the voxels: {advice}"]
    return []
