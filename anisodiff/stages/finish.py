"""What follows the last stage: the scan's range, the noise floor, and the voxels outside a mask."""

import numpy as np

from anisodiff.core import streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.problem import Problem
from anisodiff.noise.rician import remove_bias

_CHUNK = 2**19  # voxels of the noise map at a time


def finish(problem: Problem, filtered: FloatArray, *, bounded: bool = True) -> None:
    """Turn the problem's filtered channels into the result, in place."""
    for index, volume in enumerate(filtered):
        channel = problem.channel(index)
        low, high = channel.bounds() if bounded else (-np.inf, np.inf)
        for box in streaming.parts(volume, channel.channels[0]):
            part = volume[box]
            if bounded:
                np.clip(part, _within(low, box), _within(high, box), out=part)
            _remove_floor(channel, volume, box)
            if channel.mask is not None:
                np.copyto(part, channel.channels[0][box], where=~channel.mask[0][box])


def _within(bound: FloatArray | float, box: streaming.Box) -> FloatArray | float:
    if not isinstance(bound, np.ndarray):
        return bound
    return bound[
        tuple(at if n > 1 else slice(None) for at, n in zip(box, bound.shape, strict=True))
    ]


def _remove_floor(problem: Problem, volume: FloatArray, box: streaming.Box) -> None:
    """Take a magnitude's bias out of a box of the filtered first channel, in place."""
    noise = problem.noise
    if noise.model != "rician" or noise.negligible:
        return
    if noise.relative is None:
        remove_bias(volume[box], noise.sigma, noise.coils)
        return
    planes, rows, columns = box
    depth = 1 + _CHUNK // volume[box][0].size
    for start in range(planes.start, planes.stop, depth):
        window = slice(start, min(start + depth, planes.stop)), rows, columns
        sigma = problem.relative_noise(0, window)
        sigma *= np.float32(noise.sigma)
        remove_bias(volume[window], sigma, noise.coils)
