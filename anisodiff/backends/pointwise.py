"""What a pointwise formula may call.

A formula is a plain function of values at one point, written once. The numpy backend calls it on
whole arrays; the compiled one calls it on symbols, which write down what is done with them.
So a formula may use arithmetic, float constants, tuples, these functions and
other formulas, but may not branch on a value: it uses `where`.

A symmetric tensor is the tuple of its components 00, 11, 22, 01, 02, 12. An image has three axes
here, and its derivatives are zero along the leading ones that it lacks.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any  # an array in the numpy backend, a symbol in the compiled one
Values: TypeAlias = tuple[Value, ...]
Vector: TypeAlias = Values
Tensor: TypeAlias = Values
Formula: TypeAlias = Callable[..., Any]

COMPONENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))

# A formula with its leading arguments given. A kernel is traced anew for each formula that it has
# not seen, so the same arguments must give the same object.
bound = cache(partial)


class Symbolic:
    """A value with its own versions of the functions below."""

    def apply(self, function: str, *arguments: Value) -> Value:
        raise NotImplementedError


def _or_symbolic(function: Formula) -> Formula:
    @wraps(function)
    def either(*arguments: Value) -> Value:
        for argument in arguments:
            if isinstance(argument, Symbolic):
                return argument.apply(function.__name__, *arguments)
        return function(*arguments)

    return either


@_or_symbolic
def sqrt(x: Value) -> Value:
    return np.sqrt(x)


@_or_symbolic
def decay(x: Value) -> Value:
    """exp(−x), for x ≥ 0."""
    return np.exp(-x)


@_or_symbolic
def quotient(a: Value, b: Value) -> Value:
    """a/b, for a positive b near 1. Compiled, 1/(1 + a/b) then takes a single division."""
    return a / b


@_or_symbolic
def maximum(a: Value, b: Value) -> Value:
    return np.maximum(a, b)


@_or_symbolic
def minimum(a: Value, b: Value) -> Value:
    return np.minimum(a, b)


@_or_symbolic
def where(condition: Value, a: Value, b: Value) -> Value:
    return np.asarray(np.where(condition, a, b), np.float32)
