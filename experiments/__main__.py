"""Run the experiments, and write their tables and figures into the page that describes them."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from experiments.page import with_blocks

NAMES = ("tubes", "slope", "conditions", "limits", "rivals", "regions")
PAGE = Path(__file__).resolve().with_name("README.md")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; or all")
    parser.add_argument("--out", type=Path, default=PAGE.parent, help="the folder to write to")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in NAMES]:
        parser.error(f"there is no experiment {unknown[0]!r}; choose from {', '.join(NAMES)}")

    images = arguments.out / "images"
    images.mkdir(parents=True, exist_ok=True)
    page = PAGE.read_text(encoding="utf-8")
    for name in arguments.names or NAMES:
        print(f"running {name}", file=sys.stderr)
        page = with_blocks(page, import_module(f"experiments.{name}").run(images))
    (arguments.out / PAGE.name).write_text(page, encoding="utf-8")
    print(f"wrote {arguments.out / PAGE.name}", file=sys.stderr)


if __name__ == "__main__":
    main()
