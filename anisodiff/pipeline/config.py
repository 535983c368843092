"""From the flags, and an earlier run's report under them, to a recipe."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from anisodiff.core.errors import ParameterError
from anisodiff.core.options import options_of
from anisodiff.io.registry import FORMATS
from anisodiff.methods.method import INTENSITIES
from anisodiff.methods.request import Request
from anisodiff.pipeline.failures import named
from anisodiff.pipeline.report import Report, read_report
from anisodiff.pipeline.settings import NONZERO, Recipe, Settings
from anisodiff.tuning.search import leaves_open

Values = dict[str, Any]

_LEFT_OUT = "the report's --{} belongs to another scan, and is left out"
# A flag that differs from the report's puts out the first of these, and with it the others.
_DISPLACED = {
    "k": ("conductance", "dt", "time"),
    "conductance": ("k", "dt", "time"),
    "blur": ("blur_kernel",),
    "blur_kernel": ("blur",),
    "diffusivity": ("exponent",),
}


def make_recipe(
    method: type[Request],
    flags: Mapping[str, Any],
    config: Path | None = None,
    *,
    scan: Path | None = None,
    output: Path | None = None,
) -> Recipe:
    """`flags` holds the options that were given. `scan` and `output` are None in a batch."""
    own, others = _among(method, flags), _among(Settings, flags)
    if isinstance(name := own.get("blur_kernel"), str):
        own["blur_kernel"] = _kernel_from(Path(name), method)
    if config is None:
        return _noted(Recipe(method(**own), Settings(**others)), own)
    report = read_report(config)
    with named(config):
        parameters, settings = _stored(method, report)
    if output is not None and FORMATS["nifti"].ending_of(output):
        settings.pop("format", None)
    origin = _origin(report, config, scan)
    warnings = _rebase(settings, origin, others) + _rebase(parameters, origin, own)
    if origin is not None or _has_moved(report, scan):
        parameters = _first_release_noise(report, parameters) | parameters
    if own.keys() & {*INTENSITIES, "conductance"}:  # a threshold that is given holds everywhere
        parameters.pop("follow_noise", None)
    for flag, names in _DISPLACED.items():
        if flag in own and own[flag] != parameters.get(flag) and names[0] in parameters:
            parameters = {key: value for key, value in parameters.items() if key not in names}
    if own.get("rician") is False:
        parameters.pop("coils", None)
    chosen, fallback = _with_stop(method, parameters, own)
    return _noted(Recipe(chosen, Settings(**settings | others), fallback, warnings), own)


def _kernel_from(path: Path, method: type[Request]) -> Any:
    """Its values, which the report keeps: so a run can be repeated without the file."""
    from anisodiff.io import load

    values = load(path).data
    with named(path):
        return options_of(method)["blur_kernel"].parse("blur_kernel", values)


def _noted(recipe: Recipe, flags: Values) -> Recipe:
    if "strength" not in flags or recipe.method.joint or leaves_open(recipe.method):
        return recipe
    note = "--strength has no effect, since every parameter is given"
    return replace(recipe, warnings=(*recipe.warnings, note))


def _first_release_noise(report: Report, parameters: Values) -> Values:
    """A report with no `confidence` had its floor removed at one level, which it repeats."""
    noise = report.get("noise")
    if not parameters.get("rician") or not isinstance(noise, dict) or "confidence" in noise:
        return {}
    sigma = 0.0 if noise.get("negligible") else noise.get("sigma")
    return {"noise": sigma} if isinstance(sigma, float) and 0 <= sigma < math.inf else {}


def _has_moved(report: Report, scan: Path | None) -> bool:
    """Whether the report's scan is gone, and `scan` has its name."""
    with suppress(OSError, KeyError, TypeError, ValueError):
        stored = Path(report["input"]["path"])
        return scan is not None and stored.name == scan.name and not stored.exists()
    return False


def _among(owner: type, values: Mapping[str, Any]) -> Values:
    return {name: values[name] for name in options_of(owner) if values.get(name) is not None}


def _stored(method: type[Request], report: Report) -> tuple[Values, Values]:
    if report["method"] != method.name:
        raise ParameterError(
            f"this is a report of {report['method']!r}, not of {method.name}. "
            f"Run that command, or give a report of {method.name}."
        )
    if "parameters" not in report:
        raise ParameterError('the report has no "parameters". Give that of an earlier run.')
    parameters = {"backend": report.get("backend"), **dict(method.former_defaults)} | report[
        "parameters"
    ]
    return _checked(method, parameters), _checked(Settings, report.get("settings", {}))


def _checked(owner: type, values: Values) -> Values:
    options = options_of(owner)
    if unknown := sorted(values.keys() - options.keys()):
        raise ParameterError(
            f"{unknown[0]!r} is not an option here. Correct or remove it, or upgrade anisodiff."
        )
    return {name: options[name].parse(name, value) for name, value in _among(owner, values).items()}


def _with_stop(
    method: type[Request], stored: Values, flags: Values
) -> tuple[Request, Request | None]:
    """A report has steps, their length and their total time, of which a run takes two.

    Returns the method, and the same with its time step left open if that step is the report's.
    """
    steps, time = stored.pop("iterations", None), stored.pop("time", None)
    if steps is not None and "dt" in stored:
        time = steps * stored["dt"]
    by_time = {"iterations": steps} if time is None else {"time": time}
    by_steps = by_time if steps is None else {"iterations": steps}
    if flags.keys() & {"iterations", "time"}:
        by_time = by_steps = {}
    if "dt" in flags or "dt" not in stored:
        return method(**stored | (by_time if "dt" in flags else by_steps) | flags), None
    chosen = method(**stored | by_steps | flags)
    open_step: Values = {"dt": None} | ({"iterations": None} | by_time if by_time else {})
    return chosen, replace(chosen, **open_step)


def _origin(report: Report, config: Path, scan: Path | None) -> Path | None:
    """The folder that the report's paths start from, if `scan` is the scan that it is about."""
    folders = [Path()]
    for name in map(str, report.get("outputs", [])):
        if name.endswith("_report.json"):
            with suppress(IndexError):
                folders.append(config.resolve().parents[len(Path(name).parts) - 1])
    for folder in folders:
        with suppress(OSError, KeyError, TypeError, ValueError):
            first = report.get("joint_inputs", [report["input"]["path"]])[0]
            if scan is not None and scan.samefile(folder / first):
                return folder
    return None


def _rebase(stored: Values, origin: Path | None, flags: Values) -> tuple[str, ...]:
    """Keep a mask, a series, a noise map and a phase for their own scan only. Returns warnings."""
    texts = [name for name in ("mask", "series", "noise") if isinstance(stored.get(name), str)]
    bound = [name for name in texts if (name, stored[name]) != ("mask", NONZERO)]
    bound += ["phase"] * ("phase" in stored)
    for name in bound:
        if origin is None:
            del stored[name]
        elif isinstance(stored[name], list):
            stored[name] = [str(origin / str(each)) for each in stored[name]]
        elif name != "series" and origin != Path():
            stored[name] = str(origin / stored[name])
    return tuple(_LEFT_OUT.format(name) for name in bound if origin is None and name not in flags)
