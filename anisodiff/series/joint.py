"""A series as one image: each principal component is filtered as its own signal deserves.

The volumes share their anatomy, so nearly all of it lands in a few components, while the noise is
spread evenly over all. Those few are filtered gently, and the rest can be smoothed far more.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.problem import Problem, measured
from anisodiff.methods.method import Parameters
from anisodiff.methods.request import Request
from anisodiff.series.basis import find_basis
from anisodiff.series.guidance import blur, shared_detail
from anisodiff.series.recovery import recover, working_bytes
from anisodiff.series.removed import Removed
from anisodiff.solver.memory import reserve_for_series
from anisodiff.stages.chain import filtered
from anisodiff.stages.finish import finish
from anisodiff.tuning.check import Check
from anisodiff.tuning.scales import scales_of
from anisodiff.tuning.search import choose, choose_unchecked

_FAINTEST = 0.03  # a component with less signal, over the noise's variance, shows no edges
_ALIKE = 3.0  # components whose signals lie within this factor share their parameters
_ALONE = 4  # but so many of the first have their own
_DETAIL = 1.5  # what the first component lends to the others, in correlation lengths
_BLUR = 3.0  # of the components with no edges, in correlation lengths
_TRIALS = 10  # in each search, of which there are several


class Joint:
    """The components of a problem. Each goes through the stages that a volume would."""

    def __init__(self, problem: Problem, request: Request, held: int = 0) -> None:
        """`held` is the memory that the caller takes besides."""
        self._problem, self._request = problem, request
        self._held = reserve_for_series(problem, request, working_bytes(problem), held)
        self._basis = find_basis(problem)
        self._out = scratch.empty_like(problem.restored(problem.channels))
        # The components are kept in the result's memory.
        self._components = problem.arranged(self._out)[: len(problem.varying)]
        for plane in streaming.releasing(range(problem.channels.shape[1])):
            self._components[:, plane] = self._basis.components(problem, plane)
        self._template = self._shared()

    @property
    def count(self) -> int:
        return len(self._components)

    def choose(self) -> tuple[Parameters, Check | None]:
        """For the first component. Only to it do the caller's numbers apply."""
        return choose(self._part(0), self._request, _TRIALS)

    def filtered(self, first: Parameters, progress: Callable[[float], object]) -> FloatArray:
        """The result on the caller's axes, only once. `progress` is told the components done."""
        problem, basis = self._problem, self._basis
        self._filter(0, first, progress)
        signal, tuned_for = basis.signal / self._request.strength**2, math.inf
        length = scales_of(self._template).correlation_length
        for index in streaming.releasing(range(1, self.count)):
            if signal[index] < _FAINTEST:
                blur(self._part(index), _BLUR * min(self._request.strength, 2) * length)
                progress(1)
                continue
            detail = shared_detail(self._part(index), self._components[0], _DETAIL * length)
            self._components[index] -= detail
            if index < _ALONE or signal[index] * _ALIKE < tuned_for:
                parameters = choose_unchecked(self._part(index), _left_open(self._request), _TRIALS)
                tuned_for = signal[index]
            self._filter(index, parameters, progress)
            self._components[index] += detail
            del detail
        out = problem.arranged(self._out)
        for plane in streaming.releasing(range(out.shape[1])):
            out[basis.volumes, plane] = basis.restored(self._components[:, plane])
        recover(Removed(problem, out, basis.volumes, basis.gains, self._template))
        finish(problem, out, volumes=basis.volumes)
        for index, volume in enumerate(out):
            if index not in basis.volumes:
                streaming.copy(problem.channels[index], volume)
        return self._out

    def _shared(self) -> Problem:
        """What all components have in common: the mask, and Gaussian noise with the scan's map."""
        problem, noise, basis = self._problem, self._problem.noise, self._basis
        relative = noise.relative
        if relative is not None and relative.shape[3] > 1:
            maps = (relative[..., [v]] / g for v, g in zip(basis.volumes, basis.gains, strict=True))
            relative = np.asarray(sum(maps) / np.float32(len(basis.volumes)), np.float32)
        if relative is not None and np.allclose(relative, 1):
            relative = None
        spread = (1.0, 1.0) if relative is None else tuple(np.quantile(relative, [0.02, 0.98]))
        noise = replace(noise, model="gaussian", relative=relative, spread=spread, gains=(1.0,))
        mask = (
            None
            if problem.mask is None
            else streaming.reduced(np.logical_or, problem.mask, [0], False)
        )
        return replace(
            problem, channels=self._components[:1], mask=mask, noise=noise, shape=problem.shape[:3]
        )

    def _part(self, index: int) -> Problem:
        return measured(replace(self._template, channels=self._components[index : index + 1]))

    def _filter(
        self, index: int, parameters: Parameters, progress: Callable[[float], object]
    ) -> None:
        part, steps = self._part(index), parameters.iterations
        data, _ = filtered(
            part, parameters, self._request, lambda done: progress(done / steps), held=self._held
        )
        part.channels[...] = part.arranged(data)


def _left_open(request: Request) -> Request:
    names = {"iterations", "time", "dt", "follow_noise", *request.method().unknowns}
    cleared: dict[str, Any] = dict.fromkeys(names & request.values().keys())
    return replace(request, **cleared)
