"""The compiled kernels against the numpy reference, across threads, and within their memory."""

import math
from functools import partial

import numpy as np
import pytest
from core_support import SPACING, VARIANTS, assert_close, blobs, every_variant, for_each, stepped

from anisodiff.backends import BACKENDS, Grid
from anisodiff.backends.compiled import compiler, smoothing
from anisodiff.backends.compiled import operators as compiled
from anisodiff.backends.grid import LANES
from anisodiff.methods.shared.diffusivities import DIFFUSIVITIES


def assert_backends_agree(name, image, **options):
    a, b = (stepped(name, image, SPACING[: image.ndim], backend=x, **options) for x in BACKENDS)
    assert_close(a, b, 0.05)
    return a


@every_variant
@pytest.mark.parametrize("shape", [(70,), (23, 28), (11, 13, 12)], ids=["1D", "2D", "3D"])
@pytest.mark.slow
def test_every_model_agrees(name, options, shape):
    result = assert_backends_agree(name, blobs(shape), **options)
    # A signal has no direction along its edges for ced to follow.
    assert np.abs(result - blobs(shape)).mean() > (0 if (name, len(shape)) == ("ced", 1) else 0.5)


@pytest.mark.parametrize("diffusivity", DIFFUSIVITIES)
def test_every_diffusivity_agrees(diffusivity):
    for shape in [(70,), (23, 28), (11, 13, 12)]:
        assert_backends_agree("pm", blobs(shape), scheme="neighbour", diffusivity=diffusivity)


@every_variant
@pytest.mark.parametrize("slicewise", [False, True], ids=["3D", "2D"])
@pytest.mark.slow
def test_any_number_of_threads_gives_the_same_bytes(name, options, slicewise, monkeypatch):
    monkeypatch.setattr(compiler, "CHECKS_BOUNDS", False)  # the bytes of the code that users run
    image = blobs((53, 47, 61))
    assert math.prod(Grid(image.shape, SPACING).padded_shape) >= 3 * compiled.VALUES_PER_THREAD
    options = options | {"iterations": 3, "slicewise": slicewise}
    alone, *shared = (stepped(name, image, SPACING, threads=n, **options) for n in (1, 2, 3))
    assert all(result.tobytes() == alone.tobytes() for result in shared)


@every_variant
@pytest.mark.parametrize("shape", [(9, 14, 12), (45, 28), (5000,)], ids=["3D", "2D", "1D"])
def test_threads_may_meet_at_any_row(name, options, shape, monkeypatch):
    monkeypatch.setattr(compiled, "VALUES_PER_THREAD", 1)
    monkeypatch.setattr(compiled, "LEAST_VALUES", 1)
    alone, shared = (stepped(name, blobs(shape), threads=n, **options) for n in (1, 7))
    assert alone.tobytes() == shared.tobytes()


@for_each([variant for variant in VARIANTS if not variant[1] or "blur" in variant[1]])
def test_several_threads_agree_with_the_reference(name, options):
    assert_backends_agree(name, blobs((44, 44, 50)), threads=2, iterations=2, **options)


class Fences:
    """Allocates as the backend does, between long runs of one value."""

    LENGTH = 4096

    def __init__(self, value):
        self.value, self.fences = np.float32(value), []

    def between(self, size, slack=0):
        memory = np.full(size + 2 * (self.LENGTH + slack), self.value)
        memory[self.LENGTH : -self.LENGTH] = 0
        self.fences += [memory[: self.LENGTH], memory[-self.LENGTH :]]
        return memory[self.LENGTH + slack :][:size]

    def new(self, grid):
        self.fields.append(self.between(math.prod(grid.padded_shape), LANES))
        return self.fields[-1].reshape(grid.padded_shape)

    def fields_after(self, monkeypatch, run):
        self.fields = []
        monkeypatch.setattr(Grid, "new", lambda grid: self.new(grid))
        for module in (compiled, smoothing):
            monkeypatch.setattr(module, "buffer", self.between)
        run()
        assert (np.concatenate(self.fences) == self.value).all()
        return np.concatenate(self.fields)


SMALL_SHAPES = [(2,), (12,), (13,), (2, 2), (3, 12), (2, 2, 2), (3, 2, 12), (2, 3, 29)]


def small_run(name, options, shape):
    wide = {"sigma": max(shape)} if name in ("catte", "eed", "krissian") else {}
    return stepped(name, blobs(shape), iterations=2, threads=1, **options, **wide)


@every_variant
def test_the_smallest_images_pass_the_bounds_checks(name, options, monkeypatch):
    assert compiler.CHECKS_BOUNDS
    checked = [small_run(name, options, shape) for shape in SMALL_SHAPES]
    monkeypatch.setattr(compiler, "CHECKS_BOUNDS", False)
    for shape, result in zip(SMALL_SHAPES, checked, strict=True):
        assert_close(result, small_run(name, options, shape))


@every_variant
def test_no_kernel_writes_or_uses_what_lies_outside_its_fields(name, options, monkeypatch):
    """Rims and padding are compared too. Twelve columns leave a row with no padding."""
    monkeypatch.setattr(compiler, "CHECKS_BOUNDS", False)  # the fences test the code that users run
    for shape in SMALL_SHAPES:
        run = partial(small_run, name, options, shape)
        a, b = (Fences(value).fields_after(monkeypatch, run) for value in (-7e5, 3e5))
        np.testing.assert_array_equal(a, b)
