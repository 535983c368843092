"""The names of a run's files, which all follow from that of its main output."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from anisodiff.core.errors import ParameterError
from anisodiff.io.registry import (
    ENDINGS_IN_WORDS,
    FILE_ENDINGS,
    FORMATS,
    Format,
    bare_name,
    format_named,
    format_to_write,
)
from anisodiff.pipeline.settings import Settings

_ENDINGS = "|".join(map(re.escape, [*FILE_ENDINGS, ".dcm"]))
_ROLES = r"_mask|_residual|_noise|_regions|_phase|_step\d{4,}"
_OUTPUT_ENDING = re.compile(rf"(?<=.)({_ROLES})?({_ENDINGS})?\Z")

# The help of -o.
VOLUME_HELP = f"a file that ends in {ENDINGS_IN_WORDS}, or a folder with --format dicom"


def absolute(path: Path) -> Path:
    """Without `..`, and with its links kept: a link's name is the one that the user chose."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def scan_name(path: Path) -> str:
    """What a scan is called: its file or folder, less the suffixes of its format."""
    return bare_name(absolute(path)) or "scan"


def format_for(output: Path | None, asked: str | None) -> str | None:
    """The format of `-o output`, which its ending picks and `--format asked` must agree with."""
    return format_to_write(output, asked).name if output and format_named(output) else asked


def stem_of(path: Path) -> Path:
    """The stem that a volume or a mask would be named after, if `path` were one."""
    return path.parent / _OUTPUT_ENDING.sub("", path.name, count=1)


@dataclass(frozen=True)
class Names:
    """The files named after `stem`. `suffix` is that of a volume, and empty for DICOM folders."""

    format: Format
    stem: Path
    suffix: str
    main: Path
    main_is_mask: bool = False

    @classmethod
    def after(cls, stem: Path, file_format: str) -> "Names":
        chosen = FORMATS[file_format]
        suffix = "" if chosen.writes_folders else chosen.endings[0]
        return cls(chosen, stem, suffix, Path(f"{stem}{suffix}"))

    @classmethod
    def of_volume(cls, output: Path, file_format: str) -> "Names":
        """The names for `-o output`. Its ending overrides the default format, NIfTI."""
        chosen = format_to_write(output, None if file_format == "nifti" else file_format)
        if chosen.writes_folders:
            if format_named(output) or output.name in ("", ".."):
                raise ParameterError(f"-o {output}: with --format dicom, name a new folder")
            return cls(chosen, output, "", output)
        suffix = chosen.ending_of(output)
        return cls(chosen, output.with_name(output.name[: -len(suffix)]), suffix, output)

    @classmethod
    def of_mask(cls, output: Path, file_format: str) -> "Names":
        """The names where `output` is a mask, which in DICOM is one file."""
        chosen = FORMATS[file_format]
        if not chosen.writes_folders:
            return replace(cls.of_volume(output, file_format), main_is_mask=True)
        if not (suffix := chosen.ending_of(output)):
            raise ParameterError(f"-o {output}: a DICOM mask is one file, which must end in .dcm")
        return cls(
            chosen, output.with_name(output.name[: -len(suffix)]), "", output, main_is_mask=True
        )

    @property
    def report(self) -> Path:
        return self.beside("report.json")

    @property
    def preview(self) -> Path:
        return self.beside("preview.png")

    @property
    def viewer(self) -> Path:
        return self.beside("viewer.html")

    @property
    def centrelines(self) -> Path:
        return self.beside("centrelines.vtp")

    @property
    def branches(self) -> Path:
        return self.beside("branches.csv")

    @property
    def mask(self) -> Path:
        ending = self.suffix or self.format.endings[0]
        return self.main if self.main_is_mask else self.beside(f"mask{ending}")

    @property
    def residual(self) -> Path:
        return self.volume("residual")

    @property
    def noise(self) -> Path:
        return self.volume("noise")

    @property
    def regions(self) -> Path:
        return self.volume("regions")

    @property
    def phase(self) -> Path:
        return self.volume("phase")

    def step(self, number: int) -> Path:
        return self.volume(f"step{number:04d}")

    def mesh(self, file_format: str) -> Path:
        return self.beside(f"mesh.{file_format}")

    def volume(self, role: str) -> Path:
        return self.beside(role + self.suffix)

    def beside(self, ending: str) -> Path:
        return Path(f"{self.stem}_{ending}")

    def files(self, settings: Settings) -> list[Path]:
        """Those that the settings ask for, and that are files in every format."""
        wanted = {
            self.mask: settings.iso is not None,
            self.regions: settings.regions is not None,
            self.mesh(str(settings.mesh)): settings.mesh,
            self.centrelines: settings.centrelines,
            self.branches: settings.centrelines,
            self.preview: settings.preview,
            self.viewer: settings.viewer,
        }
        return [path for path, is_wanted in wanted.items() if is_wanted]

    def volumes(self, settings: Settings) -> list[Path]:
        """The others, less the steps, whose number is not known ahead."""
        wanted = {
            self.main: not self.main_is_mask,
            self.residual: settings.residual,
            self.noise: settings.noise_map,
        }
        return [path for path, is_wanted in wanted.items() if is_wanted]
