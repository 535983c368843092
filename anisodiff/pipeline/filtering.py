"""Filtering a scan that has been read, with the warnings that only a command needs."""

from dataclasses import replace

from anisodiff import denoising
from anisodiff.core import streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.errors import UnstableStepError
from anisodiff.denoising import Progress, Result, pose
from anisodiff.pipeline.failures import named
from anisodiff.pipeline.scans import Scan
from anisodiff.pipeline.settings import Recipe
from anisodiff.pipeline.targets import Targets


def filtered(
    scan: Scan, phase: FloatArray | None, recipe: Recipe, targets: Targets, progress: Progress
) -> Result:
    """The volumes of --save-every join the targets as soon as the number of steps is known."""
    volume, request, every = scan.volume, recipe.method, recipe.settings.save_every
    arrays = volume.data, volume.spacing, scan.inside, volume.slice_axis
    with named(scan.path):
        try:
            problem = pose(replace(request, phase=phase), *arrays)
        except UnstableStepError:
            if recipe.fallback is None:
                raise
            request = recipe.fallback
            problem = pose(replace(request, phase=phase), *arrays)
        noise = request.noise if scan.noise_map is None else scan.noise_map
        plan = denoising.estimate(problem, replace(request, noise=noise, phase=phase))
        scan.phase_turn = plan.parts.units.turn if plan.parts else None
        steps = plan.parameters.iterations
        if every:
            targets.add_volumes([targets.names.step(n) for n in range(every, steps + 1, every)])
        result = denoising.run(plan, progress=progress, save_every=every)
    if scan.noise_map is not None:  # the report names the file, and the memory is free again
        result.parameters["noise"], scan.noise_map = request.noise, None
    result.parameters.pop("phase", None)
    if request.phase is not None:
        result.parameters["phase"] = request.phase

    if request is recipe.fallback:
        scan.warnings.append(
            f"the report's time step is unstable with these voxel sizes, so "
            f"{steps} steps of {plan.parameters.dt:.4g} mm² are taken"
        )
    if every and every > steps:
        scan.warnings.append(f"--save-every saves nothing: the run has {steps} steps")
    if scan.inside is None or streaming.holds_any(scan.inside):  # else that has been said
        scan.warnings += result.warnings
    if steps and len(problem.channels) > 1 and request.takes_series and not request.joint:
        scan.warnings.append(
            "each volume of the series is filtered alone. --joint filters them together, "
            "which removes more noise"
        )
    return result
