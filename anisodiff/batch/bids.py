"""Names and dataset files of the Brain Imaging Data Structure, for derived images."""

import json
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from anisodiff.core.errors import ScanError
from anisodiff.core.version import __version__
from anisodiff.io.bids_layout import (
    DESCRIPTION,
    RESERVED_FOLDERS,
    dataset_of,
    is_bids,
    is_dataset,
    subject_top,
)
from anisodiff.io.registry import bare_name
from anisodiff.io.sidecars.writing import SOURCE_DATASET
from anisodiff.pipeline.names import absolute
from anisodiff.pipeline.report import to_json

# What we write that the standard has no name for.
_IGNORED = (
    "*_report.json", "*_preview.png", "*_mesh.*", "*_mask.*", "*_residual*", "*_step[0-9]*",
    "*_noise*", "*_regions.*", "*_viewer.html", "summary.csv", "index.html",
    "*_centrelines.vtp", "*_branches.csv",
    # Tools look for these under their image's name, where the validator allows no desc.
    # It misses a pattern such as *_desc-*.bval if another entity comes before that one.
    "*.bval", "*.bvec", "*_aslcontext.tsv",
)  # fmt: skip
_STRAY = re.compile(r"\*_[a-z]+\.\*|/[\w./+?-]+")
_README = """\
The images of this dataset are those of its source, with noise removed by anisotropic diffusion.
They were made by anisodiff, and the desc entity of each names the filter. The _report.json beside
an image holds the parameters and the warnings of its run, and summary.csv lists all the runs.
"""


@dataclass(frozen=True)
class Wanted:
    """The participants and the suffixes to take. An empty list stands for all."""

    participants: Sequence[str] = ()
    suffixes: Sequence[str] = ()

    def among(self, scans: Sequence[Path]) -> list[int]:
        """The places of the scans to take. A label that matches none is an error."""
        names = [name if is_bids(name := bare_name(scan)) else "" for scan in scans]
        places = list(range(len(scans)))
        for flag, labels, found in (
            (
                "--participant-label",
                [label.removeprefix("sub-") for label in self.participants],
                [name.partition("_")[0].removeprefix("sub-") for name in names],
            ),
            ("--suffix", self.suffixes, [name.rpartition("_")[2] for name in names]),
        ):
            known = sorted({found[place] for place in places} - {""})
            if unknown := [label for label in labels if label not in known]:
                there = f"There are: {', '.join(known)}" if known else "No scan has a BIDS name"
                raise ScanError(f"no scan matches {flag} {unknown[0]}. {there}.")
            places = [place for place in places if not labels or found[place] in labels]
        return places


def described(name: str, label: str) -> str:
    """The name with `label` in its desc entity, which comes last. An earlier label is kept."""
    *entities, suffix = name.split("_")
    earlier = "".join(entity[5:] for entity in entities if entity.startswith("desc-"))
    others = [entity for entity in entities if not entity.startswith("desc-")]
    return "_".join([*others, f"desc-{earlier}{label.capitalize() if earlier else label}", suffix])


def is_reserved(folder: Path) -> bool:
    """Whether the folder is one in which a dataset keeps what is not its raw scans."""
    is_hidden = folder.name.startswith(".") and os.path.isdir(folder)  # noqa: PTH112
    return (is_hidden or folder.name in RESERVED_FOLDERS) and is_dataset(folder.parent)


def reserved_beside(scans: Iterable[Path]) -> set[Path]:
    """The same folders, known by the subjects beside them, as in a zip."""
    tops = {subject_top(scan) for scan in scans if is_bids(bare_name(scan))}
    return {top / name for top in tops if top is not None for name in RESERVED_FOLDERS}


def base_with_subject(base: Path, output: Path) -> Path:
    """The top of the dataset, if `base` lies in a subject's folder that `output` does not name."""
    for folder in (base, *base.parents):
        if folder.name.startswith("sub-") and is_dataset(folder.parent):
            return base if folder.name in absolute(output).parts else folder.parent
    return base


def dataset_files(outputs: Sequence[tuple[Path, Path]], folder: Path) -> dict[Path, str]:
    """What is missing at the top of each dataset, given each scan with the stem of its outputs.

    A file that is there may be the user's, or have been edited, and loses nothing.
    """
    sources: dict[Path, Path | None] = {}
    for scan, stem in outputs:
        if is_bids(stem.name):
            top = folder / (subject_top(stem.relative_to(folder)) or "")
            sources[top] = sources.get(top) or dataset_of(scan)
    texts = {}
    for top, source in sources.items():
        links = {} if source is None else {"DatasetLinks": {SOURCE_DATASET: _link(source, top)}}
        texts[top / DESCRIPTION] = _description(top / DESCRIPTION, links)
        strays = _strays([stem.relative_to(top) for _, stem in outputs if top in stem.parents])
        texts[top / ".bidsignore"] = _ignore_list(top / ".bidsignore", strays)
        texts[top / "README"] = "" if any(top.glob("README*")) else _README
    return {path: text for path, text in texts.items() if text}


def _link(source: Path, top: Path) -> str:
    try:
        return quote(os.fsencode(Path(os.path.relpath(source, top)).as_posix()))
    except ValueError:  # on another drive
        return source.as_uri()


def _description(path: Path, links: dict[str, dict[str, str]]) -> str:
    if not os.path.lexists(path):
        description = {
            "Name": "Filtered by anisodiff",
            "BIDSVersion": "1.9.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "anisodiff", "Version": __version__}],
        }
        return to_json(description | links)
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        earlier = json.loads(path.read_bytes())
        if earlier["GeneratedBy"][0]["Name"] == "anisodiff" and links.keys() - earlier.keys():
            return to_json(earlier | links)
    return ""


def _strays(stems: Sequence[Path]) -> set[str]:
    """Patterns for the outputs of scans without BIDS names, and for folders that hold no other."""
    standard = {folder for stem in stems if is_bids(stem.name) for folder in stem.parents}
    patterns = set()
    for stem in stems:
        if folders := [folder for folder in stem.parents if folder not in standard]:
            patterns.add("/" + re.sub(r"[^\w./+-]", "?", folders[-1].as_posix()))
        elif not is_bids(stem.name):
            patterns.add(f"*_{stem.name.rpartition('_')[2]}.*")  # the filter's name
    return patterns


def _ignore_list(path: Path, strays: set[str]) -> str:
    """Written anew only if it lacks a line, and holds nothing but our own."""
    with suppress(OSError, ValueError):
        lines = path.read_text(encoding="utf-8").splitlines() if os.path.lexists(path) else []
        earlier = set(filter(_STRAY.fullmatch, lines))
        wanted = dict.fromkeys([*_IGNORED, *sorted(strays | earlier)])
        if set(lines) < set(wanted):
            return "\n".join(wanted) + "\n"
    return ""
