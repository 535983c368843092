"""The directions in which a filter bank responds most and least."""

from typing import NamedTuple

from anisodiff.backends.compiled.control import Variable, count, vectors
from anisodiff.backends.compiled.memory import Memory
from anisodiff.backends.compiled.stencils import Fields, Index, Rows, scatter
from anisodiff.backends.filter_bank import TIE
from anisodiff.backends.grid import LANES
from anisodiff.backends.pointwise import Values, maximum, minimum

RUN = 4 * LANES  # voxels whose responses are held at once


class Filters(NamedTuple):
    """A `FilterBank`, with flat offsets."""

    number: Index
    starts: Memory
    offsets: Memory
    weights: Memory
    directions: Memory


def extreme_directions(
    rows: Rows,
    padded: Memory,
    origin: Index,
    stride: Index,
    filters: Filters,
    responses: Memory,
    out: Fields,
) -> None:
    """Do some rows of a plane. In `padded` they start at `origin`, and lie `stride` apart."""
    source = Variable(origin)
    for row in count(rows.start, rows.stop, rows.width):
        for column in count(0, rows.width, RUN):
            length = minimum(rows.width - column, RUN)
            for i in vectors(0, length, RUN):
                _respond(padded, source.value + column + i, filters, responses, i)
            for i in vectors(0, length):
                scatter(out, row + column + i, _vote(filters, responses, i))
        source.value += stride


def _respond(u: Memory, at: Index, filters: Filters, responses: Memory, i: Index) -> None:
    for n in count(0, filters.number):
        total = Variable(0.0, i.lanes)
        for tap in count(filters.starts[n], filters.starts[n + 1]):
            total.value += filters.weights[tap] * u[at + filters.offsets[tap]]
        responses[n * RUN + i] = total.value


def _vote(filters: Filters, responses: Memory, i: Index) -> Values:
    """Add up the directions of the filters whose responses tie with the highest, and the lowest."""
    high, low = Variable(responses[i]), Variable(responses[i])
    for n in count(0, filters.number):
        high.value = maximum(high.value, responses[n * RUN + i])
        low.value = minimum(low.value, responses[n * RUN + i])
    tie, sums = TIE * (high.value - low.value), [Variable(0.0, i.lanes) for _ in range(4)]
    for n in count(0, filters.number):
        response = responses[n * RUN + i]
        for side, shortfall in enumerate((high.value - response, response - low.value)):
            margin = maximum(tie - shortfall, 0.0)
            for axis in range(2):
                sums[2 * side + axis].value += margin * filters.directions[2 * n + axis]
    return tuple(total.value for total in sums)
