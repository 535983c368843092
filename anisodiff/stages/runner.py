"""Sending each volume through the stages: whole or, where that would not fit, in slabs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.problem import Problem
from anisodiff.methods.request import Compute
from anisodiff.solver.memory import Slabs
from anisodiff.stages.stage import Stage


def run_stages(
    problem: Problem, stages: Sequence[Stage], compute: Compute, held: int = 0
) -> Problem:
    """The problem with new channels, which lie in memory as the old ones do.

    `held` is the memory that the caller takes besides.
    """
    plans = [stage.plan(problem, compute, held) for stage in stages]
    channels = problem.arranged(scratch.empty_like(problem.as_given(problem.channels)))
    for index in range(len(channels)):
        source = _plane_by_plane(problem.channel(index))
        out = replace(source, channels=channels[index : index + 1], scan=source.unfiltered.channels)
        for stage, slabs in zip(stages, plans, strict=True):
            for each in stage.passes(source, slabs, out):
                _stream(each, source, slabs, out)
                source = out
    return replace(problem, channels=channels, scan=problem.unfiltered.channels)


def _stream(stage: Stage, source: Problem, slabs: Slabs, out: Problem) -> None:
    """One pass. `out` may be the `source` itself."""
    volume = out.channels[0]
    # A slab's last planes wait here while the next slabs still need them as they were.
    waiting = volume[:0].copy()
    for start in streaming.releasing(range(0, len(volume), slabs.planes)):
        stop = min(start + slabs.planes, len(volume))
        slab = source.slab(slice(start, stop), slabs.halo)
        result = stage(slab).channels[0, slab.place.own_in_slab]
        streaming.copy(waiting, volume[start - len(waiting) : start])
        kept = len(result) - (slabs.halo if stop < len(volume) else 0)
        streaming.copy(result[:kept], volume[start : start + kept])
        waiting = result[kept:].copy()
        del result


def _plane_by_plane(problem: Problem) -> Problem:
    """Slices that are kept apart may run across a file. Each slab would then touch all of it."""
    channel = problem.channels[0]
    if scratch.is_on_disk(channel) and len(channel) > 1 and np.argmax(channel.strides) > 0:
        mask, noise = problem.mask, problem.noise
        if noise.relative is not None:
            relative = problem.restored(_by_planes(problem.arranged(noise.relative)))
            noise = replace(noise, relative=relative)
        mask = None if mask is None else _by_planes(mask)
        return replace(problem, channels=_by_planes(problem.channels), mask=mask, noise=noise)
    return problem


def _by_planes(array: np.ndarray) -> np.ndarray:
    return streaming.copy(array, scratch.empty(array.shape, array.dtype))
