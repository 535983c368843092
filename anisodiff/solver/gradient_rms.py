"""For a step that depends on the whole image's gradient: measuring that slab by slab."""

import numpy as np

from anisodiff.core import streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.problem import Problem
from anisodiff.methods.method import Parameters
from anisodiff.methods.request import Compute
from anisodiff.methods.shared.gradient_rms import root_mean_square
from anisodiff.solver.loop import Flow
from anisodiff.solver.memory import Slabs


def whole_gradient(
    problem: Problem,
    parameters: Parameters,
    compute: Compute,
    slabs: Slabs,
    state: FloatArray | None,
) -> float | None:
    """That of `state`, or else of the input. None where no slab needs to be told."""
    if not (slabs.halo and parameters.scheme().uses_gradient_rms):
        return None
    sums = []
    for start in streaming.releasing(range(0, problem.channels.shape[1], slabs.planes)):
        loaded = slice(max(start - slabs.halo, 0), start + slabs.planes + slabs.halo)
        flow = Flow(problem, parameters, compute, loaded, None if state is None else state[loaded])
        assert flow.gradient_rms is not None
        sums.append(
            flow.gradient_rms.plane_sums(flow.field)[start - loaded.start :][: slabs.planes]
        )
        del flow
    return root_mean_square(np.concatenate(sums))
