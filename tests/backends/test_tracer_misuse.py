"""Every operation on a traced value gives what numpy does, or raises."""

import itertools
import math
import operator

import numpy as np
import pytest

from anisodiff.backends.compiled import compiler
from anisodiff.backends.compiled.compiler import Fixed, run
from anisodiff.backends.compiled.control import Variable, count, vectors, when
from anisodiff.backends.compiled.memory import Span
from anisodiff.backends.compiled.symbols import Truth
from anisodiff.backends.grid import LANES, Grid
from anisodiff.backends.pointwise import decay, maximum, minimum, quotient, sqrt, where

X = np.float32([-3, -2, -1, -0.5, 0.5, 1, 2, 3] * 2)
N = -7
COMPARISONS = [getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")]
ARITHMETIC = [
    operator.add,
    operator.sub,
    operator.mul,
    operator.truediv,
    maximum,
    minimum,
    quotient,
]
LOGIC = [operator.and_, operator.or_, operator.xor]
OTHERS = [
    *(operator.floordiv, operator.mod, operator.pow, operator.lshift, operator.rshift),
    *(operator.matmul, operator.contains, divmod, max, min, np.add, np.maximum, np.dot),
]

# Each makes an operand of an array, a place in it and a whole number: traced ones, or numpy's.
NUMBERS = {"vector": lambda x, i, n: x[i], "real": lambda x, i, n: x[6], "whole": lambda x, i, n: n}
TRUTHS = {"truths": lambda x, i, n: x[i] > 0, "truth": lambda x, i, n: n < 0}
NO_VALUES = {
    "array": lambda x, i, n: x,
    "span": lambda x, i, n: i,
    "variable": lambda x, i, n: Variable(n),
}
CONSTANTS = {repr(c): lambda x, i, n, c=c: c for c in (2, -3, 0.5, np.float32(2), np.int64(3))}
JUNK = {
    repr(c): lambda x, i, n, c=c: c
    for c in (None, "2", 1j, np.complex64(1), math.inf, math.nan, 1e39, 10**40)
}
TRACED = NUMBERS | TRUTHS | NO_VALUES
OPERANDS = TRACED | CONSTANTS | JUNK


def outcomes(function, cases):
    """By case, the values that one kernel computes. A case that raises is left out."""
    rows = {}

    def kernel(x, n, out):
        for i in vectors(0, LANES):
            for case in cases:
                try:
                    value = function(*(OPERANDS[name](x, i, n) for name in case))
                except TypeError:
                    continue
                if isinstance(value, Span):
                    assert function in (operator.add, operator.sub), case
                    continue
                assert hasattr(value, "lanes"), f"{case} gave the Python value {value!r}"
                rows[case] = len(rows)
                out[rows[case] * LANES + i] = (
                    where(value, 1, 0) if isinstance(value, Truth) else value
                )

    out = np.zeros((len(cases), LANES), np.float32)
    run(kernel, X, N, out)
    return {case: out[row] for case, row in rows.items()}


def assert_as_in_numpy(function, results):
    for case, result in results.items():
        assert not set(case) & {*NO_VALUES, *JUNK}, case
        operands = [np.asarray(OPERANDS[name](X, ..., N)) for name in case]
        expected = function(*(x if x.dtype == bool else x.astype(float) for x in operands))
        np.testing.assert_allclose(result, expected + np.zeros(LANES), 1e-6, err_msg=str(case))


@pytest.mark.parametrize("function", [*COMPARISONS, *ARITHMETIC, *LOGIC, *OTHERS])
def test_an_operation_on_any_two_things_is_right_or_raises(function):
    pairs = [pair for pair in itertools.product(OPERANDS, repeat=2) if set(pair) & set(TRACED)]
    # A string formats or searches with any object.
    results = outcomes(function, [pair for pair in pairs if pair[0] != "'2'"])
    assert_as_in_numpy(function, results)
    if function in COMPARISONS + ARITHMETIC:
        assert set(results) >= {pair for pair in pairs if set(pair) <= {*NUMBERS, *CONSTANTS}}
    if function in (*LOGIC, operator.eq, operator.ne):
        assert set(results) >= set(itertools.product(TRUTHS, repeat=2))
    if function is operator.pow:
        assert set(results) >= set(itertools.product(NUMBERS, ("2", "-3")))
    if function in (operator.floordiv, operator.mod):
        assert ("whole", "2") in results


@pytest.mark.parametrize(
    ("function", "takes"),
    [
        (operator.neg, NUMBERS),
        (abs, NUMBERS),
        (lambda x: sqrt(abs(x)), NUMBERS),
        (lambda x: decay(abs(x)), NUMBERS),
        (operator.invert, TRUTHS),
        *((f, ()) for f in (bool, int, float, round, hash, len, list, operator.pos, operator.not_)),
        *((f, ()) for f in (math.sqrt, math.floor, np.sqrt, np.sum, np.asarray, np.float32, range)),
    ],
)
def test_an_operation_on_any_one_thing_is_right_or_raises(function, takes):
    results = outcomes(function, [(name,) for name in TRACED])
    assert_as_in_numpy(function, results)
    assert set(results) == {(name,) for name in takes}


def test_where_takes_a_comparison_and_any_two_numbers():
    values = (*NUMBERS, "2", "0.5")
    results = outcomes(where, list(itertools.product(TRACED.keys() - NO_VALUES, values, values)))
    assert_as_in_numpy(where, results)
    assert set(results) == set(itertools.product(TRUTHS, values, values))


def _branch(condition):
    with when(condition):
        pass


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x, whole, i: x[1.5],
        lambda x, whole, i: x[x[0]],
        lambda x, whole, i: x[x[0] > 0],
        lambda x, whole, i: x[1:3],
        lambda x, whole, i: x[0, 1],
        lambda x, whole, i: x[i + i],
        lambda x, whole, i: x[i + 0.5],
        lambda x, whole, i: whole[i],
        lambda x, whole, i: x[i] + x[Span(0, 8)],
        lambda x, whole, i: operator.setitem(x, 0, x[i]),
        lambda x, whole, i: operator.setitem(x, i, i),
        lambda x, whole, i: operator.setitem(x, i, x[i] > 0),
        lambda x, whole, i: operator.setitem(whole, 0, 1.5),
        lambda x, whole, i: operator.setitem(whole, 0, x[0]),
        lambda x, whole, i: setattr(Variable(0), "value", 0.5),
        lambda x, whole, i: setattr(Variable(0.0), "value", x[i]),
        lambda x, whole, i: Variable(x[0] > 0),
        lambda x, whole, i: whole[0] % 0,
        lambda x, whole, i: _branch(x[i] > 0),
        lambda x, whole, i: _branch(whole[0]),
        lambda x, whole, i: _branch(True),
        lambda x, whole, i: list(count(0, 2.5)),
        lambda x, whole, i: list(count(5, 0, -1)),
    ],
)
def test_a_misused_index_store_variable_or_loop_raises(misuse):
    with pytest.raises(TypeError):
        run(lambda x, whole: misuse(x, whole, Span(0, LANES)), X.copy(), np.arange(LANES))


