"""Reading the phase that goes with a scan, and keeping a phase from passing for a magnitude."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from anisodiff import io
from anisodiff.core import scratch, streaming
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.alignment import aligned
from anisodiff.io.complex_parts import PHASE, SIGNED, part_of
from anisodiff.pipeline.failures import named
from anisodiff.pipeline.scans import Scan, Source, path_of
from anisodiff.pipeline.settings import Recipe, Settings

# A larger phase waits in a temporary file, since only the first and the last pass read it.
_LARGEST_IN_MEMORY = 2**26


def read_phase(scan: Scan, source: Source | None, settings: Settings) -> Scan | None:
    """That of `source`, or of a complex scan. It is on the scan's grid, with its own header."""
    own, scan.volume = scan.volume.phase, replace(scan.volume, phase=None)
    if source is None:
        return None if own is None else _as_scan(scan.path, scan.volume.with_data(own), [])
    path = path_of(source)
    if own is not None:
        raise ScanError(f"{scan.path}: holds complex voxels, which need no --phase. Leave it out.")
    if (part := part_of(scan.volume, scan.path)) in SIGNED:
        raise ScanError(
            f"{scan.path}: {_named(part)}, not a magnitude. Give the magnitude as the input, "
            "and its phase with --phase."
        )
    found = _only_phase(source) if isinstance(source, Path) else source
    if isinstance(found, Path):
        volume = io.load(found, resample=settings.resample)
    else:
        volume = io.load_found(found, settings.resample)
    part = part_of(volume, path)
    if part not in ("", PHASE) or (not part and volume.files == scan.volume.files):
        raise ScanError(f"{path}: {_named(part or 'magnitude')}, not a phase. Check --phase.")
    grid = scan.volume.affine, scan.volume.data.shape
    view = aligned(volume, *grid, f"{path}: the phase", "its magnitude")
    if not view.flags.f_contiguous:
        data = streaming.copy(view, scratch.empty_like(scan.volume.data))
        volume = replace(volume, data=data, affine=scan.volume.affine, inside=None)
    return _as_scan(path, volume, list(volume.warnings))


def without_floor(scan: Scan, recipe: Recipe) -> Recipe:
    """The recipe for a scan that is filtered alone: only a magnitude has a floor to remove."""
    part, asked = part_of(scan.volume, scan.path), recipe.method.rician
    if part in SIGNED and asked:
        scan.warnings.append(f"this is {_named(part)}, which has no floor, so --rician is left out")
        with named(scan.path):
            recipe = recipe.with_options(rician=False, coils=None)
    if part == PHASE:
        scan.warnings.append(
            "a phase image alone is filtered as plain numbers, which blurs it where it wraps. "
            "Filter it with its magnitude: with --phase, or with batch --joint"
        )
    return recipe


def check_alike(scans: list[Scan], phases: list[Scan | None]) -> None:
    """The scans of one series must all be the same part of an image, and all or none complex."""
    parts = [part if (part := part_of(s.volume, s.path)) in SIGNED else "" for s in scans]
    for scan, part in zip(scans, parts, strict=True):
        if part == PHASE or (part and len(set(parts)) > 1):
            raise ScanError(
                f"{scan.path}: {_named(part)}, which cannot join a series of magnitudes. "
                "Give each phase with --phase, and leave other parts out."
            )
    if any(phases) and None in phases:
        raise ScanError(
            f"{scans[phases.index(None)].path}: has no phase, and other inputs have one. "
            "Give each its phase, or filter them apart."
        )


def _named(part: str) -> str:
    return f"{'an' if part == 'imaginary' else 'a'} {part} image"


def _only_phase(path: Path) -> Source:
    """Among several DICOM series, the one that is a phase."""
    if len(io.list_series(path)) < 2:
        return path
    phases = [scan for scan in io.find_scans(path) if scan.complex_part == PHASE]
    if len(phases) != 1:
        raise ScanError(
            f"{path}: holds {len(phases)} phase series, and --phase takes one. Give a folder with "
            "only that one, or let batch --joint pair each with its magnitude."
        )
    return phases[0]


def _as_scan(path: Path, volume: Volume, warnings: list[str]) -> Scan:
    data = volume.data
    if data.nbytes > _LARGEST_IN_MEMORY and not scratch.is_on_disk(data):
        data = streaming.copy(data, scratch.on_disk(data.shape, np.float32, "F"))
    return Scan(
        path, replace(volume, data=data, inside=None), None, [path, *volume.files], warnings
    )
