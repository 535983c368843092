"""`denoise`, and the filters as plain functions from array to array."""

import inspect
import textwrap
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, cast

from numpy.typing import ArrayLike

from anisodiff import denoising, methods
from anisodiff.core.arrays import FloatArray
from anisodiff.core.checks import inside_of
from anisodiff.core.errors import AnisodiffWarning, ParameterError
from anisodiff.core.options import options_of
from anisodiff.core.volume import Volume
from anisodiff.denoising import Progress, Result
from anisodiff.methods.request import Request

P = ParamSpec("P")

_ARGUMENTS = """\
data
    An array of 1 to 3 axes and any real dtype; or of 4, the last counting volumes. It is left
    as it is. Voxels that are NaN or infinite count as outside the mask.
spacing
    The voxel size in mm, as one number or one for each spatial axis. Default: 1.
mask
    Where to filter. Voxels outside come back unchanged and do not affect those inside.
"""


def denoise(
    data: ArrayLike | Volume,
    method: str = "eed",
    spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Filter a scan, and return the result with its noise, parameters and warnings.

    Parameters
    ----------
    data
        An array, as the filter functions take it; or a `Volume`, which brings its own spacing.
    method
        The name of a filter, such as "eed" or "krissian".
    spacing, mask, options
        As for the function of that name.
    progress
        Called with the work done and the total. The last call has the two equal.
    """
    if not isinstance(method, str) or method not in methods.METHODS:
        raise ParameterError(f"method must be one of {', '.join(methods.METHODS)}, not {method!r}")
    request, slice_axis = _request(methods.METHODS[method], options), 2
    if isinstance(data, Volume):
        spacing = data.spacing if spacing is None else spacing
        mask = inside_of(data.data, mask, data.inside)
        slice_axis, data = data.slice_axis, data.data
    problem = denoising.pose(request, data, spacing, mask, slice_axis)
    return denoising.denoise(problem, request, progress=progress or (lambda _done, _total: None))


def _request(method: type[Request], options: dict[str, Any]) -> Request:
    known = options_of(method)
    for name in options.keys() - known.keys():
        raise TypeError(f"{method.name}() has no option {name!r}. It takes {', '.join(known)}")
    return method(**options)


class Filter(Protocol[P]):
    def __call__(
        self,
        data: ArrayLike,
        spacing: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> FloatArray: ...


def _as_function(declared: Callable[P, Request]) -> Filter[P]:
    """The function whose keywords, defaults and documentation are a method's options."""
    method = cast(type[Request], declared)

    def function(
        data: ArrayLike,
        spacing: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        **options: Any,
    ) -> FloatArray:
        request = _request(method, options)
        problem = denoising.pose(request, data, spacing, mask)
        result = denoising.denoise(problem, request, always_measure=False)
        for warning in result.warnings:
            warnings.warn(warning, AnisodiffWarning, stacklevel=2)
        return result.data

    own = inspect.signature(function)
    parameters = [
        *list(own.parameters.values())[:-1],
        *inspect.signature(method).parameters.values(),
    ]
    vars(function)["__signature__"] = own.replace(parameters=parameters)
    function.__name__ = function.__qualname__ = method.name
    function.__doc__ = _documentation(method)
    return cast(Filter[P], function)


def _documentation(method: type[Request]) -> str:
    entries = [
        f"{name}\n"
        + textwrap.indent(textwrap.fill(f"{option.help} Takes {option.expected()}.", 92), "    ")
        for name, option in options_of(method).items()
    ]
    return (
        f"{inspect.getdoc(method)}\n\nParameters\n----------\n{_ARGUMENTS}"
        + "\n".join(entries)
        + "\n\nReturns\n-------\nA new float32 array of the same shape.\n"
    )


catte = _as_function(methods.catte.Catte)
ced = _as_function(methods.ced.CoherenceEnhancing)
daa = _as_function(methods.daa.Asymmetric)
eed = _as_function(methods.eed.EdgeEnhancing)
heat = _as_function(methods.heat.Heat)
krissian = _as_function(methods.krissian.Krissian)
mcde = _as_function(methods.mcde.ModifiedCurvature)
mcm = _as_function(methods.mcm.MeanCurvature)
pm = _as_function(methods.perona_malik.PeronaMalik)
shock = _as_function(methods.shock.Shock)
tensor = _as_function(methods.tensor.TensorDriven)
tv = _as_function(methods.total_variation.TotalVariation)
