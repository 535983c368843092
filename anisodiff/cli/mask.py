"""`anisodiff mask`"""

from pathlib import Path
from typing import Any

from anisodiff.cli import flags, messages
from anisodiff.cli.help import Command
from anisodiff.core.options import options_of
from anisodiff.io.registry import ENDINGS_IN_WORDS, FORMATS
from anisodiff.methods.request import Compute
from anisodiff.pipeline.names import Names, scan_name
from anisodiff.pipeline.settings import Isosurface, Reading, Settings, Writing

_ISO = (
    f"{options_of(Isosurface)['iso'].help} Default: auto, or vessels with an option that needs it."
)
_INPUT = (
    f"{flags.INPUT_HELP} With --iso vessels, one that holds only 0 and one other value is taken "
    "as a finished mask, such as one that you have edited."
)


def _run(scan: Path, output: Path | None, as_json: bool, quiet: bool, **given: Any) -> None:
    if given["iso"] is None:
        of_vessels = given["centrelines"] or given["dark"] or given["sensitivity"] is not None
        given["iso"] = "vessels" if of_vessels else "auto"
    settings = Settings(**given)
    suffix = FORMATS[settings.format].endings[0]
    names = Names.of_mask(output or Path(f"{scan_name(scan)}_mask{suffix}"), settings.format)
    from anisodiff.pipeline.runs import mask_scan

    messages.conclude(mask_scan(scan, names, settings), as_json=as_json, quiet=quiet)


command = Command(
    "mask",
    callback=_run,
    params=[
        flags.input_argument(),
        *flags.flags_of(Isosurface, flags.ISOSURFACE, iso=_ISO),
        *flags.flags_of(Reading, flags.INPUT),
        flags.output_flag(
            f"The mask: a file that ends in {ENDINGS_IN_WORDS}, or in .dcm with --format dicom. "
            "Default: NAME_mask.nii.gz in the current folder."
        ),
        *flags.flags_of(Writing, flags.OUTPUT, ["format", "preview", "viewer"]),
        *flags.flags_of(Compute, flags.COMPUTING, ["threads", "max_memory"]),
        flags.json_flag(),
        flags.quiet_flag(),
    ],
    help=f"Write a scan's mask, mesh and centrelines, with no filtering.\n\n{_INPUT}",
    epilog="anisodiff mask tof.nii.gz --iso vessels --largest 1 --mesh stl",
)