def _leaves_its_loop(out):
    for i in count(0, 4):
        out[i] = 1.0
        break


def _leaks_from_a_branch(out):
    with when(out[0] > 0):
        value = out[1]
    out[2] = value


@pytest.mark.parametrize("kernel", [_leaves_its_loop, _leaks_from_a_branch])
def test_a_broken_loop_or_branch_does_not_compile(kernel):
    with pytest.raises(RuntimeError):
        run(kernel, X.copy())


def _copy(source, at, out, to, lanes):
    out[Span(to, lanes)] = source[Span(at, lanes)]


@pytest.mark.parametrize(
    "array",
    [
        *(X[::2], X[::-1], X.reshape(4, 4).T, X.reshape(4, 4)[:, :2], np.broadcast_to(X[0], 16)),
        *(X.astype(kind) for kind in (float, np.float16, X.dtype.newbyteorder(), np.int32, bool)),
        X.tolist(),
    ],
)
def test_a_strided_or_wrongly_typed_array_is_refused(array):
    with pytest.raises(TypeError):
        run(_copy, array, 0, X.copy(), 0, Fixed(1))


def test_a_read_only_array_is_read_and_never_written():
    locked, out = X.copy(), X.copy()
    locked.flags.writeable = False
    run(_copy, locked, 1, out, 0, Fixed(1))
    assert out[0] == X[1]
    with pytest.raises(TypeError, match="read-only"):
        run(_copy, out, 2, locked, 0, Fixed(1))


@pytest.mark.parametrize("lanes", [1, 8, 64])
def test_the_bounds_check_catches_each_index_out_of_range_and_no_other(lanes):
    assert compiler.CHECKS_BOUNDS
    memory = np.zeros(300, np.float32)
    source, out, last = np.ones(100, np.float32), memory[100:200], 100 - lanes
    for wrong in (-1, last + 1, 2**40, -(2**40), 2**63 - 1):
        with pytest.raises(IndexError, match="_copy went outside its array 0"):
            run(_copy, source, wrong, out, 0, Fixed(lanes))
        with pytest.raises(IndexError, match="_copy went outside its array 1"):
            run(_copy, source, 0, out, wrong, Fixed(lanes))
    assert not memory.any()
    run(_copy, source, 0, out, last, Fixed(lanes))
    run(_copy, source, last, out, 0, Fixed(lanes))
    assert out[0] == out[-1] == 1


def test_the_slack_of_a_field_may_be_read_and_not_written():
    field = Grid((1, 1, 12), (1.0,)).new()
    for furthest, step in ((-LANES, -1), (field.size + LANES - 1, 1)):
        run(_copy, field, furthest, X.copy(), 0, Fixed(1))
        with pytest.raises(IndexError):
            run(_copy, field, furthest + step, X.copy(), 0, Fixed(1))
        with pytest.raises(IndexError):
            run(_copy, X, 0, field, furthest, Fixed(1))


def test_the_bounds_check_catches_an_output_that_overlaps_an_input():
    memory = X.copy()
    with pytest.raises(ValueError, match="overlaps"):
        run(_copy, memory[:9], 0, memory[8:], 0, Fixed(1))
