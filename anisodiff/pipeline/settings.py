"""What a run reads and writes around its filter."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from anisodiff.core.errors import ParameterError
from anisodiff.core.options import Option, Options, declare, option, options_of
from anisodiff.io.registry import FORMATS
from anisodiff.methods.request import Request
from anisodiff.segmentation.selection import Selection

NONZERO = "nonzero"


class Text(Option):
    """An option that takes any text."""

    @property
    def is_switch(self) -> bool:
        return False

    def parse(self, name: str, value: object) -> Any:
        if value is None or (isinstance(value, str) and value and "\0" not in value):
            return value
        raise ParameterError(f"{self.flags_for(name)[-1]} must be some text, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    series: str | None = declare(
        Text("Pick a DICOM series by number, UID or part of its description.", None)
    )
    resample: bool = option(False, "Interpolate uneven or tilted DICOM slices onto an even grid.")
    mask: str | None = declare(
        Text(
            "Work only inside this mask: a file on the scan's grid, or nonzero.",
            None,
            words=(NONZERO,),
        )
    )

    @property
    def mask_file(self) -> Path | None:
        return None if self.mask in (None, NONZERO) else Path(str(self.mask))


@dataclass(frozen=True, kw_only=True)
class Isosurface(Selection):
    mesh: str | None = option(
        None,
        "Write the mask's surface, in patient-space mm.",
        words=("stl", "ply", "obj", "gii", "vtp"),
    )
    centrelines: bool = option(
        False,
        "With --iso vessels: write the centrelines and the table of branches.",
        flags=("--centerlines", "--centrelines"),
    )

    @property
    def has_rule(self) -> bool:
        """Whether the mask is one that no single level describes."""
        return self.iso in ("vessels", "tissue")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_vessels("centrelines")
        for name, declared in options_of(Isosurface).items():
            if self.iso is None and getattr(self, name) != declared.default:
                flag = declared.flags_for(name)[-1]
                raise ParameterError(
                    f"{flag} needs a mask: add --iso with vessels, tissue, auto or a level"
                )


@dataclass(frozen=True, kw_only=True)
class Writing(Options):
    format: str = option("nifti", "The format to write.", words=tuple(FORMATS))
    dtype: str = option(
        "float32", "The voxels' type: input rounds to the scan's own.", words=("float32", "input")
    )
    preview: bool = option(False, "Write a picture to judge the run by.")
    viewer: bool = option(False, "Write a page for going through the result slice by slice.")
    residual: bool = option(False, "Write the input minus the output.")
    noise_map: bool = option(False, "Write the noise's standard deviation at each voxel.")
    save_every: int | None = option(
        None, "Write the volume after every N steps.", number=int, minimum=1
    )
    regions: float | None = option(
        None,
        "Write a label volume of the result's regions. Neighbouring voxels belong together if "
        "they differ by less than this intensity.",
        number=float,
        positive=True,
    )


@dataclass(frozen=True, kw_only=True)
class Settings(Writing, Isosurface, Reading):
    """Every option of a run that is not its method's.

    `max_memory` and `threads` are for the mask. They are no options here: a filter's are its
    method's.
    """

    max_memory: int | None = None
    threads: int | None = None

    @property
    def has_pictures(self) -> bool:
        return self.preview or self.viewer


@dataclass(frozen=True)
class Recipe:
    """A method and its settings.

    `fallback` is the method to use if an earlier run's time step does not suit the scan.
    `warnings` are those that arose in putting the recipe together.
    """

    method: Request
    settings: Settings
    fallback: Request | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.method.joint and self.settings.save_every:
            raise ParameterError(
                "--save-every cannot go with --joint, whose components take different numbers "
                "of steps: leave one out"
            )
        if self.settings.regions is not None and FORMATS[self.settings.format].writes_folders:
            raise ParameterError(
                "--regions cannot go with --format dicom, which has no plain label volume: "
                "write another format"
            )
        settings = replace(self.settings, max_memory=self.max_memory, threads=self.method.threads)
        object.__setattr__(self, "settings", settings)

    @property
    def max_memory(self) -> int | None:
        return None if self.method.max_memory is None else int(self.method.max_memory)

    @property
    def files(self) -> dict[str, Path]:
        """The images that are read beside the scan, by their options."""
        given = {"mask": self.settings.mask_file, "noise": self.method.noise_file}
        given["phase"] = next(iter(self.method.phase_files), None)
        return {name: file for name, file in given.items() if file is not None}

    def with_options(self, **options: Any) -> "Recipe":
        own = {name: options.pop(name) for name in options_of(Settings) if name in options}
        fallback = self.fallback and replace(self.fallback, **options)
        method, settings = replace(self.method, **options), replace(self.settings, **own)
        return replace(self, method=method, settings=settings, fallback=fallback)


def changed(options: Options) -> dict[str, Any]:
    """The options that differ from their defaults."""
    values = {name: getattr(options, name) for name in options_of(options)}
    return {
        name: values[name] for name, o in options_of(options).items() if values[name] != o.default
    }
