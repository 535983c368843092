"""The two runs: filtering a scan, and masking one as it is."""

import gc
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from anisodiff import denoising, io
from anisodiff.core import streaming
from anisodiff.core.arrays import FloatArray
from anisodiff.core.errors import UnstableStepError
from anisodiff.core.machine import usable_cpus
from anisodiff.core.options import options_of
from anisodiff.denoising import Result, denoise, pose
from anisodiff.io.formats.shared.gzipping import gzip_threads
from anisodiff.io.noise_maps import load_noise_map
from anisodiff.io.sidecars.following import sidecars_for
from anisodiff.methods.method import Parameters
from anisodiff.methods.request import Request
from anisodiff.pipeline import report as reports
from anisodiff.pipeline.failures import explained, named
from anisodiff.pipeline.label_volume import check_regions
from anisodiff.pipeline.names import Names, scan_name
from anisodiff.pipeline.products import Products, check_mask
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.scans import Scan, Source, path_of, read, room_for
from anisodiff.pipeline.settings import Recipe, Settings
from anisodiff.pipeline.suitability import check_suitable
from anisodiff.pipeline.targets import Targets, size_on_disk

# A context that yields the function to tell of the work done.
Progress = Callable[[], AbstractContextManager[denoising.Progress]]

# From this size on, freeing a volume at once is worth a pass of the garbage collector.
LARGE_BYTES = 2**26


def unwatched() -> AbstractContextManager[denoising.Progress]:
    """The `Progress` that tells nobody."""
    return nullcontext(lambda _done, _total: None)


def filter_scan(
    source: Source,
    names: Names,
    recipe: Recipe,
    *,
    progress: Progress = unwatched,
    batch: Report | None = None,
) -> Report:
    """Filter a scan and write its outputs. `batch` is what a batch keeps in the report."""
    settings, clock = recipe.settings, _Clock()
    with explained(path_of(source)), room_for(names.main, settings, filters=True):
        with clock("read"):
            scan = _opened(source, settings)
            scan.warnings += recipe.warnings
            check_suitable(scan, names)
            noise_map = _noise_map(scan, recipe.method)
            _targets(scan, names, settings, 0).check()
        with named(scan.path):
            check_regions(scan.volume, recipe)
            result = _denoised(scan, names, recipe, noise_map, progress)
        del noise_map
        clock.seconds |= {stage: round(seconds, 3) for stage, seconds in result.timings.items()}
        method = recipe.method
        report = reports.describe_run(scan.path, scan.volume, method, result)
        targets = _targets(scan, names, settings, result.parameters["iterations"])
        with targets.staged() as staged:
            with clock("write"), gzip_threads(method.threads or usable_cpus()):
                report |= _write(scan, result, method, report, settings, names, staged)
            return _conclude(report, scan, settings, clock, targets, staged, batch)


def mask_scan(path: Path, names: Names, settings: Settings) -> Report:
    """Write the mask of a scan as the main output, with its mesh and preview."""
    clock = _Clock()
    with explained(path), room_for(names.main, settings, filters=False):
        with clock("read"):
            scan = _opened(path, settings)
        targets = Targets(names, names.extras(settings), [], scan.protected)
        targets.check()
        report = reports.heading("mask") | {"input": reports.describe_input(path, scan.volume)}
        with targets.staged() as staged:
            with clock("write"):
                products = Products(path, scan.volume, scan.inside, settings, names, staged)
                products.write_preview(None, f"{scan_name(path)}: mask", {})
                products.write_isosurface(names.main)
            scan.warnings += products.warnings
            return _conclude(report | products.report, scan, settings, clock, targets, staged)


class _Clock:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = round(time.perf_counter() - start, 3)


def _opened(source: Source, settings: Settings) -> Scan:
    scan = read(source, settings)
    with named(scan.path):
        check_mask(scan.volume, settings)
    if settings.format == "dicom":
        io.check_writable_as_dicom(scan.volume, segmentation=settings.iso is not None)
    return scan


def _targets(scan: Scan, names: Names, settings: Settings, iterations: int) -> Targets:
    files = ([] if settings.iso is None else [names.mask]) + names.extras(settings)
    volumes = [names.main, *([names.residual] if settings.residual else [])]
    volumes += [names.noise] if settings.noise_map else []
    if every := settings.save_every:
        volumes += map(names.step, range(every, iterations + 1, every))
    return Targets(names, files, volumes, scan.protected, sidecars_for(scan.volume, names.main))


