"""Write docs/commands.md from the help: python -m tools.commands"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import click

from anisodiff.cli.app import app
from anisodiff.cli.help import GENERAL
from anisodiff.methods import METHODS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "commands.md"
WIDTH = 100
INTRODUCTION = """\
# Commands

This page lists the options from the help, as `make commands` collects them. Those that commands
share are described once. A filter takes all the [common options](#common-options), unless its
section says otherwise. [Filters](filters.md) says what each filter does."""
COMPLETION = """\
## Shell completion

Add your shell's line to its start-up file:

```sh
eval "$(_ANISODIFF_COMPLETE=bash_source anisodiff)"    # bash
eval "$(_ANISODIFF_COMPLETE=zsh_source anisodiff)"     # zsh
_ANISODIFF_COMPLETE=fish_source anisodiff | source     # fish
```"""


class Entry(NamedTuple):
    """One option in a command's help."""

    usage: str
    text: str

    @property
    def flag(self) -> str:
        return self.usage.split()[0].rstrip(",")


# Each entry has the heading that it stands under.
Entries = dict[Entry, str]


def context_of(*names: str) -> click.Context:
    context = click.Context(
        app, info_name="anisodiff", terminal_width=WIDTH, **app.context_settings
    )
    for name in names:
        command = context.command.get_command(context, name)
        context = click.Context(command, context, info_name=name)
    return context


def entries_of(context: click.Context) -> Entries:
    entries = {}
    for option in context.command.params:
        if isinstance(option, click.Option) and (record := option.get_help_record(context)):
            usage, text = record
            if context.info_name in METHODS:  # the default output is named after the filter
                text = text.replace(f"NAME_{context.info_name}.", "NAME_FILTER.")
            entries[Entry(usage, text)] = getattr(option, "heading", GENERAL)
    return entries


def shared_by(commands: Iterable[Entries]) -> Entries:
    """What two commands or more have. Of a flag's several wordings, only the commonest counts."""
    counts: Counter[Entry] = Counter()
    headings: Entries = {}
    for entries in commands:
        counts.update(list(entries))
        headings |= entries
    commonest = {entry.flag: entry for entry, _ in reversed(counts.most_common())}
    return {
        entry: heading
        for entry, heading in headings.items()
        if commonest[entry.flag] == entry and counts[entry] > 1
    }


def without(entries: Entries, others: Entries) -> Entries:
    return {entry: heading for entry, heading in entries.items() if entry not in others}


def listing(entries: Entries, *, by_heading: bool = False) -> str:
    groups = defaultdict(list)
    for entry, heading in entries.items():
        groups[heading if by_heading else "Options"].append(entry)
    formatter = click.HelpFormatter(width=WIDTH)
    for heading, group in groups.items():
        with formatter.section(heading):
            formatter.write_dl(group, col_max=26)
    return formatter.getvalue().rstrip()


def sentence(opening: str, entries: Iterable[Entry]) -> str:
    flags = ", ".join(f"`{entry.flag}`" for entry in entries)
    return f"{opening} {flags}." if flags else ""


def section(title: str, help_parts: Iterable[str], *sentences: str) -> str:
    text = "\n\n".join(filter(None, help_parts))
    note = " ".join(filter(None, sentences))
    return "\n\n".join(filter(None, [f"## {title}", f"```text\n{text}\n```", note]))


def opening_of(context: click.Context) -> list[str]:
    """A command's usage and description, in paragraphs."""
    formatter = context.make_formatter()
    context.command.format_usage(context, formatter)
    context.command.format_help_text(context, formatter)
    return formatter.getvalue().rstrip().split("\n\n")


def example_of(context: click.Context) -> str:
    return f"Example:\n  {context.command.epilog}"


def render() -> str:
    contexts = {name: context_of(name) for name in (*METHODS, *app.tools)}
    contexts["batch"] = context_of("batch", "eed")
    entries = {name: entries_of(context) for name, context in contexts.items()}
    shared = shared_by(entries[name] for name in METHODS)
    # Common options are those of most filters, unless the help files them under a filter's name.
    common = {
        entry: heading
        for entry, heading in shared.items()
        if sum(entry in entries[name] for name in METHODS) > len(METHODS) / 2
        and heading.split()[-1] not in METHODS
    }
    said_of_all = set.intersection(*(set(opening_of(contexts[name])) for name in METHODS))
    usage = "Usage: anisodiff FILTER [OPTIONS] INPUT"

    sections = [
        section("anisodiff", [context_of().get_help()]),
        section("Common options", [usage, *sorted(said_of_all), listing(common, by_heading=True)]),
        section("Options of several filters", [listing(without(shared, common))]),
    ]
    for name, context in contexts.items():
        opening = [part for part in opening_of(context) if part not in said_of_all]
        options = entries[name]
        own = without(options, entries["eed"] if name == "batch" else shared)
        if name == "batch":
            notes = ["Any filter can stand in place of `eed`, and brings its other options along."]
        elif name in METHODS:
            opening = opening[1:2]  # the manual's other pages say the rest
            flags = {entry.flag for entry in options}
            lacking = [entry for entry in common if entry.flag not in flags]
            notes = [
                sentence(
                    "It [also takes](#options-of-several-filters)",
                    [entry for entry in options if entry in shared and entry not in common],
                ),
                sentence("It has no", lacking),
            ]
        else:
            notes = [sentence("It [also takes](#common-options)", without(options, own))]
        sections.append(section(name, [*opening, listing(own), example_of(context)], *notes))
    return "\n\n".join([INTRODUCTION, *sections, COMPLETION]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
