"""The sizes that starting values are measured in."""

from anisodiff.core.problem import Problem
from anisodiff.methods.method import Scales


def scales_of(problem: Problem) -> Scales:
    spacing, noise = problem.spacing, problem.noise
    low, high = problem.range
    # A clean scan still needs a threshold if it is to be filtered: one under all its edges.
    floor = 1e-3 * (high - low) or 1 / problem.scale
    return Scales(
        min(spacing), problem.correlation_length, floor if noise.negligible else noise.sigma
    )
