"""The JSON report of a run: making it, and reading it back."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anisodiff.core import streaming
from anisodiff.core.errors import ParameterError
from anisodiff.core.version import __version__
from anisodiff.pipeline.settings import Settings, changed

if TYPE_CHECKING:
    from anisodiff.core.noise_model import Noise
    from anisodiff.core.volume import Volume
    from anisodiff.denoising import Result
    from anisodiff.methods.request import Request

SCHEMA = 1
_MAX_BYTES = 2**24
_UID = re.compile(r"\d+(\.\d+){2,}")

Report = dict[str, Any]


class Clock:
    """The seconds that each part of a run takes."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = round(time.perf_counter() - start, 3)


def heading(method: str) -> Report:
    return {"schema": SCHEMA, "version": __version__, "method": method}


def describe_input(path: Path, volume: Volume) -> Report:
    grid = {"path": str(path), "shape": list(volume.data.shape), "spacing": list(volume.spacing)}
    padding = None if volume.inside is None else volume.inside.size - streaming.count(volume.inside)
    more = {"time_step": volume.time_step, "units": volume.units, "padding_voxels": padding}
    return grid | {key: value for key, value in more.items() if value}


def describe_noise(noise: Noise) -> Report:
    return {
        "sigma": float(noise.sigma),
        "model": noise.model,
        "correlation": [float(value) for value in noise.correlation],
        "negligible": bool(noise.negligible),
        "range": [float(value) for value in noise.range],
        "levels": [float(value) for value in noise.levels],
        "coils": float(noise.coils),
        "confidence": float(noise.confidence),
    }


def describe_run(path: Path, volume: Volume, request: Request, result: Result) -> Report:
    return heading(request.name) | {
        "backend": result.backend,
        "input": describe_input(path, volume),
        "noise": describe_noise(result.noise),
        "parameters": result.parameters,
        "check": result.check and asdict(result.check),
    }


def describe_settings(settings: Settings) -> Report:
    values = changed(settings)
    if _UID.search(settings.series or ""):  # a UID leads back to the patient
        del values["series"]
    return values


def closing(settings: Settings, clock: Clock, outputs: list[Path], warnings: list[str]) -> Report:
    return {
        "settings": describe_settings(settings),
        "seconds": dict(clock.seconds),
        "outputs": list(map(str, outputs)),
        "warnings": warnings,
    }


def to_json(report: object) -> str:
    """Strict JSON in ASCII, which every encoding reads alike."""
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def read_report(path: Path) -> Report:
    """A report of this release or an earlier one, in UTF-8, UTF-16 or UTF-32."""
    try:
        with path.open("rb") as file:
            report = json.loads(file.read(_MAX_BYTES), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise ParameterError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise _not_a_report(path, "it is not text in UTF-8 or UTF-16") from None
    except (ValueError, RecursionError) as error:
        raise _not_a_report(path, f"it is not valid JSON ({error})") from None
    schema = report.get("schema") if isinstance(report, dict) else None
    if isinstance(schema, bool) or not isinstance(schema, int | float) or not schema >= 1:
        raise _not_a_report(path, 'it has no "schema" number')
    if schema > SCHEMA:
        raise ParameterError(
            f"{path}: the report has schema {schema}, and anisodiff {__version__} reads up to "
            f"{SCHEMA}. Upgrade anisodiff."
        )
    if not isinstance(report.get("method"), str):
        raise _not_a_report(path, 'it names no "method"')
    for key, kind in {"input": dict, "parameters": dict, "settings": dict, "outputs": list}.items():
        if not isinstance(report.get(key, kind()), kind):
            raise _not_a_report(path, f'its "{key}" has the wrong form')
    return dict(report)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Report:
    values: Report = {}
    for key, value in pairs:
        if values.setdefault(key, value) is not value:
            raise ValueError(f"{key!r} stands twice")
    return values


def _not_a_report(path: Path, why: str) -> ParameterError:
    return ParameterError(
        f"{path}: not a report of anisodiff: {why}. Give the _report.json of an earlier run."
    )
