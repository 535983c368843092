"""Reading a run's scan and mask."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from anisodiff import io
from anisodiff.core import scratch, streaming
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.core.checks import inside_of
from anisodiff.core.volume import Volume
from anisodiff.io.alignment import load_mask
from anisodiff.pipeline.settings import NONZERO, Reading, Settings
from anisodiff.solver import memory

Source = Path | io.FoundScan


@dataclass
class Scan:
    """The one owner of a run's voxels, so that replacing `volume` frees them.

    `inside` is false outside --mask and at the scan's padding.
    """

    path: Path
    volume: Volume
    inside: BoolArray | None
    protected: list[Path]
    warnings: list[str]
    noise_map: FloatArray | None = None
    phase_turn: float | None = None  # what was taken for 2π in its phase


def path_of(source: Source) -> Path:
    return source if isinstance(source, Path) else source.path


def read(source: Source, settings: Reading) -> Scan:
    if isinstance(source, Path):
        volume = io.load(source, series=settings.series, resample=settings.resample)
    else:
        volume = io.load_found(source, settings.resample)
    path = path_of(source)
    scan = Scan(path, volume, None, [path, *volume.files], list(volume.warnings))
    mask = None
    if settings.mask == NONZERO:
        mask = streaming.computed(lambda values: values != 0, volume.data)
    elif settings.mask_file is not None:
        mask = load_mask(settings.mask_file, volume)
        scan.protected.append(settings.mask_file)
    scan.inside = inside_of(volume.data, mask, volume.inside)
    if scan.inside is not None and not streaming.holds_any(scan.inside):
        cause = "the scan is all padding" if settings.mask is None else "--mask holds no voxel"
        scan.warnings.append(f"{cause}, so there is nothing to work on")
    return scan


def room_for(
    output: Path, settings: Settings, *, filters: bool, scans: int = 1
) -> AbstractContextManager[None]:
    """In here, so many scans lie in temporary files beside `output`, if they are too large."""
    copies = 1 + filters + (settings.mask is not None) / 4 + (settings.iso is not None) / 4
    return scratch.beside(output, memory.largest_in_memory(settings.max_memory) // scans, copies)
