"""What the caller should know about a choice: why a run is idle, careful or harmful."""

from collections.abc import Iterator

from anisodiff.core import streaming
from anisodiff.core.problem import Problem
from anisodiff.methods.method import Parameters
from anisodiff.methods.request import Request
from anisodiff.tuning.check import Check

UNSURE = 0.5  # a confidence under which the noise may be off by half


def warnings_of(
    problem: Problem,
    request: Request,
    parameters: Parameters,
    check: Check | None,
    *,
    jointly: bool,
) -> Iterator[str]:
    if 0 in (request.iterations, request.time):
        return
    if parameters.iterations == 0:
        yield _why_idle(problem)
    elif request.joint and not jointly:
        yield "--joint has no effect, since there are not two volumes with noise to filter together"
    if parameters.iterations and request.iterations is None and request.time is None:
        if check is not None:
            yield from _about_the_removed(check, jointly)
        if problem.noise.confidence < UNSURE and not parameters.method.sharpens:
            yield (
                "the noise is hard to tell from the anatomy here, so the scan is smoothed with "
                "care. If you know the noise, give it with --noise"
            )
    if parameters.is_unstable(problem.spacing):
        bound = parameters.method.stable_step(problem.spacing)
        yield (
            f"--dt {parameters.dt:g} is over the stable bound of about {bound:.3g} for these voxel "
            "sizes. It is run as ITK runs it, and may leave ripples and new extremes"
        )
    if request.dt is not None and parameters.dt != request.dt:
        yield f"the time step is shortened to {parameters.dt:.6g} to end at the given time"


def _why_idle(problem: Problem) -> str:
    if problem.mask is not None and not streaming.holds_any(problem.mask):
        return "no voxel lies inside the mask, so there is no noise to remove"
    if problem.range[0] == problem.range[1]:
        return "every voxel has the same value, so the scan is left as it is"
    return (
        "the scan has next to no noise to remove, so it is left as it is. To filter it, give its "
        "--noise"
    )


def _about_the_removed(check: Check, jointly: bool) -> Iterator[str]:
    if check.backed_off < 1:
        yield (
            f"the first choice removed more than noise, so the strength is cut to "
            f"{check.backed_off:.0%}. To override this, give --noise or -n"
        )
    if not check.passed:
        yield (
            "the smoothing is stronger than the noise in flat tissue explains, so anatomy may be "
            "lost. Look at the difference with --preview, and smooth less, as with --strength 0.7"
        )
    elif check.is_idle and not jointly:  # the first component of a series has little noise
        yield (
            "next to nothing is removed from the tissue, whose detail is far stronger than its "
            "noise. To smooth more, raise --strength"
        )
