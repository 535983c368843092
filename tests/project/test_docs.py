import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from anisodiff.cli.app import app
from anisodiff.methods import METHODS
from tools import commands

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [*sorted((ROOT / "docs").glob("*.md")), ROOT / "experiments" / "README.md"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


@pytest.mark.parametrize("page", [README, *PAGES], ids=name_of)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page))
    assert [link for link in links if not leads_somewhere(link, page)] == []


def test_the_readme_lists_every_page():
    readme = README.read_text(encoding="utf-8")
    assert [page.name for page in PAGES if f"({name_of(page)})" not in readme] == []


def test_the_page_of_commands_is_the_help_of_today():
    assert commands.PAGE.read_text(encoding="utf-8") == commands.render(), "run `make commands`"


@pytest.mark.parametrize("name", METHODS)
def test_the_page_of_commands_gives_each_filter_the_options_that_it_has(name):
    page = commands.PAGE.read_text(encoding="utf-8")
    sections = dict(part.split("\n", 1) for part in page.split("\n## "))
    listed, _, notes = sections[name].rpartition("```")
    taken, _, lacking = notes.partition("It has no")
    flags = {
        *re.findall(r"^  (--?[\w-]+)", sections["Common options"] + listed, re.MULTILINE),
        *re.findall(r"`(.+?)`", taken),
    } - set(re.findall(r"`(.+?)`", lacking))
    help_text = CliRunner().invoke(app, [name, "--help"], terminal_width=10_000).output
    assert flags | {"-h"} == set(re.findall(r"^  (--?[\w-]+)", help_text, re.MULTILINE))


def test_the_python_examples_run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, {})
    assert (tmp_path / "out" / "vessels_from_python.nii.gz").stat().st_size > 100_000
