"""What kernels are written in, against Python and numpy."""

import platform

import numpy as np
import pytest

from anisodiff.backends.compiled import machine_code
from anisodiff.backends.compiled.compiler import Fixed, run
from anisodiff.backends.compiled.control import Variable, as_long_as, count, vectors, when
from anisodiff.backends.pointwise import decay, maximum, minimum, sqrt, where


def _apply(formula, size, lanes, x, out):
    for i in vectors(0, size, lanes):
        out[i] = formula(x[i])


def applied(formula, x, lanes=16):
    x = np.asarray(x, np.float32)
    out = np.full(len(x) + 16, -7, np.float32)
    run(_apply, formula, len(x), Fixed(lanes), x, out)
    assert (out[len(x) :] == -7).all()
    return out[: len(x)]


def _everything(x):
    clipped = minimum(maximum(x, -2.0), np.float32(3))
    return where(x < 0.5, sqrt(abs(x)) / (2.0 - x), 1.0 / clipped - 3 * -x * x + decay(abs(x)))


def test_a_formula_gives_what_numpy_does_and_the_same_in_any_lanes():
    x = np.random.default_rng(0).uniform(-5, 5, 64 * 3 + 48).astype(np.float32)
    first, *others = (applied(_everything, x, lanes) for lanes in (8, 16, 64))
    np.testing.assert_allclose(first, _everything(x), rtol=1e-6)
    assert all(other.tobytes() == first.tobytes() for other in others)


def test_decay_is_the_exponential_to_rounding():
    x = np.linspace(0, 80, 2**16, dtype=np.float32)
    errors = applied(decay, x) / np.exp(-x.astype(float)) - 1
    assert (abs(errors) < 3e-7 + 6e-8 * x).all()
    assert errors[0] == 0
    assert 0 < applied(decay, [3e38] * 16)[0] < 1e-34


def _collatz_lengths(size, starts, skipped, out):
    for i in count(0, size):
        n, length = Variable(abs(starts[i])), Variable(0)
        with as_long_as(lambda n=n: n.value > 1):
            n.value = where(n.value % 2 != 0, 3 * n.value + 1, n.value // 2)
            length.value += 1
        with when(~(skipped[i] > 0)):
            out[i] = length.value


def test_loops_and_branches_on_whole_numbers():
    starts, out = np.int16([1, -6, 27, 9]), np.full(4, -1, np.int16)
    run(_collatz_lengths, 4, starts, np.uint8([0, 0, 0, 200]), out)
    assert out.tolist() == [0, 8, 111, -1]


def test_a_formula_that_branches_on_a_value_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        applied(lambda x: x if x > 0.0 else -x, np.ones(16))


def _halved(x):
    return 0.5 * x


def test_numbers_are_arguments_and_need_no_new_kernel():
    applied(_halved, np.ones(16))
    known = machine_code.address.cache_info().currsize
    assert applied(_halved, np.full(48, 3)).tolist() == [1.5] * 48
    assert machine_code.address.cache_info().currsize == known


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 has the control word")
def test_denormals_are_flushed_within_a_kernel_only():
    tiny = np.full(16, 2.0**-126, np.float32)
    assert applied(_halved, tiny).max() == 0
    with np.errstate(under="ignore"):
        assert _halved(tiny).max() == 2.0**-127
