"""The non-negative stencils, voxel by voxel. `backends.lattice` explains them."""

from functools import reduce
from operator import or_

from anisodiff.backends.compiled.control import Variable, as_long_as, count, when
from anisodiff.backends.compiled.memory import Memory
from anisodiff.backends.compiled.stencils import Fields, Index, gather, scatter
from anisodiff.backends.lattice import CLOSED, MAX_FLIPS, PAIRS, REACH, ROUNDING, SUPERBASE
from anisodiff.backends.pointwise import COMPONENTS, Tensor, Value, Values, maximum, where

Wholes = tuple[Index, ...]


def _product(d: Tensor, a: Wholes, b: Wholes) -> Value:
    return sum(
        component * (a[i] * b[j] if i == j else a[i] * b[j] + a[j] * b[i])
        for component, (i, j) in zip(d, COMPONENTS, strict=True)
    )


def _code(a: Wholes, b: Wholes, units: Wholes) -> Index:
    """That of the cross product, or −1 if it is too long."""
    z, y, x = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    is_long = maximum(maximum(abs(z), abs(y)), abs(x)) > REACH
    return where(is_long, -1, CLOSED + z * units[0] + y * units[1] + x * units[2])


def _flip(base: list[list[Variable]], worst: Index) -> None:
    for n, (first, _, *others) in enumerate(PAIRS):
        with when(worst == n):
            for axis, flipped in enumerate(base[first]):
                for other in others:
                    base[other][axis].value += flipped.value
                flipped.value = -flipped.value


def _decompose(d: Tensor, units: Wholes) -> tuple[Values, Wholes]:
    """Half of each weight, and the code of its offset."""
    base = [[Variable(int(n)) for n in vector] for vector in SUPERBASE]
    halves, results = [Variable(0.0) for _ in PAIRS], [Variable(0) for _ in PAIRS]
    tiny, added, left = ROUNDING * (d[0] + d[1] + d[2]), Variable(0.0), Variable(MAX_FLIPS)
    with as_long_as(lambda: left.value > 0):
        b = [tuple(n.value for n in vector) for vector in base]
        codes = [_code(b[k], b[m], units) for _, _, k, m in PAIRS]
        owns = [-_product(d, b[i], b[j]) for i, j, _, _ in PAIRS]
        evens = [-sum(p * q for p, q in zip(b[i], b[j], strict=True)) for i, j, _, _ in PAIRS]
        worst, lowest = 0, 0.0
        for n, (own, even) in enumerate(zip(owns, evens, strict=True)):
            need = where(own < -tiny, -own / where(even > 0, even, ROUNDING), 0.0)
            worst, lowest = where(need > lowest, n, worst), maximum(need, lowest)
        links = list(zip(codes, owns, evens, strict=True))
        stops = reduce(
            or_, [(code < 0) & (own + lowest * even > tiny) for code, own, even in links]
        )
        added.value = where(stops, added.value, lowest)
        for half, result, (code, own, even) in zip(halves, results, links, strict=True):
            half.value = where(code < 0, 0.0, 0.5 * maximum(own + added.value * even, 0.0))
            result.value = code
        left.value = where(~stops & (lowest > 0.0), left.value - 1, 0)
        _flip(base, worst)
    return tuple(half.value for half in halves), tuple(result.value for result in results)


def _if_clear(code: Index, inside: Memory, i: Index, tables: Fields, length: Index) -> Index:
    """The code if its line touches only voxels that are inside, and otherwise `CLOSED`."""
    (paths, jumps), at, result = tables, Variable(code * length), Variable(code)
    with as_long_as(lambda: (paths[at.value] != CLOSED) & (result.value != CLOSED)):
        result.value = where(inside[i + jumps[paths[at.value]]] > 0, code, CLOSED)
        at.value += 1
    return result.value


def build(
    first: Index,
    last: Index,
    v: Tensor,
    units: Wholes,
    tables: Fields,
    length: Index,
    inside: Memory,
    fields: Fields,
    links: Memory,
) -> None:
    """For the flat indices from `first` to `last`. `tables` are the paths and the jumps.

    `units` is what a voxel along each axis adds to a code, `v` holds 1/(hᵢ·hⱼ), and `length` is
    that of a path.
    """
    for i in count(first, last):
        with when(inside[i] > 0):
            d = tuple(value * unit for value, unit in zip(gather(fields, i), v, strict=True))
            halves, codes = _decompose(d, units)
            scatter(fields, i, halves)
            for n, (half, code) in enumerate(zip(halves, codes, strict=True)):
                for side, way in enumerate((code, 2 * CLOSED - code)):
                    tried = where(half > 0.0, way, CLOSED)
                    links[12 * i + 2 * n + side] = _if_clear(tried, inside, i, tables, length)


def add_loads(size: Index, jumps: Memory, fields: Fields, links: Memory, load: Memory) -> None:
    for i in count(0, size):
        for link in range(12):
            jump = jumps[links[12 * i + link]]
            with when(jump != 0):
                load[i] += fields[link // 2][i]
                load[i + jump] += fields[link // 2][i]


def exchange(
    size: Index,
    jumps: Memory,
    fields: Fields,
    links: Memory,
    load: Memory,
    rate: Value,
    u: Memory,
    out: Memory,
) -> None:
    """Add up what each voxel gains. One thread does it, so the order of the sums is fixed."""
    for i in count(0, size):
        least, gain = maximum(load[i], rate), Variable(0.0)
        for link in range(12):
            j = i + jumps[links[12 * i + link]]
            with when(j != i):
                flux = fields[link // 2][i] / maximum(load[j], least) * (u[j] - u[i])
                gain.value += flux
                out[j] -= flux
        out[i] += gain.value
