"""Judging what a filter would remove, with no clean image to compare with.

Noise is as strong at edges as in flat tissue, where it can be seen whatever the estimate says. So
what is taken from the edges beyond that is anatomy.
"""

from dataclasses import dataclass

CREDIBLE_DETAIL = 0.85  # flat tissue with less of the supposed noise shows that it is overrated
OVER_THE_NOISE = 1.2  # what edges may lose: one set of parameters must serve them all
OVER_THE_FLAT = 1.05
NEXT_TO_NOTHING = 0.05  # of the noise


@dataclass(frozen=True)
class Check:
    """What the chosen parameters remove from a sample of the scan's tissue.

    Attributes:
        edges: The root mean square of what is removed at edges, over the noise's there.
        flat: The same in flat tissue.
        passed: It shows no sign of anatomy.
        backed_off: The factor on the strength, if the first choice did not pass; else 1.
    """

    edges: float
    flat: float
    passed: bool
    backed_off: float = 1.0

    @property
    def is_idle(self) -> bool:
        return max(self.edges, self.flat) < NEXT_TO_NOTHING


def judged(edges: float, flat: float, detail: float, strength: float) -> Check:
    """All three are over the noise that was supposed, which is `strength` times the scan's.

    `detail` is the fine detail that the flat tissue has.
    """
    edges, flat = edges * strength, flat * strength
    if detail < CREDIBLE_DETAIL:
        return Check(edges, flat, edges <= OVER_THE_FLAT * flat)
    return Check(edges, flat, edges <= OVER_THE_NOISE * min(max(flat, detail * strength), 1))
