"""Several scans as the volumes of one series, and each one's share of the result."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.denoising import Result
from anisodiff.io.alignment import aligned
from anisodiff.pipeline.scans import Scan


def stacked(scans: Sequence[Scan]) -> Scan:
    """The scans' own voxels become views of the series, so that it takes no more memory."""
    first = scans[0]
    if len(scans) == 1:
        return replace(first, warnings=[])
    for scan in scans[1:]:
        _check_grid(scan, first)
    places = _places(scans)
    data = scratch.empty((*first.volume.data.shape[:3], places[-1].stop), np.float32, "F")
    for scan, place in zip(scans, places, strict=True):
        own = streaming.copy(scan.volume.data, _share(data, place, scan.volume))
        scan.volume = scan.volume.with_data(own)
    inside = _inside(scans, places, data.shape)
    return Scan(first.path, first.volume.with_data(data), inside, [], [])


def shares(result: Result, scans: Sequence[Scan]) -> list[Result]:
    """The result for `stacked(scans)`, as one for each scan."""
    if len(scans) == 1:
        return [result]
    results, relative = [], result.noise.relative
    for scan, place in zip(scans, _places(scans), strict=True):
        noise = replace(result.noise, gains=result.noise.gains[place])
        if relative is not None and relative.shape[3] > 1:
            noise = replace(noise, relative=relative[..., place])
        phase = None if result.phase is None else _share(result.phase, place, scan.volume)
        data = _share(result.data, place, scan.volume)
        results.append(replace(result, data=data, phase=phase, noise=noise))
    return results


def _places(scans: Sequence[Scan]) -> list[slice]:
    counts = ((*scan.volume.data.shape, 1)[3] for scan in scans)
    return [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]


def _share(series: np.ndarray, place: slice, like: Volume) -> np.ndarray:
    return series[..., place if like.data.ndim == 4 else place.start]


def _inside(scans: Sequence[Scan], places: list[slice], shape: tuple[int, ...]) -> BoolArray | None:
    if all(scan.inside is None for scan in scans):
        return None
    inside = scratch.empty(shape, bool, "F")
    for scan, place in zip(scans, places, strict=True):
        own = np.ones((), bool) if scan.inside is None else scan.inside
        own = own[(..., *[None] * (4 - own.ndim))]
        streaming.copy(np.broadcast_to(own, inside[..., place].shape), inside[..., place])
    return inside


def _check_grid(scan: Scan, first: Scan) -> None:
    data = scan.volume.data
    shape = *first.volume.data.shape[:3], *data.shape[3:]
    view = aligned(scan.volume, first.volume.affine, shape, f"{scan.path}", f"{first.path}")
    if not view.flags.f_contiguous:
        raise ScanError(
            f"{scan.path}: its axes are stored in another order or direction than those of "
            f"{first.path}. Reorient it to match."
        )
