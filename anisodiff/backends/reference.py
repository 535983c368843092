"""The numpy backend: each operator as its equation, and the reference for the compiled one."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from anisodiff.backends import lattice_reference
from anisodiff.backends.faces import FLAT
from anisodiff.backends.filter_bank import TIE, FilterBank
from anisodiff.backends.gaps import Gaps
from anisodiff.backends.gaussian import half_kernel, mirrored_indices
from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Constants, Operators
from anisodiff.backends.lattice import Stencils
from anisodiff.backends.one_sided import OneSided
from anisodiff.backends.pointwise import COMPONENTS, Formula, Tensor, Value, Vector
from anisodiff.backends.two_sided import shortened
from anisodiff.core.arrays import FloatArray

Offset = np.ndarray
HERE = np.zeros(3, int)
CORNERS = [np.array(corner) for corner in itertools.product((0, 1), repeat=3)]


def _again_beside_gaps(step: Callable[..., None]) -> Callable[..., None]:
    def twice(ops: Operators, *arguments: Any, **options: Any) -> None:
        step(ops, *arguments, **options)
        if ops.gaps is not None:
            step(_BesideGaps(ops, ops.gaps), *arguments, **options)

    return twice


class NumpyOperators(Operators):
    def gaussian(self, u: Field, sigma: float, out: Field) -> None:
        self._store(out, self._convolved(self._at(u), sigma, cells=False))

    def _convolved(self, values: FloatArray, sigma: float, *, cells: bool) -> FloatArray:
        for axis in self.grid.axes:
            half = half_kernel(sigma * self.grid.inverse_spacing[axis])
            n, reach = values.shape[axis], len(half) - 1
            lines = values.swapaxes(0, axis)[mirrored_indices(slice(0, n), reach, cells=cells)]
            total = half[0] * lines[reach : reach + n]
            for d in range(1, reach + 1):
                total += half[d] * (lines[reach - d :][:n] + lines[reach + d :][:n])
            values = total.swapaxes(0, axis)
        return values

    def map_values(self, formula: Formula, fields: Sequence[Field], constants: Constants) -> None:
        results = formula(tuple(field.copy() for field in fields), constants)
        for field, values in zip(fields, results, strict=False):
            field[...] = values

    def map_derivatives(
        self,
        formula: Formula,
        u: Field,
        k: float,
        constants: Constants,
        out: Sequence[Field],
        *,
        cells: bool = False,
    ) -> None:
        k = k * self._level(self._within_cell(HERE + cells), cells=cells)
        derivatives = self._cell_derivatives(u, k) if cells else self._derivatives(u, k)
        for field, values in zip(out, formula(*derivatives, constants), strict=True):
            field[self.grid.window(cells=cells)] = values

    def map_structure(
        self,
        formula: Formula,
        u: Field,
        k: float,
        rho: float,
        constants: Constants,
        out: Sequence[Field],
        *,
        cells: bool = False,
    ) -> None:
        self.map_derivatives(_outer_product, u, k, (), out, cells=cells)
        for component in out:
            values = self._at(component, cells=cells)
            values[...] = self._convolved(values, rho, cells=cells)
        self.map_values(formula, out, constants)

    def scalar_step(
        self, u: Field, guide: Field, g: Formula, scheme: str, k: float, dt: float, out: Field
    ) -> None:
        w, axes = self.grid.inverse_spacing, self.grid.axes

        def inflow(axis: int, e: Offset) -> FloatArray:
            """What comes from the neighbour in direction e."""
            if scheme == "central":
                gradient = [self._central(guide, other, e) for other in axes]
                difference = (self._at(u, 2 * e) - self._at(u)) / 4
                level = 1.0 if self.level is None else self._at(self.level, e)
            else:
                gradient = [(self._at(guide, e) - self._at(guide)) * w[axis]]
                difference, level = self._at(u, e) - self._at(u), self._level(e)
            if scheme == "half-point":
                gradient += self._transverse(guide, axis, e)
            conductance: FloatArray = g(sum((part / (k * level)) ** 2 for part in gradient))
            return conductance * difference * (self.axis_weights[axis] * w[axis] ** 2)

        rate = sum(inflow(axis, side * self._unit(axis)) for axis in axes for side in (-1, 1))
        self._store(out, self._at(u) + dt * rate)
        if self.boundary is not None:
            times = [dt * weight for weight in self.axis_weights]
            self.boundary.take_back(u, guide, self.level, g, scheme, k, times, out)

    @_again_beside_gaps
    def curvature_step(self, u: Field, g: Formula, k: float, dt: float, out: Field) -> None:
        w, slopes, speed = self.grid.inverse_spacing, [], np.zeros_like(self._at(u))
        for axis, side in itertools.product(self.grid.axes, (-1, 1)):
            e = side * self._unit(axis)
            slope = (self._at(u, e) - self._at(u)) * w[axis]
            r2 = sum((part / k) ** 2 for part in (slope, *self._transverse(u, axis, e)))
            normal = slope / k / np.sqrt(r2 + FLAT)
            speed += g(r2 / self._level(e) ** 2) * normal * (self.axis_weights[axis] * w[axis])
            slopes.append(slope)
        upwind = np.sqrt(sum(np.maximum(np.sign(speed) * slope, 0) ** 2 for slope in slopes))
        self._store(out, self._at(u) + dt * speed * upwind)

    def gradient_squares(self, u: Field, inside: Field | None) -> np.ndarray:
        squares = sum(self._central(u, axis) ** 2 for axis in self.grid.axes)
        counted = squares * (1 if inside is None else self._at(inside))
        return np.array([plane.sum(dtype=np.float64) for plane in np.asarray(counted)])

    def tensor_step(self, u: Field, tensor: Sequence[Field], dt: float, out: Field) -> None:
        w = self.grid.inverse_spacing
        d = {}
        for (i, j), field in zip(COMPONENTS, tensor, strict=True):
            d[i, j] = d[j, i] = self._at(field, cells=True) * (w[i] * w[j])

        # The derivative of a cell's energy by each of its differences.
        gradient = [self._cell_difference(u, (axis,)) for axis in range(3)]
        flux = {(i,): sum(d[i, j] * gradient[j] for j in range(3)) for i in range(3)}
        damping: dict[tuple[int, ...], FloatArray] = {
            (i, j): (d[i, i] + d[j, j] - 2 * abs(d[i, j])) / 8 for i, j in COMPONENTS[3:]
        }
        damping[0, 1, 2] = (d[0, 0] + d[1, 1] + d[2, 2]) / 48
        twists = {axes: c * self._cell_difference(u, axes) for axes, c in damping.items()}

        out[...] = u
        for corner in CORNERS:
            pull = sum(_corner_weight(corner, axes) * f for axes, f in (flux | twists).items())
            self._at(out, self._within_cell(corner), cells=True)[...] -= dt * pull
        self.grid.mirror(out)

    def lattice_stencils(self, stencils: Stencils) -> None:
        lattice_reference.build(self.grid, stencils)

    def lattice_step(self, u: Field, stencils: Stencils, dt: float, out: Field) -> None:
        lattice_reference.step(self.grid, u, stencils, dt, out)

    @_again_beside_gaps
    def directional_step(
        self,
        rate: Formula,
        u: Field,
        fields: Sequence[Field],
        k: float,
        constants: Constants,
        dt: float,
        out: Field,
    ) -> None:
        values, k = tuple(self._at(field) for field in fields), k * self._level(HERE)
        change = rate(*self._derivatives(u, k), values, constants) * (dt * k / self.grid.finest)
        low, high = self._at(u), self._at(u)
        for offset in itertools.product((-1, 0, 1), repeat=3):
            if 0 in offset:
                neighbour = self._at(u, self._within_cell(np.array(offset)))
                low, high = np.minimum(low, neighbour), np.maximum(high, neighbour)
        self._store(out, np.clip(self._at(u) + change, low, high))

    @_again_beside_gaps
    def window_step(
        self, formula: Formula, u: Field, fields: Sequence[Field], constants: Constants, out: Field
    ) -> None:
        window = [[self._at(u, np.array((0, y, x))) for x in (-1, 0, 1)] for y in (-1, 0, 1)]
        self._store(out, formula(window, tuple(map(self._at, fields)), constants))

    def extreme_directions(self, u: Field, bank: FilterBank, out: Sequence[Field]) -> None:
        for index, plane in enumerate(self._at(u)):
            responses = np.stack(list(bank.responses(plane)), axis=-1)
            high, low = responses.max(-1, keepdims=True), responses.min(-1, keepdims=True)
            for shortfall, pair in ((high - responses, out[:2]), (responses - low, out[2:])):
                margin = np.maximum(TIE * (high - low) - shortfall, 0)
                for field, component in zip(pair, bank.directions.T, strict=True):
                    self._at(field)[index] = (margin * component).sum(axis=-1)

    @_again_beside_gaps
    def upwind_step(self, u: Field, speed: Field, distance: float, out: Field) -> None:
        sign = np.sign(self._at(speed))
        squares = 0.0
        for axis in self.grid.axes:
            e = self._unit(axis)
            ahead, behind = (sign * (self._at(u, side * e) - self._at(u)) for side in (1, -1))
            slope = np.maximum(np.maximum(ahead, behind), 0) * self.grid.inverse_spacing[axis]
            squares = squares + slope**2
        self._store(out, self._at(u) + distance * self._at(speed) * np.sqrt(squares))

    def variation_step(
        self,
        u: Field,
        target: Field,
        inside: Field | None,
        steps: Constants,
        p: Sequence[Field],
        ahead: Field,
        out: Field,
    ) -> None:
        dual, radius, primal, momentum = steps
        self._dual_step(ahead, inside, dual, radius, p)
        change = primal * (self._divergence(p) + self._at(target) - self._at(u))
        self._store(out, self._at(u) + change)
        self._store(ahead, self._at(out) + momentum * change)

    def _dual_step(
        self, u: Field, inside: Field | None, step: float, radius: float, p: Sequence[Field]
    ) -> None:
        moved = []
        for (side, axis), component in zip(itertools.product((1, -1), range(3)), p, strict=False):
            e = side * self._unit(axis)
            slope = (self._at(u, e) - self._at(u)) * (side * self.grid.inverse_spacing[axis])
            counts = 1.0 if inside is None else self._at(inside) * self._at(inside, e)
            moved.append(self._at(component) + step * counts * slope)
        for component, values in zip(
            p, shortened(tuple(moved), radius * self._level(HERE)), strict=True
        ):
            self._at(component)[...] = values

    def _divergence(self, p: Sequence[Field]) -> Value:
        def outflow(axis: int) -> FloatArray:
            e = self._unit(axis)
            forward = self._at(p[axis]) - self._at(p[axis], -e)
            if len(p) == 3:
                return forward
            return np.float32(0.5) * (forward + (self._at(p[axis + 3], e) - self._at(p[axis + 3])))

        return sum(outflow(axis) * self.grid.inverse_spacing[axis] for axis in self.grid.axes)

    def _at(self, field: Field, offset: Offset = HERE, *, cells: bool = False) -> FloatArray:
        """A view of the values at `offset` from every voxel, or from every cell."""
        window = zip(self.grid.window(cells=cells), offset, strict=True)
        return field[tuple(slice(part.start + d, part.stop + d) for part, d in window)]

    def _level(self, offset: Offset, *, cells: bool = False) -> Value:
        """The mean of the level here and at `offset`."""
        if self.level is None:
            return 1.0
        return (self._at(self.level, cells=cells) + self._at(self.level, offset, cells=cells)) / 2

    def _store(self, out: Field, values: np.ndarray) -> None:
        self._at(out)[...] = values
        self.grid.mirror(out)

    def _within_cell(self, offset: Offset) -> Offset:
        """The offset without its part along axes that do not diffuse."""
        return np.where(np.array(self.grid.rim) > 0, offset, 0)

    def _unit(self, axis: int) -> Offset:
        return self._within_cell(np.eye(3, dtype=int)[axis])

    def _central(self, u: Field, axis: int, at: Offset = HERE) -> FloatArray:
        e = self._unit(axis)
        weight = np.float32(self.grid.inverse_spacing[axis] / 2)
        return (self._at(u, at + e) - self._at(u, at - e)) * weight

    def _transverse(self, u: Field, axis: int, e: Offset) -> list[FloatArray]:
        """The derivatives along the other axes, midway to the neighbour in direction e."""
        others = (other for other in self.grid.axes if other != axis)
        return [(self._central(u, other) + self._central(u, other, e)) / 2 for other in others]

    def _derivatives(self, u: Field, k: Value) -> tuple[Vector, Tensor]:
        w = self.grid.inverse_spacing

        def second(i: int, j: int) -> FloatArray:
            e = self._unit(i)
            if i == j:
                rises = (self._at(u, e) - self._at(u)) + (self._at(u, -e) - self._at(u))
                return rises * np.float32(w[i] ** 2)
            return (self._central(u, j, e) - self._central(u, j, -e)) * (w[i] / 2)

        gradient = tuple(self._central(u, axis) / k for axis in range(3))
        return gradient, tuple(second(i, j) * (self.grid.finest / k) for i, j in COMPONENTS)

    def _cell_difference(self, u: Field, axes: tuple[int, ...], at: Offset = HERE) -> FloatArray:
        """The difference of a cell's corners along `axes`, averaged along the other axes."""
        values = [self._at(u, at + self._within_cell(corner), cells=True) for corner in CORNERS]
        for axis in (2, 1, 0):
            pairs = zip(values[::2], values[1::2], strict=True)
            values = [b - a if axis in axes else (a + b) / 2 for a, b in pairs]
        return values[0]

    def _cell_derivatives(self, u: Field, k: Value) -> tuple[Vector, Tensor]:
        w = self.grid.inverse_spacing

        def second(i: int, j: int) -> FloatArray:
            if i != j:
                return self._cell_difference(u, (i, j))
            e = self._unit(i)
            return (self._cell_difference(u, (i,), e) - self._cell_difference(u, (i,), -e)) / 2

        gradient = tuple(self._cell_difference(u, (axis,)) * (w[axis] / k) for axis in range(3))
        unit = self.grid.finest / k
        return gradient, tuple(second(i, j) * (w[i] * w[j] * unit) for i, j in COMPONENTS)


class _BesideGaps(NumpyOperators):
    """The same operators, on the list of the voxels beside gaps."""

    def __init__(self, whole: Operators, gaps: Gaps) -> None:
        super().__init__(whole.grid, 1, None)
        self.level, self.axis_weights = whole.level, whole.axis_weights
        self._voxels, self._inside = gaps

    def _at(self, field: Field, offset: Offset = HERE, *, cells: bool = False) -> Value:
        return OneSided(field.ravel(), self._inside, self._voxels, self.grid.strides)[offset]

    def _store(self, out: Field, values: np.ndarray) -> None:
        out.put(self._voxels, values)
        self.grid.mirror(out)


def _outer_product(gradient: Vector, _hessian: Tensor, _constants: Constants) -> Tensor:
    return tuple(gradient[i] * gradient[j] for i, j in COMPONENTS)


def _corner_weight(corner: Offset, axes: tuple[int, ...]) -> float:
    """The weight of one corner in a cell's difference along `axes`."""
    return math.prod(float(2 * corner[axis] - 1) if axis in axes else 0.5 for axis in range(3))
