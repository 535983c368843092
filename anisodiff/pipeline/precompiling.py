"""Filling the kernel cache ahead of the first run, by filtering a tiny scan in each way."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from anisodiff.backends import why_not_compiled
from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.core.options import options_of
from anisodiff.denoising import denoise, pose
from anisodiff.methods.request import Request

_SHAPE = (20, 20, 20)
_NUMBERS_WITH_KERNELS = {"fidelity": 0.5, "blur": 1.0, "rho": 0.0, "conductance": 2.0}


def cache_in_use() -> Path:
    from anisodiff.backends.compiled.cache import cache_folder

    if cause := why_not_compiled():
        raise ScanError(f"{cause}, so no kernel can run. Filters will use the numpy backend.")
    if (folder := cache_folder()) is None:
        raise ScanError("no folder can hold the kernels. Set ANISODIFF_CACHE_DIR to one that can.")
    return folder


def variants(method: type[Request], *, every_option: bool) -> Iterator[Request]:
    """The defaults; and with `every_option`, each other model, scheme or term in turn."""
    yield method()
    shared = options_of(Request)
    for name, declared in options_of(method).items() if every_option else ():
        values: list[Any] = [word for word in declared.words if word != declared.default]
        values += [True] * declared.is_switch
        values += [_NUMBERS_WITH_KERNELS[name]] if name in _NUMBERS_WITH_KERNELS else []
        for value in () if name in shared else values:
            with suppress(ParameterError):  # it belongs to another model
                yield method(**{name: value})


def precompile(request: Request) -> None:
    """In a volume and in a plane, with one noise level and with a map, with and without a gap."""
    ramp = np.indices(_SHAPE)[0]
    # On fine texture the search for parameters ends within a few steps.
    scan = 30 * np.sin(np.indices(_SHAPE)).sum(axis=0) + np.random.default_rng(0).normal(
        0, 10, _SHAPE
    )
    for part in (np.s_[...], np.s_[..., 0]):
        for noise, mask in product((10.0, 5.0 + ramp[part] / 2), (None, ramp[part] != 1)):
            given = replace(request, noise=noise)
            denoise(pose(given, scan[part], mask=mask), given)
