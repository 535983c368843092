"""Stand-ins for numbers. Computing with them writes down the instructions.

The set of operations is closed. Each one here means what it means in numpy, and any other raises a
TypeError while the kernel is traced: none falls back on Python's meaning for an object.
"""

import math
import struct
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from anisodiff.backends.compiled.listing import call, define
from anisodiff.backends.pointwise import Symbolic

# A product and a sum may fuse. Nothing is reordered, so a result is the same in any lane or loop.
_FLAGS = "contract nnan ninf nsz"
_LARGEST_REAL = float(np.finfo(np.float32).max)
_HIGHEST_POWER = 32  # each factor is one instruction
# A polynomial for 2ᶠ with |f| ≤ ½, highest power first. It is within 10⁻⁷, and exact at 0.
_POWER_OF_TWO = (0.0013264735, 0.0096715175, 0.0555073377, 0.2402224201, 0.6931469776, 1.0)
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest whole number in a float32's last bits

Operator = Callable[..., Any]
_Constant = int | float | np.integer | np.floating


def vector(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


def lanes_of(*values: Any) -> int:
    return max(getattr(value, "lanes", 1) for value in values)


def is_whole(*values: Any) -> bool:
    return all(isinstance(value, Whole | int | np.integer) for value in values)


class Traced:
    """Refuses what Python and numpy would otherwise do with any object."""

    __array_ufunc__ = None  # numpy's scalars then leave the operators to us

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(f"a kernel's {type(self).__name__} lacks this operation")

    __eq__: Operator = _refuse
    __ne__: Operator = _refuse
    __iter__ = __array__ = _refuse

    def __bool__(self) -> bool:
        raise TypeError("a kernel cannot branch on a value: use where or when")


class Symbol(Traced, Symbolic):
    def __init__(self, name: str, lanes: int = 1) -> None:
        self.name, self.lanes = name, lanes

    def apply(self, function: str, *arguments: Any) -> Any:
        return _FUNCTIONS[function](*arguments)


def truth(value: Any, lanes: int = 1) -> str:
    """A comparison's result as an operand."""
    if not isinstance(value, Truth):
        raise TypeError(f"expected a comparison of a kernel's values, not {type(value).__name__}")
    return _repeated("i1", value, lanes)


def whole(value: Any) -> str:
    """A whole number as an operand."""
    if isinstance(value, Whole):
        return value.name
    if not (is_whole(value) and -(2**63) <= value < 2**63):
        raise TypeError(f"expected a whole number of 64 bits, not {value!r}")
    return str(int(value))


def real(value: Any, lanes: int) -> str:
    """A number as an operand."""
    if isinstance(value, Whole):
        value = Real(define(f"sitofp i64 {value.name} to float"))
    elif not isinstance(value, Real):
        if not (isinstance(value, _Constant) and abs(float(value)) <= _LARGEST_REAL):
            raise TypeError(f"expected a finite float32, not {value!r}")
        value = Real("0x" + struct.pack(">d", np.float32(value)).hex())
    return _repeated("float", value, lanes)


def _repeated(kind: str, value: Symbol, lanes: int) -> str:
    if value.lanes == lanes:
        return value.name
    if value.lanes > 1:
        raise TypeError(f"a value in {value.lanes} lanes does not fit {lanes}")
    one = define(f"insertelement <1 x {kind}> undef, {kind} {value.name}, i32 0")
    both = f"<1 x {kind}> {one}, <1 x {kind}> undef"
    return define(f"shufflevector {both}, <{lanes} x i32> zeroinitializer")


def _logic(instruction: str) -> Operator:
    def operate(a: Any, b: Any) -> "Truth":
        lanes = lanes_of(a, b)
        operands = f"{vector('i1', lanes)} {truth(a, lanes)}, {truth(b, lanes)}"
        return Truth(define(f"{instruction} {operands}"), lanes)

    return operate


class Truth(Symbol):
    """The result of a comparison, in each lane."""

    __and__, __or__, __xor__ = _logic("and"), _logic("or"), _logic("xor")
    __eq__, __ne__ = _logic("icmp eq"), _logic("icmp ne")

    def __invert__(self) -> Any:
        return self ^ Truth("true")


def _binary(on_wholes: str | None, on_reals: str, a: Any, b: Any) -> Any:
    """Two whole numbers take the first instruction, if there is one."""
    if isinstance(b, Traced) and not isinstance(b, Symbol):
        return NotImplemented  # a `Span` adds itself, and all else is refused
    is_comparison = on_reals.startswith("fcmp")
    if on_wholes and is_whole(a, b):
        name = define(f"{on_wholes} i64 {whole(a)}, {whole(b)}")
        return Truth(name) if is_comparison else Whole(name)
    lanes, (instruction, _, relation) = lanes_of(a, b), on_reals.partition(" ")
    operands = f"{vector('float', lanes)} {real(a, lanes)}, {real(b, lanes)}"
    name = define(f"{instruction} {_FLAGS} {relation} {operands}")
    return Truth(name, lanes) if is_comparison else Real(name, lanes)


def _pair(on_wholes: str | None, on_reals: str) -> tuple[Operator, Operator]:
    """An operator and its reflection."""
    operate = partial(_binary, on_wholes, on_reals)
    return lambda a, b: operate(a, b), lambda a, b: operate(b, a)


def _builtin(function: str, *values: Any) -> "Real":
    lanes = lanes_of(*values)
    kind, suffix = vector("float", lanes), "f32" if lanes == 1 else f"v{lanes}f32"
    operands = [(kind, real(value, lanes)) for value in values]
    return Real(define(f"call {_FLAGS} {call(kind, f'{function}.{suffix}', *operands)}"), lanes)


class _Number(Symbol):
    __add__, __radd__ = _pair("add nsw", "fadd")
    __sub__, __rsub__ = _pair("sub nsw", "fsub")
    __mul__, __rmul__ = _pair("mul nsw", "fmul")
    __truediv__, __rtruediv__ = _pair(None, "fdiv")
    __lt__, __gt__ = _pair("icmp slt", "fcmp olt")
    __le__, __ge__ = _pair("icmp sle", "fcmp ole")
    __eq__, __ne__ = _pair("icmp eq", "fcmp oeq")[0], _pair("icmp ne", "fcmp une")[0]

    def __pow__(self, exponent: Any) -> Any:
        if not (isinstance(exponent, int | np.integer) and abs(int(exponent)) <= _HIGHEST_POWER):
            raise TypeError("a kernel's exponent must be a small whole constant: see sqrt, decay")
        power = math.prod([self] * abs(int(exponent)))
        return power if exponent >= 0 else 1.0 / power


class Whole(_Number):
    """A whole number of 64 bits, in one lane."""

    def __neg__(self) -> Any:
        return 0 - self

    def __abs__(self) -> Any:
        return _maximum(self, -self)

    def __mod__(self, divisor: Any) -> Any:
        if not (isinstance(divisor, int) and divisor > 0):
            raise TypeError("a kernel takes // and % by a positive constant only")
        rest = Whole(define(f"srem i64 {self.name}, {whole(divisor)}"))
        return _where(rest < 0, rest + divisor, rest)

    def __floordiv__(self, divisor: Any) -> Any:
        return Whole(define(f"sdiv i64 {whole(self - self % divisor)}, {whole(divisor)}"))


class Real(_Number):
    """A float32 in each lane."""

    def __neg__(self) -> "Real":
        return Real(define(f"fneg {_FLAGS} {vector('float', self.lanes)} {self.name}"), self.lanes)

    def __abs__(self) -> "Real":
        return _builtin("fabs", self)


class _Quotient(Real):
    """One that stays a fraction in c/(b + a/d), so that this takes one division and not two."""

    def __init__(self, above: Real, below: Real) -> None:
        value = above / below
        super().__init__(value.name, value.lanes)
        self._above, self._below = above, below

    def __radd__(self, other: Any) -> Real:
        return _Quotient(self._above + other * self._below, self._below)

    def __rtruediv__(self, other: Any) -> Any:
        return other * self._below / self._above


def _where(condition: Any, a: Any, b: Any) -> Symbol:
    lanes = lanes_of(condition, a, b)
    chooser = f"{vector('i1', lanes)} {truth(condition, lanes)}"
    if lanes == 1 and is_whole(a, b):
        return Whole(define(f"select {chooser}, i64 {whole(a)}, i64 {whole(b)}"))
    a, b = (f"{vector('float', lanes)} {real(each, lanes)}" for each in (a, b))
    return Real(define(f"select {_FLAGS} {chooser}, {a}, {b}"), lanes)


def _maximum(a: Any, b: Any) -> Symbol:
    return _where(a > b, a, b)


def _minimum(a: Any, b: Any) -> Symbol:
    return _where(a < b, a, b)


def _decay(x: Real) -> Real:
    """exp(−x) as 2ⁿ·2ᶠ: a whole n is added to the exponent's bits of a polynomial in f."""
    exponent = _minimum(x, 80.0), -1 / math.log(2)
    rounded = _builtin("fmuladd", *exponent, _ROUNDER)
    f, series = _builtin("fmuladd", *exponent, _ROUNDER - rounded), _POWER_OF_TWO[0]
    for coefficient in _POWER_OF_TWO[1:]:
        series = series * f + coefficient
    floats, ints = vector("float", x.lanes), vector("i32", x.lanes)
    n, bits = (define(f"bitcast {floats} {real(v, x.lanes)} to {ints}") for v in (rounded, series))
    n = define(f"shl {ints} {n}, {_repeated('i32', Symbol('23'), x.lanes)}")
    total = define(f"add {ints} {bits}, {n}")
    return Real(define(f"bitcast {ints} {total} to {floats}"), x.lanes)


_FUNCTIONS: dict[str, Callable[..., Symbol]] = {
    "sqrt": partial(_builtin, "sqrt"),
    "decay": _decay,
    "quotient": _Quotient,
    "maximum": _maximum,
    "minimum": _minimum,
    "where": _where,
}
