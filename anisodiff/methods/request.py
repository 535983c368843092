"""What the user asks of a filter: the options that all have."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeGuard

from numpy.typing import ArrayLike

from anisodiff.backends import BACKENDS
from anisodiff.core.errors import ParameterError
from anisodiff.core.options import Option, Options, declare, option, options_of
from anisodiff.methods.method import Method
from anisodiff.methods.shared.diffusivities import POWER_LAWS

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


class _PhaseOption(Option):
    """The name of a file, or one for each input; or an array that is checked against the scan."""

    @property
    def is_switch(self) -> bool:
        return False

    def parse(self, name: str, value: object) -> Any:
        if isinstance(value, str) and value and "\0" not in value:
            return value
        if value is None or (isinstance(value, list) and value) or getattr(value, "ndim", 0) > 0:
            return value[0] if _are_names(value) and len(value) == 1 else value
        raise ParameterError(f"--phase must be {self.expected()}, not {value!r}")

    def expected(self) -> str:
        return "a file, or in Python an array or image of the scan's shape"


def _are_names(value: object) -> TypeGuard[list[str]]:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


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
    restores_by_default: ClassVar[bool] = False  # when it chooses k and the stop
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
    noise: float | str | ArrayLike | None = declare(
        _NoiseOption(
            "The noise's standard deviation: one number for the whole scan, or a map of it "
            "(a file, or in Python an array). Default: estimated, as a map.",
            None,
            number=float,
        )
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
    phase: str | list[str] | ArrayLike | None = declare(
        _PhaseOption(
            "The scan's phase, in radians or a scanner's units. With it the noise has no floor, "
            "and --rician is not needed. With several inputs, give it once for each.",
            None,
            repeats=True,
        )
    )
    restore_contrast: bool | None = option(
        None,
        "After smoothing, give small structures their contrast back. Default: on for eed and "
        "krissian, unless k or the stop is given.",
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
        if self.restore_contrast and (given.get("blur") or "blur_kernel" in given):
            raise ParameterError("--restore-contrast would bring the blur back: leave it out")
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
    def restores_contrast(self) -> bool:
        """As the user says. Else values that are given keep the result of the diffusion alone."""
        if self.restore_contrast is not None:
            return self.restore_contrast
        given = self.values()
        chooses = given.get("k", "noise") == "noise" and given.get("stop", "sure") == "sure"
        return self.restores_by_default and chooses and not given.keys() & {"iterations", "time"}

    @property
    def in_plane(self) -> bool:
        """Whether a volume is filtered slice by slice, on request or because the method must."""
        return self.slicewise or self.method().in_plane

    @property
    def noise_file(self) -> Path | None:
        return Path(self.noise) if isinstance(self.noise, str) else None

    @property
    def phase_files(self) -> list[Path]:
        names = [self.phase] if isinstance(self.phase, str) else self.phase
        return list(map(Path, names)) if _are_names(names) else []

    def values(self) -> dict[str, Any]:
        """The options that shape the result and have a value."""
        names = [name for name in options_of(self) if name not in options_of(Compute)]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}
