"""The tables and buffers that the Gaussian kernels work with."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from anisodiff.backends.compiled import gaussian_kernel
from anisodiff.backends.compiled.compiler import run
from anisodiff.backends.compiled.gaussian_kernel import CHUNK, Axis, Plane
from anisodiff.backends.compiled.stencils import Derivatives
from anisodiff.backends.compiled.threads import LEAST_VALUES, buffer, share
from anisodiff.backends.gaussian import half_kernel, mirrored_indices
from anisodiff.backends.grid import LANES, RIM, Field, Grid
from anisodiff.backends.interface import Constants
from anisodiff.backends.pointwise import Formula


def gaussian(grid: Grid, u: Field, sigma: float, out: Field, threads: int) -> None:
    plane = _plane(grid, sigma, cells=False, fields=1)
    planes = _axis(grid, 0, sigma, cells=False, stride=plane.area)

    def work(first: int, last: int) -> None:
        run(gaussian_kernel.gaussian, first, last, planes, plane, u, _lines(plane, 1), out)

    share(work, planes.number, threads, LEAST_VALUES // plane.area + 1)


def map_structure(
    grid: Grid,
    formula: Formula,
    derivatives: Derivatives,
    rho: float,
    constants: Constants,
    out: tuple[Field, ...],
    threads: int,
) -> None:
    """The threads share the planes in the first pass, and the rows in the second."""
    plane, slot = _plane(grid, rho, derivatives.cells, len(out)), len(out) * CHUNK
    planes = _axis(grid, 0, rho, derivatives.cells, slot, ring=True)

    def within(first: int, last: int) -> None:
        part, lines = (planes.first + first, planes.first + last), _lines(plane, len(out))
        run(gaussian_kernel.products_in_planes, *part, plane, derivatives, lines, out)

    def across(first: int, last: int) -> None:
        part = [(plane.rows.first + row) * plane.width for row in (first, last)]
        arguments = planes, plane.area, formula, constants, _ring(planes, slot), out
        run(gaussian_kernel.map_across_planes, *part, *arguments)

    share(within, planes.number, threads, LEAST_VALUES // plane.area + 1)
    share(across, plane.rows.number, threads, LEAST_VALUES // (planes.number * plane.width) + 1)


@lru_cache(maxsize=64)
def _axis(
    grid: Grid, axis: int, sigma: float, cells: bool, stride: int, *, ring: bool = False
) -> Axis:
    """Its samples are held `stride` apart: in a ring, or where they are in a field."""
    half, window = half_kernel(sigma * grid.inverse_spacing[axis]), grid.window(cells=cells)[axis]
    reach = len(half) - 1
    indices = mirrored_indices(window, reach + (RIM if axis == 2 else 0), cells=cells)
    if ring:
        indices = (indices - window.start) % (2 * reach + 1)
    tables: Any = half, indices.astype(np.int64) * stride
    return Axis(window.start, window.stop - window.start, reach, *tables)


@lru_cache(maxsize=16)
def _plane(grid: Grid, sigma: float, cells: bool, fields: int) -> Plane:
    _, height, width = grid.padded_shape
    rows = _axis(grid, 1, sigma, cells, fields * width, ring=True)
    columns = _axis(grid, 2, sigma, cells, 1)
    margin = math.ceil((columns.reach + RIM) / LANES) * LANES
    return Plane(rows, columns, width, margin, height * width)


def _ring(axis: Axis, slot: int) -> Field:
    return buffer(min(2 * axis.reach + 1, axis.number) * slot)


def _lines(plane: Plane, fields: int) -> tuple[Field, Field]:
    line = buffer(fields * (plane.width + 2 * plane.margin))
    return line, _ring(plane.rows, fields * plane.width)