def _noise_map(scan: Scan, request: Request) -> FloatArray | None:
    if request.noise_file is None:
        return None
    scan.protected.append(request.noise_file)
    return load_noise_map(request.noise_file, scan.volume)


def _denoised(
    scan: Scan, names: Names, recipe: Recipe, noise_map: FloatArray | None, progress: Progress
) -> Result:
    volume, request, every = scan.volume, recipe.method, recipe.settings.save_every
    arrays = volume.data, volume.spacing, scan.inside, volume.slice_axis
    try:
        problem = pose(request, *arrays)
    except UnstableStepError:
        if recipe.fallback is None:
            raise
        request = recipe.fallback
        problem = pose(request, *arrays)

    def on_choice(chosen: Parameters) -> None:
        if request is recipe.fallback:
            scan.warnings.append(
                f"the report's time step is unstable with these voxel sizes, so "
                f"{chosen.iterations} steps of {chosen.dt:.4g} mm² are taken"
            )
        if every:
            _targets(scan, names, recipe.settings, chosen.iterations).check()
        if every and every > chosen.iterations:
            scan.warnings.append(
                f"--save-every saves nothing: the run has {chosen.iterations} steps"
            )

    loaded = request if noise_map is None else replace(request, noise=noise_map)
    with progress() as tell:
        result = denoise(problem, loaded, progress=tell, save_every=every, on_choice=on_choice)
    if noise_map is not None:
        result.parameters["noise"] = request.noise
    if scan.inside is None or streaming.holds_any(scan.inside):  # else that has been said
        scan.warnings += result.warnings
    is_alone = len(problem.channels) > 1 and request.takes_series and not request.joint
    if is_alone and result.parameters["iterations"]:
        scan.warnings.append(
            "each volume of the series is filtered alone. --joint filters them together, "
            "which removes more noise"
        )
    return result


def _write(
    scan: Scan,
    result: Result,
    method: Request,
    report: Report,
    settings: Settings,
    names: Names,
    staged: Mapping[Path, Path],
) -> Report:
    """What needs the input comes first, so that the mask and the mesh can use its memory."""
    filtered, label = scan.volume.with_data(result.data), f"anisodiff {method.name}"
    defaults = {name: declared.default for name, declared in options_of(method).items()}
    shown = {k: v for k, v in result.parameters.items() if v != defaults[k]}
    # A file's name may lead to the patient.
    for name in ("time", "follow_noise", "blur_kernel", *(["noise"] if method.noise_file else [])):
        shown.pop(name, None)
    description = " ".join([label, *(f"{key}={_short(value)}" for key, value in shown.items())])
    products = Products(scan.path, filtered, scan.inside, settings, names, staged)
    title = f"{scan_name(scan.path)}: {method.name}"
    products.write_preview(scan.volume, title, {"noise": report["noise"]["sigma"]} | shown)
    if settings.noise_map:
        sigma = filtered.with_data(result.noise.map(filtered.data.shape))
        products.write_volume(names.noise, sigma, f"{label} noise", "float32")
        del sigma
    for step in sorted(result.snapshots):
        snapshot = filtered.with_data(result.snapshots.pop(step))
        products.write_volume(names.step(step), snapshot, f"{label} step {step}", settings.dtype)
    if settings.residual:
        with np.errstate(invalid="ignore", over="ignore"):
            for box in streaming.parts(scan.volume.data, filtered.data):
                scan.volume.data[box] -= filtered.data[box]
        products.write_volume(names.residual, scan.volume, f"{label} residual", "float32")
    scan.volume = filtered
    if filtered.data.nbytes >= LARGE_BYTES:
        gc.collect()
    products.write_regions(method)
    products.write_isosurface(names.mask)
    text = description if names.format.writes_folders else label  # a file's header has less room
    products.write_volume(names.main, filtered, text, settings.dtype)
    scan.warnings += products.warnings
    return products.report


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _conclude(
    report: Report,
    scan: Scan,
    settings: Settings,
    clock: _Clock,
    targets: Targets,
    staged: Mapping[Path, Path],
    batch: Report | None = None,
) -> Report:
    report |= {
        "settings": reports.describe_settings(settings),
        "seconds": clock.seconds,
        "outputs": list(map(str, targets.paths)),
        "warnings": scan.warnings,
    }
    if batch is not None:
        sizes = {path.name: size_on_disk(staged[path]) for path in targets.paths[:-1]}
        report["batch"] = batch | {"bytes": sizes}
    staged[targets.names.report].write_text(reports.to_json(report), encoding="ascii")
    return report
