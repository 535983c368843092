"""Small blocks of a scan's tissue that hold noise, spread evenly over it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.core.regions import bounding_box
from anisodiff.noise import constants
from anisodiff.noise.cosine import transform

# Roberts's sequence, which covers a space evenly at any length. The fourth number draws lots.
_STEPS = 1.1673039782614187 ** -np.arange(1.0, 5.0)


@dataclass(frozen=True)
class Places:
    """Where blocks lie in a volume.

    Attributes:
        corners: The first voxel of each block, one a row.
        voxels: How many voxels the blocks stand for.
        step: The least difference between two of their values.
        share: Of the blocks that were looked at, those that hold noise.
        deviation: The standard deviation within the flatter blocks.
    """

    sides: tuple[int, ...]
    corners: np.ndarray
    voxels: float
    step: float = 0.0
    share: float = 1.0
    deviation: float = 0.0

    @property
    def centres(self) -> np.ndarray:
        return np.asarray(self.corners + (np.array(self.sides) - 1) / 2)

    def cut(self, volume: FloatArray, mask: BoolArray | None) -> tuple[FloatArray, BoolArray]:
        """The blocks, and which of them have no voxel that is masked, zeroed, padded or clipped."""
        at = tuple(self.corners.T)
        blocks = streaming.picked(sliding_window_view(volume, self.sides), at)
        rows = np.ascontiguousarray(blocks).reshape(len(blocks), math.prod(self.sides))
        whole = np.ones(len(rows), bool)
        if mask is not None:
            whole &= streaming.picked(sliding_window_view(mask, self.sides), at).all(axis=(1, 2, 3))
            rows[~whole] = 0
        for extreme in (rows.min(axis=1, keepdims=True), rows.max(axis=1, keepdims=True)):
            repeats = np.count_nonzero(rows == extreme, axis=1)
            whole &= repeats <= max(constants.CLIPPED * rows.shape[1], min(rows.shape[1] / 8, 2), 1)
        return rows.reshape(blocks.shape), whole


def candidates(volume: FloatArray, mask: BoolArray | None, side: int) -> Iterator[Places]:
    """Batches of places. They end once blocks lie a third of their side apart."""
    box = tuple(map(slice, [0] * 3, volume.shape)) if mask is None else bounding_box(mask)
    first, sizes = np.array([(part.start, part.stop - part.start) for part in box]).T
    sides = np.minimum(sizes, side)
    room = sizes - sides + 1
    count = min(
        math.ceil(np.prod(1 + (room - 1) / np.maximum(sides / 3, 1))), 10 * constants.BLOCKS
    )
    for start in range(0, count, constants.BLOCKS // 2):
        numbers = np.arange(start, min(start + constants.BLOCKS // 2, count))
        corners = first + ((0.5 + numbers[:, None] * _STEPS[:3]) % 1 * room).astype(np.intp)
        yield Places(tuple(sides.tolist()), corners, float(np.prod(sizes)))


def find_places(volume: FloatArray, mask: BoolArray | None) -> Places | None:
    """Those of the largest blocks that fit. None if no part of the volume holds noise."""
    largest = constants.SIDES.get(sum(size > 2 for size in volume.shape), 0)
    for side in (largest >> halved for halved in range(4) if largest >> halved > 1):
        # Blocks that all overlap may all hold the same edge.
        if side > 4 and volume.size < 8 * np.minimum(volume.shape, side).prod():
            continue
        places, blocks = _whole_blocks(volume, mask, side)
        fewest = constants.FEWEST_BLOCKS if side > 2 else 4
        if len(blocks) < fewest or places.share < constants.FEWEST_SHARE:
            continue
        blocks = blocks[: constants.BLOCKS]
        some = blocks[:: 1 + len(blocks) // 16]
        step = max(
            np.diff(np.unique(some).astype(float)).min(), np.spacing(np.median(np.abs(some)))
        )
        noisy = np.flatnonzero(_hold_noise(blocks, step))
        if len(noisy) < fewest:
            return None
        share = len(noisy) / len(blocks)
        voxels, share = places.voxels * share, share * (places.share if side < largest else 1)
        least = float(np.quantile(blocks[noisy].std(axis=(1, 2, 3), dtype=np.float64), 0.1))
        return Places(places.sides, places.corners[noisy], voxels, float(step), share, least)
    return None


def _whole_blocks(
    volume: FloatArray, mask: BoolArray | None, side: int
) -> tuple[Places, FloatArray]:
    """Those in tissue. Their `share` is among the blocks that are not constant."""
    corners, facts, tried, varying = [], [], 0, 0
    blocks: list[FloatArray] = []
    for batch in candidates(volume, mask, side):
        values, whole = batch.cut(volume, mask)
        rows = values.reshape(len(values), -1)
        varying += int(np.count_nonzero(rows.min(axis=1) < rows.max(axis=1)))
        tried += len(values)
        rows = rows[whole].astype(np.float64)
        facts.append(np.stack([rows.min(axis=1), rows.mean(axis=1), rows.std(axis=1)]))
        corners.append(batch.corners[whole])
        blocks.append(values[whole])
        if sum(len(each) for each in blocks) >= 3 * constants.BLOCKS:
            break
    whole_blocks, tissue = np.concatenate(blocks), _are_tissue(*np.concatenate(facts, axis=1))
    voxels, share = batch.voxels * len(tissue) / tried, len(whole_blocks) / max(varying, 1)
    places = Places(batch.sides, np.concatenate(corners)[tissue], voxels, share=share)
    return places, whole_blocks[tissue]


def _are_tissue(least: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Their indices. Air may be suppressed, or far louder than tissue, so it is not read.

    Other blocks take part as often as the square of their brightness, up to the tissue's.
    """
    if len(means) == 0:
        return np.arange(0)
    heights = means - np.quantile(least, 0.02)
    kept = heights > constants.AIR * deviations
    if kept.any():
        lots = np.arange(len(means)) * _STEPS[3] % 1
        kept &= (heights / tissue_height(heights[kept])) ** 2 > lots
    # Air passes by chance now and then, but never by far.
    is_sure = np.count_nonzero(heights > 2 * constants.AIR * deviations) >= constants.FEWEST_BLOCKS
    enough = max(2 * constants.FEWEST_BLOCKS, 0 if is_sure else constants.FEWEST_SHARE * len(means))
    return np.flatnonzero(kept) if kept.sum() >= enough else np.arange(len(means))


