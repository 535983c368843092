"""The runner streams any stage that declares what it needs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from anisodiff.core.errors import ScanError
from anisodiff.core.noise_model import EVERYWHERE
from anisodiff.core.problem import make_problem
from anisodiff.methods import METHODS
from anisodiff.methods.request import Compute
from anisodiff.solver.memory import FIXED_BYTES, Needs
from anisodiff.stages.runner import run_stages
from anisodiff.stages.stage import Stage
from anisodiff.tuning.search import choose
from tests.support.core_support import planned


class Median(Stage):
    def __init__(self):
        self.depths = []

    def needs(self, problem):
        return Needs(halo=2, fields=2)

    def __call__(self, problem):
        self.depths.append(problem.channels.shape[1])
        return replace(problem, channels=ndimage.median_filter(problem.channels, (1, 5, 1, 3)))


class RemovedOverNoise(Stage):
    def needs(self, problem):
        return Needs(halo=0, fields=2)

    def __call__(self, problem):
        removed = problem.unfiltered.channels - problem.channels
        return replace(problem, channels=removed / problem.relative_noise(0, EVERYWHERE))


def series():
    rng = np.random.default_rng(0)
    problem = make_problem(rng.normal(size=(60, 12, 12, 2)).astype(np.float32))
    relative = rng.uniform(1, 2, (4, 3, 3, 2)).astype(np.float32)
    return replace(problem, noise=replace(problem.noise, relative=relative))


@pytest.mark.parametrize("spare", [None, 60_000, 100_000])
def test_slabs_give_what_the_whole_volume_gives(spare):
    problem, median = series(), Median()
    limit = spare and FIXED_BYTES + 2 * problem.channels.nbytes + spare
    result = run_stages(problem, [median, median, RemovedOverNoise()], Compute(max_memory=limit))
    twice = ndimage.median_filter(
        ndimage.median_filter(problem.channels, (1, 5, 1, 3)), (1, 5, 1, 3)
    )
    level = [problem.relative_noise(index, EVERYWHERE) for index in range(2)]
    np.testing.assert_array_equal(result.channels, (problem.channels - twice) / level)
    assert (max(median.depths) < 60) == bool(spare)


def test_a_stage_that_cannot_fit_is_refused_before_any_runs():
    class Greedy(Median):
        def needs(self, problem):
            return Needs(halo=2, fields=10_000)

    first = Median()
    with pytest.raises(ScanError, match="more than --max-memory"):
        run_stages(series(), [first, Greedy()], Compute(max_memory=FIXED_BYTES + 10**6))
    assert first.depths == []


def test_the_tuner_finds_the_best_width_of_another_librarys_blur():
    def blur(problem, parameters, _compute):
        image = problem.channels[0] * np.float32(problem.scale)
        return lambda steps: ndimage.gaussian_filter(image, (2 * parameters.dt * steps) ** 0.5)

    rng = np.random.default_rng(0)
    clean = ndimage.gaussian_filter(rng.normal(size=(48, 48, 48)), 3)
    clean *= 20 / clean.std()
    noisy = clean + rng.normal(0, 10, clean.shape)
    problem, *_ = planned("heat", noisy, noise=10, iterations=1)
    chosen, _ = choose(problem, METHODS["heat"](noise=10), denoiser=blur)

    def error(width):
        return np.mean((ndimage.gaussian_filter(noisy, width) - clean) ** 2)

    least = min(map(error, np.arange(0.5, 2.5, 0.1)))
    assert error((2 * chosen.dt * chosen.iterations) ** 0.5) < 1.05 * least
