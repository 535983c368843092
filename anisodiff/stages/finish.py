"""What follows the last stage: the scan's range, the noise floor, and the voxels outside a mask."""

from collections.abc import Iterable, Iterator

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.core.problem import Problem
from anisodiff.noise.rician import floor_of, least_signal, remove_bias

_CHUNK = 2**19  # voxels of the noise map at a time
_CLEAR = 1.0  # in sigma above the floor: more than the noise that filtering leaves in air


def finish(
    problem: Problem,
    filtered: FloatArray,
    *,
    bounded: bool = True,
    volumes: Iterable[int] | None = None,
) -> None:
    """Turn the problem's filtered channels, or these `volumes`, into the result, in place."""
    volumes = list(range(len(filtered)) if volumes is None else volumes)
    has_floor = problem.noise.model == "rician" and not problem.noise.negligible
    tissue = _tissue(problem, filtered, volumes) if has_floor and len(volumes) > 1 else None
    for index in volumes:
        channel, volume = problem.channel(index), filtered[index]
        low, high = channel.bounds() if bounded else (-np.inf, np.inf)
        for box in streaming.parts(volume, channel.channels[0]):
            part = volume[box]
            if bounded:
                np.clip(part, _within(low, box), _within(high, box), out=part)
            if has_floor:
                _remove_floor(channel, volume, box, tissue)
            if channel.mask is not None:
                np.copyto(part, channel.channels[0][box], where=~channel.mask[0][box])


def _within(bound: FloatArray | float, box: streaming.Box) -> FloatArray | float:
    if not isinstance(bound, np.ndarray):
        return bound
    return bound[
        tuple(at if n > 1 else slice(None) for at, n in zip(box, bound.shape, strict=True))
    ]


def _tissue(problem: Problem, filtered: FloatArray, volumes: list[int]) -> BoolArray:
    """The voxels that stand clear of the floor in some volume, as a brain does at b = 0."""
    tissue = scratch.empty_like(filtered[0], bool)
    streaming.copy(np.broadcast_to(False, tissue.shape), tissue)
    clear = np.float32(floor_of(problem.noise.coils) + _CLEAR)
    for index in volumes:
        for box in streaming.parts(filtered[index], tissue):
            for window, sigma in _sigmas(problem.channel(index), box):
                tissue[window] |= filtered[index][window] > clear * sigma
    return tissue


def _remove_floor(
    problem: Problem, volume: FloatArray, box: streaming.Box, tissue: BoolArray | None
) -> None:
    """Take a magnitude's bias out of a box of the filtered first channel, in place."""
    for window, sigma in _sigmas(problem, box):
        part, in_tissue = volume[window], np.False_ if tissue is None else tissue[window]
        remove_bias(part, sigma, problem.noise.coils)
        least = np.minimum(least_signal(sigma, in_tissue), np.float32(problem.range[1]))
        # A background that was set to zero stays so.
        np.maximum(part, least, out=part, where=in_tissue | (problem.channels[0][window] > 0))


def _sigmas(
    problem: Problem, box: streaming.Box
) -> Iterator[tuple[streaming.Box, FloatArray | float]]:
    """A box of the first channel in windows, each with the noise's standard deviation there."""
    planes, rows, columns = box
    depth = 1 + _CHUNK // problem.channels[0][box][0].size
    for start in range(planes.start, planes.stop, depth):
        window = slice(start, min(start + depth, planes.stop)), rows, columns
        if problem.noise.relative is None:
            yield window, problem.noise.sigma
        else:
            yield window, problem.relative_noise(0, window) * np.float32(problem.noise.sigma)