def tissue_height(heights: np.ndarray) -> float:
    """The median brightness, where each counts as the root of its own: so wide air does not.

    The few brightest count as the next, so that a bright object does not decide either.
    """
    ranked = np.sort(np.clip(heights, 0, max(np.quantile(heights, 1 - constants.FEWEST_SHARE), 0)))
    total = np.cumsum(np.sqrt(ranked), dtype=np.float64)
    return float(ranked[np.searchsorted(total, total[-1] / 2)])


def _hold_noise(blocks: FloatArray, step: float) -> BoolArray:
    """Noise bends the image at every voxel, and has more detail than rounding gives."""
    rows = blocks.reshape(len(blocks), -1).astype(np.float64)
    deviations = rows.std(axis=1)
    values = ((rows - rows.mean(axis=1)[:, None]) / deviations[:, None]).astype(np.float32)
    values = values.reshape(blocks.shape)
    long = [axis for axis in (1, 2, 3) if blocks.shape[axis] > 2]
    bends = np.float32(0 if long else 1)
    for axis in long:
        inner = tuple(slice(1, -1) if a in long and a != axis else slice(None) for a in range(4))
        bends = bends + np.abs(np.diff(values[inner], 2, axis))
    smooth = np.mean(bends < constants.SMOOTH, axis=(1, 2, 3)) if long else 0
    # A tenth of normal values lie beyond 1.645 standard deviations.
    bar = 1.645 * constants.ROUNDING * step / deviations
    detailed = np.mean(np.abs(transform(values)).reshape(rows.shape) > bar[:, None], axis=1)
    holds = (smooth < 0.25) & (detailed > 0.1)
    if len(long) > 1 and holds.any():  # a block may reach into a blurred part with one face
        faces = [np.take(bends, end, axis).mean(axis=(1, 2)) for axis in long for end in (0, -1)]
        quietest = np.min(faces, axis=0) * deviations
        holds &= quietest > np.median(quietest[holds]) / (2 * constants.BLURRED)
    return np.asarray(holds)
