"""Finding and reading a scan's sidecars. One that is broken costs a warning, not the scan."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from anisodiff.core.volume import Volume
from anisodiff.io import bids_layout, limits
from anisodiff.io.registry import bare_name
from anisodiff.io.sidecars import gradients, metadata
from anisodiff.io.sources import FileSource, Sidecars

ASL_CONTEXT = "aslcontext.tsv"
ENDINGS = (".json", ".bval", ".bvec", "bvals", "bvecs", ASL_CONTEXT)
_SPELLINGS = {".bval": (".bval", ".bvals"), ".bvec": (".bvec", ".bvecs"), ".json": (".json",)}
_ROWS = {".bval": 1, ".bvec": 3}


def locate(path: Path) -> dict[str, list[Path]]:
    """The files of each kind that describe the scan `path`. A later one overrides an earlier."""
    name, top = bare_name(path), bids_layout.dataset_of(path)
    suffix, found = name.rpartition("_")[2], dict[str, list[Path]]()
    for kind, endings in _SPELLINGS.items():
        names = [name + spelling for e in endings for spelling in (e, e.upper())]
        if name == "data" and kind in _ROWS:  # as FSL lays out a subject
            names.append(f"{kind[1:]}s")
        own = [path.parent / each for each in names if os.path.lexists(path.parent / each)][:1]
        found[kind] = (bids_layout.inherited(path, top, suffix + kind) if top else []) or own
    if top and suffix == "asl":
        found[ASL_CONTEXT] = bids_layout.inherited(path, top, ASL_CONTEXT)
    return {kind: files for kind, files in found.items() if files}


def may_describe(file: Path, scan: Path) -> bool:
    """By the names alone: whether `locate` may need `file`, which has one of `ENDINGS`."""
    name = bare_name(scan)
    if bids_layout.is_bids(name):
        return file.parent in scan.parents
    return file.parent == scan.parent and file.stem in (name, "bvals", "bvecs")


def with_sidecars(volume: Volume, path: Path) -> Volume:
    """The volume that was read from `path`, with what stands beside that file."""
    source = volume.source
    if not isinstance(source, FileSource):
        return volume
    sidecars = _read(path, math.prod(source.shape[3:]), source.sidecars)
    is_label_map = source.is_label_map or bids_layout.names_labels(path)
    return replace(
        volume,
        source=replace(source, sidecars=sidecars, is_label_map=is_label_map),
        warnings=(*volume.warnings, *sidecars.problems),
    )


def _read(path: Path, count: int, in_header: Sidecars) -> Sidecars:
    found, problems = locate(path), list(in_header.problems)

    @contextmanager
    def reading(kind: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            why = "cannot be read" if isinstance(error, OSError) else error
            problems.append(f"The scan's {kind} file {why}, so it does not follow the scan.")

    tables: dict[str, bytes] = {}
    for kind, rows in _ROWS.items():
        for file in found.get(kind, [])[-1:]:
            with reading(kind):
                gradients.parse(content := _content(file), rows, count)
                tables[kind] = content
    fields: dict[str, Any] | None = None
    dropped: set[str] = set()
    for file in found.get(".json", []):
        with reading(".json"):
            fields = (fields or {}) | metadata.parse(_content(file), dropped)
    if dropped:
        problems.append(
            f"The scan's .json file has {len(dropped)} field(s) with names, IDs or dates, "
            "which do not follow the scan."
        )
    context = None
    for file in found.get(ASL_CONTEXT, [])[-1:]:
        with reading(ASL_CONTEXT):
            context = _content(file)
    top = bids_layout.dataset_of(path)
    return Sidecars(
        tables={**in_header.tables, **tables},
        metadata=fields,
        asl_context=context,
        files=tuple(file for files in found.values() for file in files),
        problems=tuple(problems),
        is_from_header=in_header.is_from_header and not tables,
        in_dataset=Path(os.path.relpath(path, top)).as_posix() if top else None,
    )


def _content(file: Path) -> bytes:
    if not file.is_file():
        raise OSError
    if file.stat().st_size > limits.MAX_TEXT_BYTES:
        raise ValueError(f"is over the limit of {limits.MAX_TEXT_BYTES >> 20} MiB")
    return file.read_bytes()
