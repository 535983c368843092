"""Stand-ins for numbers and arrays. Computing with them writes down the instructions."""

import math
import struct
from collections.abc import Callable
from typing import Any

from anisodiff.backends.compiled.listing import call, define, emit
from anisodiff.backends.grid import LANES
from anisodiff.backends.pointwise import Symbolic

# A product and a sum may fuse. Nothing is reordered, so a result is the same in any lane or loop.
_FLAGS = "contract nnan ninf nsz"
# The type in an array, and how it becomes a 64-bit whole number.
_WHOLES = {"int64": ("i64", ""), "int16": ("i16", "sext"), "uint8": ("i8", "zext")}
# A polynomial for 2ᶠ with |f| ≤ ½, highest power first. It is within 10⁻⁷, and exact at 0.
_POWER_OF_TWO = (0.0013264735, 0.0096715175, 0.0555073377, 0.2402224201, 0.6931469776, 1.0)
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest whole number in a float32's last bits


def _vector(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


def _lanes(*values: Any) -> int:
    return max(getattr(value, "lanes", 1) for value in values)


def _pair(method: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """An operator and its reflection."""
    return method, lambda a, b: method(b, a)


class Symbol(Symbolic):
    __array_ufunc__ = None  # numpy's scalars then leave the operators to us
    element = ""

    def __init__(self, name: str, lanes: int = 1) -> None:
        self.name, self.lanes = name, lanes

    @property
    def kind(self) -> str:
        return _vector(self.element, self.lanes)

    def apply(self, function: str, *arguments: Any) -> Any:
        return _FUNCTIONS[function](*arguments)

    def __bool__(self) -> bool:
        raise TypeError("a kernel cannot branch on a value: use where or when")


class Truth(Symbol):
    element = "i1"

    def __and__(self, other: "Truth") -> "Truth":
        return Truth(define(f"and {self.kind} {self.name}, {other.name}"), self.lanes)

    def __or__(self, other: "Truth") -> "Truth":
        return Truth(define(f"or {self.kind} {self.name}, {other.name}"), self.lanes)

    def __invert__(self) -> "Truth":
        return Truth(define(f"xor i1 {self.name}, true"))


def _whole(instruction: str) -> Callable[[Any, Any], Any]:
    def operate(a: Any, b: Any) -> Any:
        if any(isinstance(each, Real | float) for each in (a, b)):
            return NotImplemented
        return Whole(define(f"{instruction} i64 {whole(a)}, {whole(b)}"), _lanes(a, b))

    return operate


def _order(relation: str) -> Callable[[Any, Any], Truth]:
    return lambda a, b: Truth(define(f"icmp {relation} i64 {whole(a)}, {whole(b)}"))


class Whole(Symbol):
    """A whole number. As an index with several lanes, it stands for so many places in a row."""

    kind = "i64"

    __add__, __radd__ = _pair(_whole("add nsw"))
    __sub__, __rsub__ = _pair(_whole("sub nsw"))
    __mul__, __rmul__ = _pair(_whole("mul nsw"))
    __floordiv__, __mod__ = _whole("udiv"), _whole("urem")  # of numbers that are not negative
    __lt__, __gt__ = _pair(_order("slt"))
    __le__, __ge__ = _pair(_order("sle"))
    differs = _order("ne")

    def __neg__(self) -> Any:
        return 0 - self

    def __abs__(self) -> Any:
        return _maximum(self, -self)


def whole(value: Any) -> str:
    return value.name if isinstance(value, Whole) else str(int(value))


def real(value: Any, lanes: int) -> str:
    """A number as an operand, repeated in each lane if need be."""
    if isinstance(value, Whole):
        value = Real(define(f"sitofp i64 {value.name} to float"))
    if not isinstance(value, Real):
        rounded = struct.unpack("f", struct.pack("f", float(value)))[0]
        value = Real("0x" + struct.pack(">d", rounded).hex())
    return str(value.name) if value.lanes == lanes else _repeated("float", value.name, lanes)


def _repeated(kind: str, name: str, lanes: int) -> str:
    if lanes == 1:
        return name
    one = define(f"insertelement <1 x {kind}> undef, {kind} {name}, i32 0")
    both = f"<1 x {kind}> {one}, <1 x {kind}> undef"
    return define(f"shufflevector {both}, <{lanes} x i32> zeroinitializer")


def _binary(instruction: str, a: Any, b: Any, relation: str = "") -> "Real":
    lanes = _lanes(a, b)
    operands = f"{_vector('float', lanes)} {real(a, lanes)}, {real(b, lanes)}"
    return Real(define(f"{instruction} {_FLAGS} {relation} {operands}"), lanes)


def _builtin(function: str, *values: Any) -> "Real":
    lanes = _lanes(*values)
    kind, suffix = _vector("float", lanes), "f32" if lanes == 1 else f"v{lanes}f32"
    operands = [(kind, real(value, lanes)) for value in values]
    return Real(define(f"call {_FLAGS} {call(kind, f'{function}.{suffix}', *operands)}"), lanes)


def _less(a: Any, b: Any) -> Truth:
    result = _binary("fcmp", a, b, "olt")
    return Truth(result.name, result.lanes)


class Real(Symbol):
    """A float32 in each lane."""

    element = "float"

    __add__, __radd__ = _pair(lambda a, b: _binary("fadd", a, b))
    __sub__, __rsub__ = _pair(lambda a, b: _binary("fsub", a, b))
    __mul__, __rmul__ = _pair(lambda a, b: _binary("fmul", a, b))
    __truediv__, __rtruediv__ = _pair(lambda a, b: _binary("fdiv", a, b))
    __lt__, __gt__ = _pair(_less)

    def __neg__(self) -> "Real":
        return Real(define(f"fneg {_FLAGS} {self.kind} {self.name}"), self.lanes)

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


def _where(condition: Truth, a: Any, b: Any) -> Symbol:
    if all(isinstance(each, Whole | int) for each in (a, b)):
        return Whole(define(f"select i1 {condition.name}, i64 {whole(a)}, i64 {whole(b)}"))
    lanes = _lanes(condition, a, b)
    a, b = (f"{_vector('float', lanes)} {real(each, lanes)}" for each in (a, b))
    return Real(define(f"select {_FLAGS} {condition.kind} {condition.name}, {a}, {b}"), lanes)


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
    kind = _vector("i32", x.lanes)
    n, bits = (define(f"bitcast {x.kind} {real(v, x.lanes)} to {kind}") for v in (rounded, series))
    n = define(f"shl {kind} {n}, {_repeated('i32', '23', x.lanes)}")
    total = define(f"add {kind} {bits}, {n}")
    return Real(define(f"bitcast {kind} {total} to {x.kind}"), x.lanes)


_FUNCTIONS: dict[str, Callable[..., Symbol]] = {
    "sqrt": lambda x: _builtin("sqrt", x),
    "decay": _decay,
    "quotient": _Quotient,
    "maximum": _maximum,
    "minimum": _minimum,
    "where": _where,
}


class Memory:
    """A contiguous array, by flat index. No index is checked."""

    def __init__(self, name: str, dtype: str) -> None:
        self.name = name
        self._element, self._widening = ("float", "") if dtype == "float32" else _WHOLES[dtype]

    def _address(self, index: Any) -> str:
        return define(f"getelementptr {self._element}, ptr {self.name}, i64 {whole(index)}")

    def __getitem__(self, index: Any) -> Any:
        kind = _vector(self._element, _lanes(index))
        name = define(f"load {kind}, ptr {self._address(index)}, align 1")
        if self._element == "float":
            return Real(name, _lanes(index))
        return Whole(define(f"{self._widening} {kind} {name} to i64") if self._widening else name)

    def __setitem__(self, index: Any, value: Any) -> None:
        kind = _vector(self._element, _lanes(index))
        name = real(value, _lanes(index)) if self._element == "float" else whole(value)
        if self._widening:
            name = define(f"trunc i64 {name} to {kind}")
        emit(f"store {kind} {name}, ptr {self._address(index)}, align 1")

    def prefetch(self, index: Any) -> None:
        """Start fetching the cache lines of an index. Any index is safe."""
        hints = ("i32", "0"), ("i32", "3"), ("i32", "1")
        for line in range(0, _lanes(index), LANES):
            emit(
                "call " + call("void", "prefetch.p0", ("ptr", self._address(index + line)), *hints)
            )
