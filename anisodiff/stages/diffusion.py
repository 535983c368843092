"""The stage that runs a method's steps."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from anisodiff.core import streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.problem import Problem
from anisodiff.methods.method import Parameters
from anisodiff.methods.request import Compute
from anisodiff.solver.gradient_rms import whole_gradient
from anisodiff.solver.loop import Flow
from anisodiff.solver.memory import Needs, Slabs, needs_of_steps, plan_slabs
from anisodiff.stages.stage import Stage


@dataclass(frozen=True)
class Diffusion(Stage):
    """Between its passes, the image stays multiplied by the problem's scale.

    Attributes:
        progress: Told the steps done since its last call, which may be a fraction.
        snapshots: Where to copy the image after some of the steps, on the problem's axes.
        steps: Those of this pass. None stands for all.
        gradient: The whole image's, for a slab of a method that depends on it.
    """

    parameters: Parameters
    compute: Compute
    progress: Callable[[float], object] = lambda _: None
    snapshots: Mapping[int, FloatArray] = field(default_factory=dict)
    steps: range | None = None
    gradient: float | None = None

    def needs(self, problem: Problem) -> Needs:
        return needs_of_steps(problem, self.parameters.scheme(), self.compute)

    def plan(self, problem: Problem, compute: Compute, held: int) -> Slabs:
        return plan_slabs(problem, self.parameters, compute, held)

    def passes(self, problem: Problem, slabs: Slabs, out: Problem) -> Iterator[Stage]:
        steps = range(self.parameters.iterations)
        for done in steps[:: slabs.steps]:
            state = out.channels[0] if done else None
            gradient = whole_gradient(problem, self.parameters, self.compute, slabs, state)
            yield replace(self, steps=steps[done : done + slabs.steps], gradient=gradient)

    def __call__(self, problem: Problem) -> Problem:
        steps = range(self.parameters.iterations) if self.steps is None else self.steps
        start, state = (problem.unfiltered, problem.channels[0]) if steps.start else (problem, None)
        flow = Flow(start, self.parameters, self.compute, state=state, steps=steps.start)
        if flow.gradient_rms is not None:
            flow.gradient_rms.whole = self.gradient
        place = problem.place
        for _ in steps:
            flow.advance()
            if flow.steps in self.snapshots:
                snapshot = self.snapshots[flow.steps][problem.volume, place.own]
                _unscale(flow.voxels[place.own_in_slab], problem, snapshot)
            self.progress((place.own.stop - place.own.start) / place.depth)
        if steps.stop == self.parameters.iterations:
            _unscale(flow.voxels, problem, flow.voxels)
        return replace(problem, channels=flow.voxels[None])


def stepped(
    problem: Problem, parameters: Parameters, compute: Compute
) -> Callable[[int], FloatArray]:
    """Diffusion as the tuner tries it: each call goes on from the last."""
    flow = Flow(problem, parameters, compute)

    def after(steps: int) -> FloatArray:
        flow.advance_to(steps)
        return flow.voxels

    return after


def _unscale(voxels: FloatArray, problem: Problem, out: FloatArray) -> None:
    with np.errstate(over="ignore"):
        for box in streaming.parts(out):
            np.multiply(voxels[box], np.float32(1 / problem.scale), out=out[box])
