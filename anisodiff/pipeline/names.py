"""The names of a run's files, which all follow from that of its main output."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from anisodiff.core.errors import ParameterError
from anisodiff.io.registry import (
    ENDINGS_IN_WORDS,
    FILE_ENDINGS,
    FORMATS,
    Format,
    bare_name,
    format_named,
)
from anisodiff.pipeline.settings import Settings

_ENDINGS = "|".join(map(re.escape, [*FILE_ENDINGS, ".dcm"]))
_ROLES = r"_mask|_residual|_noise|_regions|_step\d{4,}"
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
    named = None if output is None else format_named(output)
    if named is None or asked == "dicom":
        return asked
    if asked not in (None, named.name):
        endings = " or ".join(FORMATS[str(asked)].endings)
        raise ParameterError(f"-o {output}: with --format {asked}, the name must end in {endings}")
    return named.name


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

    @classmethod
    def after(cls, stem: Path, file_format: str) -> "Names":
        chosen = FORMATS[file_format]
        suffix = "" if chosen.writes_folders else chosen.endings[0]
        return cls(chosen, stem, suffix, Path(f"{stem}{suffix}"))

    @classmethod
    def of_volume(cls, output: Path, file_format: str) -> "Names":
        """The names for `-o output`. Its ending overrides the default format, NIfTI."""
        format_for(output, None if file_format == "nifti" else file_format)
        chosen = format_named(output)
        if FORMATS[file_format].writes_folders:
            if chosen or output.name in ("", ".."):
                raise ParameterError(f"-o {output}: with --format dicom, name a new folder")
            return cls(FORMATS[file_format], output, "", output)
        if chosen is None:
            raise ParameterError(
                f"-o {output}: name a file that ends in {ENDINGS_IN_WORDS}, "
                "or add --format dicom to write a folder"
            )
        suffix = chosen.ending_of(output)
        return cls(chosen, output.with_name(output.name[: -len(suffix)]), suffix, output)

    @classmethod
    def of_mask(cls, output: Path, file_format: str) -> "Names":
        """The names where `output` is a mask, which in DICOM is one file."""
        chosen = FORMATS[file_format]
        if not chosen.writes_folders:
            return cls.of_volume(output, file_format)
        if not (suffix := chosen.ending_of(output)):
            raise ParameterError(f"-o {output}: a DICOM mask is one file, which must end in .dcm")
        return cls(chosen, output.with_name(output.name[: -len(suffix)]), "", output)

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
    def mask(self) -> Path:
        return self.beside(f"mask{self.suffix or self.format.endings[0]}")

    @property
    def residual(self) -> Path:
        return self.volume("residual")

    @property
    def noise(self) -> Path:
        return self.volume("noise")

    @property
    def regions(self) -> Path:
        return self.volume("regions")

    def step(self, number: int) -> Path:
        return self.volume(f"step{number:04d}")

    def mesh(self, file_format: str) -> Path:
        return self.beside(f"mesh.{file_format}")

    def volume(self, role: str) -> Path:
        return self.beside(role + self.suffix)

    def beside(self, ending: str) -> Path:
        return Path(f"{self.stem}_{ending}")

    def extras(self, settings: Settings) -> list[Path]:
        """The regions, the mesh, the preview and the viewer, where they are asked for."""
        regions = [] if settings.regions is None else [self.regions]
        meshes = [self.mesh(settings.mesh)] if settings.mesh else []
        viewers = [self.viewer] if settings.viewer else []
        return regions + meshes + ([self.preview] if settings.preview else []) + viewers
