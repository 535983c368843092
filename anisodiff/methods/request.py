"""What the user asks of a filter: the options that all have, and those that several share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from anisodiff.backends import BACKENDS
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import Option, Options, declare, option, options_of
from anisodiff.methods.method import Method
from anisodiff.methods.shared.diffusivities import DIFFUSIVITIES, POWER_LAWS
from anisodiff.methods.shared.point_spread import Kernel, KernelOption, PointSpread

MAX_ITERATIONS = 1_000_000


class _NoiseOption(Option):
    """A number, or else a map: the name of a file, or an array that is checked against the scan."""

    def parse(self, name: str, value: object) -> Any:
        if isinstance(value, list) or getattr(value, "ndim", 0) > 0:
            return value
        if isinstance(value, str) and value.strip() and "\0" not in value:
            try:
                float(value)
            except ValueError:
                return value
        return super().parse(name, value)

    def expected(self) -> str:
        return f"{super().expected()}, or a map"


class _BackendOption(Option):
    """Scripts and reports of earlier releases call the compiled backend numba."""

    def parse(self, name: str, value: object) -> Any:
        is_former = isinstance(value, str) and value == "numba"
        return super().parse(name, "compiled" if is_former else value)


@dataclass(frozen=True, kw_only=True)
class Compute(Options):
    """How to compute. None of this changes the result beyond rounding."""

    backend: str = declare(
        _BackendOption("Compiled kernels, or the plain reference.", "compiled", words=BACKENDS)
    )
    threads: int | None = option(
        None,
        "Threads to use. Default: the CPUs this process may use.",
        number=int,
        minimum=1,
        maximum=4096,
    )
    max_memory: int | str | None = option(
        None,
        "Memory to stay within, such as 4G or 800M. Default: what is free.",
        number=int,
        size=True,
        positive=True,
    )


@dataclass(frozen=True, kw_only=True)
class Request(Compute, ABC):
    """A filter with its options. One that is None gets chosen from the scan.

    The first line of a subclass's docstring says when to pick it, and the rest is its help.
    """

    name: ClassVar[str]
    example: ClassVar[str]
    is_main: ClassVar[bool] = True
    takes_series: ClassVar[bool] = False  # whether it can filter the volumes of a series jointly
    # What a run used if its report is from a release that did not have these options.
    former_defaults: ClassVar[tuple[tuple[str, object], ...]] = ()

    iterations: int | None = option(
        None,
        "Stop after this many steps; 0 converts without filtering. Default: from the data.",
        number=int,
        maximum=MAX_ITERATIONS,
        flags=("-n", "--iterations"),
    )
    time: float | None = option(
        None, "Stop at this diffusion time, in mm².", number=float, flags=("-t", "--time")
    )
    dt: float | None = option(
        None, "The time step, in mm². Default: a stable one.", number=float, positive=True
    )
    noise: float | str | ArrayLike | None = field(
        default=None,
        metadata={
            "option": _NoiseOption(
                "The noise's standard deviation: one number for the whole scan, or a map of it "
                "(a file, or in Python an array). Default: estimated, as a map.",
                None,
                number=float,
            )
        },
    )
    rician: bool = option(False, "Model the noise as Rician and remove its bias: magnitude MRI.")
    slicewise: bool = option(False, "Filter each acquired slice in 2D.")
    coils: float | None = option(
        None,
        "With --rician: the effective number of channels in a sum of squares, which sets the "
        "noise floor. Default: from the scan's air, or 1.",
        number=float,
        minimum=1,
        maximum=256,
    )
    strength: float = option(
        1.0,
        "Smooth as if the noise were this many times what it is.",
        number=float,
        minimum=0.01,
        maximum=100.0,
    )
    follow_noise: bool | None = option(
        None,
        "Smooth more where the noise map is higher. Default: on for values that are chosen, and "
        "off for a -k or --weight that is given.",
    )
    joint: bool = option(
        False, "Filter the volumes of a 4D series together, which removes far more noise."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.joint and not self.takes_series:
            raise ParameterError(
                f"{self.name} cannot filter a series with --joint: use eed, krissian, ced, pm, "
                "catte, mcde or tv, or leave --joint out"
            )
        given = self.values()
        if "exponent" in given and given.get("diffusivity") not in POWER_LAWS:
            raise ParameterError("--exponent belongs to --diffusivity weickert or weickert-exp")
        if self.coils is not None and not self.rician:
            raise ParameterError("--coils sets the floor that --rician removes: give both")
        if self.iterations is not None and self.time is not None:
            if not math.isclose(self.iterations * (self.dt or math.nan), self.time):
                raise ParameterError("give -n/--iterations or -t/--time, not both")
            object.__setattr__(self, "time", None)  # as in the parameters of an earlier result

    @abstractmethod
    def method(self) -> Method:
        """The equation that these options pick, and how to find its numbers."""

    @property
    def in_plane(self) -> bool:
        """Whether a volume is filtered slice by slice, on request or because the method must."""
        return self.slicewise or self.method().in_plane

    @property
    def noise_file(self) -> Path | None:
        return Path(self.noise) if isinstance(self.noise, str) else None

    def values(self) -> dict[str, Any]:
        """The options that shape the result and have a value."""
        names = [name for name in options_of(self) if name not in options_of(Compute)]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def stop_option(note: str = "", *more: str) -> Any:
    return option(
        "sure",
        "Choose what is left open by the estimated error, or so that what is removed is as "
        f"strong as the noise. {note}".strip(),
        words=("sure", "residual", *more),
    )


def k_option() -> Any:
    return option(
        None,
        "The gradient that counts as an edge, in intensity per mm; or a multiple of what the "
        "noise gives (the default); or a quantile of the scan's gradient.",
        number=float,
        positive=True,
        words=("noise", "histogram"),
        flags=("-k", "--edge-threshold"),
    )


def conductance_option() -> Any:
    return option(
        None,
        "In place of -k: ITK's threshold, relative to the gradient and measured again at each "
        "step. --dt and -t are then in ITK's units too.",
        number=float,
        positive=True,
        maximum=1e6,
    )


def check_one_threshold(k: object, conductance: float | None) -> None:
    if k is not None and conductance is not None:
        raise ParameterError("give -k or --conductance, not both")


def quantile_option() -> Any:
    return option(0.9, "The quantile for -k histogram.", number=float, positive=True, maximum=1.0)


def sigma_option() -> Any:
    text = "The smoothing that steers the filter, in mm. Default: from the data."
    return option(None, text, number=float)


def rho_option() -> Any:
    text = "The distance over which orientation is averaged, in mm. Default: from the data."
    return option(None, text, number=float)


def diffusivity_option(default: str | None, note: str = "") -> Any:
    text = f"How diffusion falls off as the gradient passes k. {note}".strip()
    return option(default, text, words=tuple(DIFFUSIVITIES), takes_function=True)


def exponent_option() -> Any:
    return variant_option(
        "How steeply Weickert's diffusivities fall: his α for weickert-exp, and m for weickert. "
        "Default: 4 and 2.",
        number=float,
        minimum=1.0,
        maximum=16.0,
    )


def fidelity_option() -> Any:
    text = "How strongly to pull back towards the input, per mm², so that the flow settles."
    return option(None, text, number=float, maximum=1e12)


def blur_option() -> Any:
    return option(0.0, "Undo a Gaussian blur of this standard deviation, in mm.", number=float)


def blur_kernel_option() -> Any:
    text = (
        "In place of --blur: undo this blur, given as the image of one bright voxel, with the "
        "scan's voxel sizes and order of axes (a file, or in Python an array)."
    )
    return declare(KernelOption(text, None, rare=True))


def point_spread(blur: float, kernel: object) -> PointSpread:
    """The blur that --blur or --blur-kernel gives."""
    if kernel is None:
        return blur
    if blur:
        raise ParameterError("give --blur or --blur-kernel, not both")
    if isinstance(kernel, str):
        raise ParameterError(f"blur_kernel takes an array, such as load({kernel!r}).data")
    return Kernel.of(kernel)


def variant_option(text: str, **accepts: Any) -> Any:
    """An option that reaches a variant from the papers, and has no effect unless it is given."""
    return option(None, text, rare=True, **accepts)


def size_option(where: str) -> Any:
    text = f"The oriented filter's standard deviation {where} an edge, in mm."
    return option(None, f"{text} Default: from the data.", number=float, positive=True)


def angles_option() -> Any:
    text = "How many directions the filter is turned to, over 360°: a multiple of 4."
    return option(72, text, number=int, minimum=4, maximum=720)


def refresh_option() -> Any:
    text = "Recompute the filter's directions every so many steps; 0 keeps those of the input."
    return option(10, text, number=int, maximum=MAX_ITERATIONS)
