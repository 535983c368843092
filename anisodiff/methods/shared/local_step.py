"""How a flow with no threshold follows a noise map: it slows where there is less noise."""

from anisodiff.backends.grid import Field
from anisodiff.backends.interface import Operators
from anisodiff.backends.pointwise import Values, minimum
from anisodiff.methods.method import Step


def _held_back(values: Values, constants: Values) -> Values:
    return (values[1] + minimum(constants[0] * values[2], 1.0) * (values[0] - values[1]),)


def with_local_step(step: Step, ops: Operators, level: Field, highest: float) -> Step:
    """The step in full where `level` reaches `highest`, and a share of it elsewhere."""

    def slowed(u: Field, out: Field, index: int) -> None:
        step(u, out, index)
        ops.map_values(_held_back, [out, u, level], (1 / highest,))

    return slowed
