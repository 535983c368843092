"""Remove noise from MRI and angiography volumes by anisotropic diffusion."""

import importlib
from typing import TYPE_CHECKING, Any

from anisodiff.core.errors import AnisodiffError, AnisodiffWarning, ParameterError, ScanError
from anisodiff.core.version import __version__

if TYPE_CHECKING:
    from anisodiff.api import (
        catte,
        ced,
        daa,
        denoise,
        eed,
        heat,
        krissian,
        mcde,
        mcm,
        pm,
        shock,
        tensor,
        tv,
    )
    from anisodiff.core.volume import Volume
    from anisodiff.denoising import Result
    from anisodiff.io import load, save
    from anisodiff.segmentation.centrelines.branches import Branch, VesselTree
    from anisodiff.segmentation.segmenting import segment, trace

__all__ = [
    "AnisodiffError",
    "AnisodiffWarning",
    "Branch",
    "ParameterError",
    "Result",
    "ScanError",
    "VesselTree",
    "Volume",
    "__version__",
    "catte",
    "ced",
    "daa",
    "denoise",
    "eed",
    "heat",
    "krissian",
    "load",
    "mcde",
    "mcm",
    "pm",
    "save",
    "segment",
    "shock",
    "tensor",
    "trace",
    "tv",
]

_HOMES = {
    "Volume": "core.volume",
    "load": "io",
    "save": "io",
    "segment": "segmentation.segmenting",
    "trace": "segmentation.segmenting",
    "Branch": "segmentation.centrelines.branches",
    "VesselTree": "segmentation.centrelines.branches",
}


def __getattr__(name: str) -> Any:
    """Import each name on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
