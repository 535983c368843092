"""The sidecars of an output."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.volume import Volume
from anisodiff.io import bids_layout
from anisodiff.io.registry import bare_name, format_named
from anisodiff.io.sidecars import gradients, metadata
from anisodiff.io.sidecars.lookup import ASL_CONTEXT
from anisodiff.io.sources import FileSource, Sidecars, Source

# What a derivative calls the dataset that it was made from.
SOURCE_DATASET = "source"


def sidecars_for(volume: Volume, path: Path) -> dict[Path, bytes]:
    """What to write beside `path`, so that it is described as the volume's source was."""
    source, chosen, name = volume.source, format_named(path), bare_name(path)
    if chosen is None or not isinstance(source, Source):
        return {}
    found, texts = source.sidecars, dict[str, bytes]()
    has_same_axes = np.allclose(_axes(source.affine), _axes(volume.affine), atol=1e-6)
    stays_in_header = found.is_from_header and chosen.name == source.format
    if source.has_volumes_of(volume) and not stays_in_header:
        texts = {name + ending: text for ending, text in found.tables.items()}
        if ".bvec" in found.tables and not has_same_axes:
            old = gradients.parse(found.tables[".bvec"], 3, volume.data[0, 0, 0].size)
            new = gradients.from_world(gradients.to_world(old, source.affine), volume.affine)
            texts[f"{name}.bvec"] = gradients.to_text(new)
        if found.asl_context is not None and name.endswith("_asl"):
            texts[name.removesuffix("asl") + ASL_CONTEXT] = found.asl_context
    fields = found.metadata
    if fields is not None and not has_same_axes:
        fields = metadata.reoriented(fields, source.affine, volume.affine)
    if isinstance(source, FileSource) and bids_layout.is_bids(name) and "_desc-" in name:
        fields = _derived(fields or {}, found)
    if fields is not None:
        texts[f"{name}.json"] = metadata.to_text(fields)
    # `a.nrrd` beside `a.nii` shares its sidecars, which hold for both.
    shared = found.files if has_same_axes else ()
    targets = {path.with_name(each): text for each, text in texts.items()}
    return {target: text for target, text in targets.items() if not _is_among(target, shared)}


def _derived(fields: Mapping[str, Any], found: Sidecars) -> dict[str, Any]:
    """What BIDS asks of a derived image. Paths in the source's fields lead into its dataset."""
    result = {"SkullStripped": False, **fields}
    if found.in_dataset is None:
        return result
    prefix, subject = f"bids:{SOURCE_DATASET}:", found.in_dataset.partition("/")[0]

    def linked(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(linked, value))
        if isinstance(value, str) and not value.startswith("bids:"):
            return f"{prefix}{subject}/{value}"
        is_own = isinstance(value, str) and value.startswith("bids::")
        return prefix + value.removeprefix("bids::") if is_own else value

    if "IntendedFor" in result:
        result["IntendedFor"] = linked(result["IntendedFor"])
    return result | {"Sources": [prefix + found.in_dataset]}


def _axes(affine: Affine) -> Affine:
    return gradients.unit(affine[:3, :3])


def _is_among(target: Path, files: tuple[Path, ...]) -> bool:
    for file in files:
        with suppress(OSError):
            if target.samefile(file):
                return True
    return False
