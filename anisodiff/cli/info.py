"""`anisodiff info`"""

from pathlib import Path
from typing import Any

from anisodiff.cli import flags, messages
from anisodiff.cli.help import GENERAL, Command, Flag
from anisodiff.cli.messages import number
from anisodiff.core.errors import ParameterError
from anisodiff.methods.perona_malik import PeronaMalik
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.settings import Reading


def _run(
    scan: Path, plot: Path | None, as_json: bool, rician: Any, quantile: Any, **given: Any
) -> None:
    if plot is not None and plot.suffix.lower() != ".png":
        raise ParameterError(f"--plot {plot}: name a file that ends in .png")
    method = PeronaMalik(iterations=0, rician=rician, quantile=quantile, backend="numpy")
    from anisodiff.pipeline.inspection import inspect_scan

    report = inspect_scan(scan, Reading(**given), method, plot)
    messages.warn(report["warnings"])
    if as_json:
        messages.show_json(report)
        return
    from anisodiff.io.series import SeriesInfo, format_series

    if report["series"]:
        messages.show(format_series([SeriesInfo(uid="", **row) for row in report["series"]]) + "\n")
    if report["noise"] is None:
        messages.show("Choose one with --series to see its geometry and noise.")
    else:
        messages.show(messages.table(_rows(report, method.quantile)))


def _rows(report: Report, quantile: float) -> list[tuple[str, str]]:
    scan, noise, k = report["input"], report["noise"], report["k"]
    origin = ", ".join(number(row[3]) for row in scan["affine"][:3])
    rows = [
        ("Input", scan["path"]),
        ("Grid", messages.grid(scan)),
        ("Position", f"axes towards {scan['axes']}, first voxel at RAS ({origin}) mm"),
        ("Values", f"{' to '.join(map(number, scan['range']))} {scan.get('units', '')}"),
    ]
    if "time_step" in scan:
        rows.append(("Time step", f"{number(scan['time_step'])} s"))
    if "padding_voxels" in scan:
        rows.append(("Padding", f"{scan['padding_voxels']:,} voxels, which are left as they are"))
    rows.append(("Noise", messages.noise(noise)))
    if not noise["negligible"]:
        along = zip("xyz", noise["correlation"], strict=True)
        rows.append(("Correlation", ", ".join(f"{c:.2f} along {axis}" for axis, c in along)))
    return [
        *rows,
        ("-k noise", f"{number(k['noise'])} per mm, where pm starts its search"),
        ("-k histogram", f"{number(k['histogram'])} per mm, the {quantile:g} quantile"),
    ]


command = Command(
    "info",
    callback=_run,
    params=[
        flags.input_argument(),
        *flags.flags_of(Reading, GENERAL),
        *flags.flags_of(
            PeronaMalik,
            GENERAL,
            ["rician", "quantile"],
            rician="Model the noise as Rician: magnitude MRI.",
        ),
        Flag(
            ["--plot"],
            type=flags.PATH,
            metavar="FILE",
            help="Write a PNG of the gradient's histogram, with both values of k.",
        ),
        flags.json_flag("Print JSON instead of text."),
    ],
    help=f"Show a scan's series, geometry, noise and suggested k.\n\n{flags.INPUT_HELP}",
    epilog="anisodiff info study/ --series 4 --plot gradients.png",
)
