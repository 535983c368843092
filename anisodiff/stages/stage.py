"""What a stage is: a function from one problem to the next, which says what it needs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from anisodiff.core.problem import Problem
from anisodiff.methods.request import Compute
from anisodiff.solver.memory import Needs, Slabs, plan_pass


class Stage(ABC):
    """One step of the chain. It sees one volume, or a slab of one with a halo, as plain arrays."""

    @abstractmethod
    def needs(self, problem: Problem) -> Needs:
        """Its halo and its memory."""

    @abstractmethod
    def __call__(self, problem: Problem) -> Problem:
        """The problem with new `channels`. The ones that it was given must stay as they are."""

    def plan(self, problem: Problem, compute: Compute, held: int) -> Slabs:
        """The slabs that fit beside what is `held`. A stage that cannot fit is refused."""
        return plan_pass(problem, self.needs(problem), compute, held)

    def passes(self, problem: Problem, slabs: Slabs, out: Problem) -> Iterator["Stage"]:
        """A stage that reaches too far for one halo goes over the volume several times.

        The first pass reads `problem`. Each writes `out`, which the next one reads.
        """
        yield self
