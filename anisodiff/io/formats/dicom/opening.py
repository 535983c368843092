"""From a file, a folder or a zip to the one series that is to be read."""

from dataclasses import replace
from pathlib import Path

from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io import tree
from anisodiff.io.formats.dicom import reader
from anisodiff.io.formats.dicom.instances import Other
from anisodiff.io.formats.dicom.stacks import Stack, find_stacks
from anisodiff.io.formats.nifti.files import extension
from anisodiff.io.registry import format_named
from anisodiff.io.series import SeriesInfo, choose, format_series, matching


def read(path: Path, *, series: str | None, resample: bool) -> Volume:
    with tree.Opener() as opener:
        stacks, others, warnings = _search(path, opener)
        infos = [stack.info() for stack in stacks]
        if series is not None and not matching(infos, series) and _names_a_volume(series, stacks):
            stacks, others, warnings = _search(path, opener, joins_runs=False)
            infos = [stack.info() for stack in stacks]
        stack = stacks[infos.index(choose(infos, series, path))]
        rows = list(zip(stacks, infos, strict=True))
        if series is None:
            foreign = [info for other, info in rows if other.series is not stack.series]
            warnings += _left_out(foreign, others, stack)
        try:
            volume = reader.read(stack, opener, resample=resample)
        except ScanError as error:
            if not stack.slabs or stack.damaged:
                raise
            table = format_series([info for other, info in rows if other.series is stack.series])
            raise ScanError(f"{error} Or choose a slab with --series:\n{table}") from None
    return replace(volume, warnings=(*warnings, *volume.warnings))


def _names_a_volume(wanted: str, stacks: list[Stack]) -> bool:
    """Whether `wanted` is the number or UID of one of the series that a run was exported as."""
    name = wanted.partition(":")[0]
    runs = {stack.series for stack in stacks if stack.series and stack.series.split_numbers}
    return any(
        name in (*map(str, run.split_numbers), *(each.series_uid for each in run.instances))
        for run in runs
    )


def _left_out(foreign: list[SeriesInfo], others: list[Other], stack: Stack) -> list[str]:
    """What lies beside the one scan. The stack itself tells of its own series."""
    warnings = []
    if foreign:
        passed = ", ".join(sorted({info.note for info in foreign}))
        warnings.append(f"Read the only scan among {len(foreign) + 1} series; left out: {passed}.")
    uid = stack.first.series_uid
    kinds = [each.kind for each in others if each.kind and each.series_uid not in ("", uid)]
    if kinds:
        listed = ", ".join(sorted(set(kinds)))
        warnings.append(f"Left out {len(kinds)} file(s) of other series without a scan: {listed}.")
    return warnings


def list_series(path: Path) -> list[SeriesInfo]:
    with tree.Opener() as opener:
        return [stack.info() for stack in _search(path, opener)[0]]


def _search(
    path: Path, opener: tree.Opener, *, joins_runs: bool = True
) -> tuple[list[Stack], list[Other], list[str]]:
    closed: list[Path] = []

    def unreadable(folder: Path, error: OSError) -> None:
        if folder == path:
            raise error
        closed.append(folder)

    if path.is_dir():
        entries = list(
            map(tree.Entry, tree.walk(path, skip=lambda _: False, unreadable=unreadable))
        )
    else:
        entries = opener.members(path) if tree.is_zip(path) else [tree.Entry(path)]
    stacks, others = find_stacks(entries, opener, joins_runs=joins_runs)
    if not stacks:
        raise ScanError(f"{path}: {_why_empty(path, others)}")
    # Counts, not names: warnings reach the report, and files are often named after patients.
    misnamed = sum(not other.kind and tree.has_dicom_name(other.entry) for other in others)
    warnings = [f"Left out {len(closed)} folder(s) that could not be read."] if closed else []
    if misnamed:
        warnings.append(f"Left out {misnamed} file(s) that are named like DICOM but are not.")
    return stacks, others, warnings


def _why_empty(path: Path, others: list[Other]) -> str:
    if kinds := sorted({other.kind for other in others} - {""}):
        return f"holds no DICOM image, only: {', '.join(kinds)}. Name the scan's own folder."
    if [other.entry for other in others] == [tree.Entry(path)]:
        return "not a NIfTI, NRRD, MetaImage, MGZ or DICOM file, or a zip. Convert it first."
    names = [other.entry.location for other in others]
    if any(extension(n) or format_named(n) or n.suffix.lower() == ".zip" for n in names):
        return "holds no DICOM images. Name one of its scans or zips, or use anisodiff batch."
    return "holds no DICOM images. Check the path."
