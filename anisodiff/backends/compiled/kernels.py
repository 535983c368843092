"""Kernels that compute each voxel from its neighbours. `Operators` says what they compute."""

import itertools
from functools import reduce

from anisodiff.backends.compiled.control import REGISTER, vectors
from anisodiff.backends.compiled.memory import Memory
from anisodiff.backends.compiled.stencils import (
    Derivatives,
    Fields,
    Offsets,
    Rows,
    gather,
    level_at,
    new_voxels,
    scatter,
)
from anisodiff.backends.pointwise import (
    Formula,
    Value,
    Values,
    Vector,
    maximum,
    minimum,
    sqrt,
    where,
)


def map_values(rows: Rows, formula: Formula, fields: Fields, constants: Values) -> None:
    for i in vectors(rows.start, rows.stop):
        scatter(fields, i, formula(gather(fields, i), constants))


def map_derivatives(
    rows: Rows, formula: Formula, derivatives: Derivatives, constants: Values, out: Fields
) -> None:
    for i in vectors(rows.start, rows.stop, REGISTER):
        scatter(out, i, formula(*derivatives.at(i), constants))


def directional_step(
    rows: Rows,
    rate: Formula,
    derivatives: Derivatives,
    fields: Fields,
    constants: Values,
    gain: Value,
    out: Memory,
) -> None:
    u, s = derivatives.u, derivatives.s
    sides = [side for side in itertools.product((-1, 0, 1), repeat=3) if 0 in side]
    for i in new_voxels(rows, out, REGISTER):
        change = rate(*derivatives.at(i), gather(fields, i), constants)
        moved = u[i] + gain * level_at(derivatives.level, i) * change
        around = [u[i + z * s[0] + y * s[1] + x] for z, y, x in sides]
        out[i] = minimum(maximum(moved, reduce(minimum, around)), reduce(maximum, around))


def upwind_step(rows: Rows, s: Offsets, w: Vector, u: Memory, speed: Memory, out: Memory) -> None:
    for i in new_voxels(rows, out):
        sign, squares = where(speed[i] > 0.0, 1.0, -1.0), 0.0
        for step, weight in zip(s, w, strict=True):
            ahead, behind = (sign * (u[j] - u[i]) for j in (i + step, i - step))
            slope = maximum(maximum(ahead, behind), 0.0) * weight
            squares += slope * slope
        out[i] = u[i] + speed[i] * sqrt(squares)


def window_step(
    rows: Rows,
    formula: Formula,
    s: Offsets,
    u: Memory,
    fields: Fields,
    constants: Values,
    out: Memory,
) -> None:
    for i in new_voxels(rows, out):
        window = [[u[i + y * s[1] + x] for x in (-1, 0, 1)] for y in (-1, 0, 1)]
        out[i] = formula(window, gather(fields, i), constants)
