"""The boundary of a mask, for the steps that have no flux to take back.

Each such step runs on the whole image, and then again on the `Patches` of the voxels beside gaps.
Both runs use the backend's own operator, so no stencil is written a second time. The image that a
step reads must have its ghosts filled.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

from anisodiff.backends.grid import Field
from anisodiff.backends.interface import EQUAL_WEIGHTS, Constants, Operators
from anisodiff.backends.patches import Patches
from anisodiff.backends.pointwise import Formula

# Takes the operators, the image, the fields that it reads only at the voxel, and the one to write.
_Step = Callable[[Operators, Field, Sequence[Field], Field], None]


@cache
def sealed(backend: type[Operators]) -> type[Operators]:
    """The backend whose every step keeps to its `boundary`."""
    return type(f"Sealed{backend.__name__}", (_Sealed, backend), {"plain": backend})


class _Sealed(Operators):
    plain: type[Operators]

    def curvature_step(
        self,
        u: Field,
        g: Formula,
        k: float,
        dt: float,
        out: Field,
        *,
        axis_weights: Constants = EQUAL_WEIGHTS,
    ) -> None:
        def step(ops: Operators, u: Field, _fields: Sequence[Field], out: Field) -> None:
            self.plain.curvature_step(ops, u, g, k, dt, out, axis_weights=axis_weights)

        self._twice(step, u, (), out)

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
        def step(ops: Operators, u: Field, fields: Sequence[Field], out: Field) -> None:
            self.plain.directional_step(ops, rate, u, fields, k, constants, dt, out)

        self._twice(step, u, fields, out)

    def window_step(
        self, formula: Formula, u: Field, fields: Sequence[Field], constants: Constants, out: Field
    ) -> None:
        def step(ops: Operators, u: Field, fields: Sequence[Field], out: Field) -> None:
            self.plain.window_step(ops, formula, u, fields, constants, out)

        self._twice(step, u, fields, out)

    def upwind_step(self, u: Field, speed: Field, distance: float, out: Field) -> None:
        def step(ops: Operators, u: Field, fields: Sequence[Field], out: Field) -> None:
            self.plain.upwind_step(ops, u, fields[0], distance, out)

        self._twice(step, u, [speed], out)

    def _twice(self, step: _Step, u: Field, fields: Sequence[Field], out: Field) -> None:
        step(self, u, fields, out)
        patches = self._patches
        if not patches.rows:
            return
        ops = self.plain(patches.grid, 1)
        image, result, *values = (patches.grid.new() for _ in range(2 + len(fields)))
        if self.level is not None:
            ops.level = patches.grid.new()
            ops.level[...] = 1  # kernels divide by it, between the centres too
        for row in patches.rows:
            patches.load(u, row, image)
            for field, target in zip(fields, values, strict=True):
                patches.centres(target, row)[...] = field.take(row.at)
            if self.level is not None and ops.level is not None:
                patches.load(self.level, row, ops.level, edges=False)
            step(ops, image, values, result)
            out.reshape(-1)[row.at] = patches.centres(result, row)
        self.grid.mirror(out)

    @cached_property
    def _patches(self) -> Patches:
        assert self.boundary is not None
        return Patches(self.boundary)
