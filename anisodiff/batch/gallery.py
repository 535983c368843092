"""index.html: a study's previews, and links to its viewers, on one static page."""

import html
import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from anisodiff.batch.summary import Row
from anisodiff.io.tree import printable
from anisodiff.pipeline.names import Names

_GENERATOR = '<meta name="generator" content="anisodiff">'
_HEAD = f"""\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
{_GENERATOR}
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ margin: 1.5rem; background: #0d0f12; color: #e4e7eb; font: 15px/1.4 system-ui, sans-serif }}
h1 {{ margin: 0; font-size: 1.4rem }}
h2 {{ margin: 0; font-size: 1rem }}
p {{ margin: .25rem 0; color: #a3acb9 }}
a {{ color: #7fb8f5 }}
main {{ display: grid; gap: 1rem; margin-top: 1rem; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 40rem), 1fr)) }}
article {{ padding: .75rem 1rem; border-radius: 6px; background: #1a1e24; overflow-wrap: anywhere }}
img {{ display: block; max-width: 100%; margin-top: .5rem }}
.failed {{ grid-column: 1 / -1; border-left: 4px solid #f2706b }}
article:not(.failed):has(.warning) {{ border-left: 4px solid #f0c060 }}
.warning {{ color: #f0c060 }}
</style>
"""
_STATUSES = {"done": "done", "skipped": "up to date", "failed": "failed", "pending": "not yet run"}
_FIGURES = {
    "series": "series {}",
    "noise": "noise {:.4g}",
    "k": "k {:.4g}",
    "iterations": "{} steps",
    "mask_volume_mm3": "mask {:,.0f} mm³",
}


def to_html(title: str, scans: Sequence[tuple[Row, Names]], folder: Path) -> str:
    """The page for `folder`. Failures come first and then warnings, so that none is missed."""
    counts = Counter(row["status"] for row, _ in scans)
    tally = ", ".join(f"{counts[key]} {words}" for key, words in _STATUSES.items() if counts[key])
    if warned := sum(bool(row["warnings"]) for row, _ in scans):
        tally += f"; {warned} with warnings"
    ordered = sorted(scans, key=lambda scan: (not scan[0]["error"], not scan[0]["warnings"]))
    cards = "".join(_card(row, names, folder) for row, names in ordered)
    return (
        f"{_HEAD}<title>{_text(title)}</title>\n<h1>{_text(title)}</h1>\n"
        f'<p>{tally} · <a href="summary.csv">summary.csv</a></p>\n<main>\n{cards}</main>\n</html>\n'
    )


def is_gallery(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _GENERATOR.encode() in file.read(512)
    except OSError:
        return False


def _card(row: Row, names: Names, folder: Path) -> str:
    facts = [form.format(row[key]) for key, form in _FIGURES.items() if row.get(key) is not None]
    facts = [_text(fact) for fact in (row["description"], *facts) if fact]
    if row["output"]:
        facts.append(f'<a href="{_link(names.report, folder)}">report</a>')
        if _has_viewer(names):
            facts.append(f'<a href="{_link(names.viewer, folder)}">viewer</a>')
    elif not row["error"]:
        facts.append(_STATUSES[row["status"]])
    parts = [f"<h2>{_text(row['input'])}</h2>", f"<p>{' · '.join(facts)}</p>"]
    parts += [
        f'<p class="warning">{_text(row[key])}</p>' for key in ("warnings", "error") if row[key]
    ]
    if row["has_preview"]:
        link = _link(names.preview, folder)
        parts.append(f'<a href="{link}"><img src="{link}" alt="Preview" loading="lazy"></a>')
    return f'<article class="{row["status"]}">{"".join(parts)}</article>\n'


def _has_viewer(names: Names) -> bool:
    """One that the report does not list was left by an earlier run, and shows another result."""
    try:
        return names.viewer.is_file() and (
            names.viewer.name in json.loads(names.report.read_bytes())["batch"]["bytes"]
        )
    except (OSError, ValueError, KeyError):
        return False


def _text(text: str) -> str:
    return html.escape(printable(text))


def _link(path: Path, folder: Path) -> str:
    return quote(os.fsencode(path.relative_to(folder).as_posix()))
