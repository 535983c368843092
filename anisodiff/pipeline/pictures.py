"""The pictures of a run."""

import re
from typing import TYPE_CHECKING

from anisodiff.core.volume import Volume
from anisodiff.pipeline.names import scan_name
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.scans import Scan
from anisodiff.pipeline.settings import Settings
from anisodiff.pipeline.targets import Targets

if TYPE_CHECKING:
    from anisodiff.segmentation.masking import Segmentation

# How every reader warns of a header without an orientation.
_SIDES_UNKNOWN = re.compile(r"left(,| and) right.* unknown", re.IGNORECASE)


def write_pictures(
    scan: Scan,
    after: Volume | None,
    found: "Segmentation | None",
    command: str,
    parameters: Report,
    settings: Settings,
    targets: Targets,
) -> None:
    """Show the scan, beside what it is `after` filtering, with the mask that was `found`."""
    from anisodiff.evaluation.display.display_set import DisplaySet

    if found is not None:
        parameters = parameters | {"iso": settings.iso if settings.has_rule else found.level}
    display = DisplaySet(
        scan.volume.data,
        None if after is None else after.data,
        scan.volume.affine,
        mask=None if found is None else found.mask,
        branches=(found and found.branches) or (),
        seed_points=settings.seed_point or (),
        exclude_points=settings.exclude_point or (),
        inside=scan.inside,
        noise=parameters.get("noise"),
        window=scan.volume.window,
        is_oriented=not any(map(_SIDES_UNKNOWN.search, scan.volume.warnings)),
        title=f"{scan_name(scan.path)}: {command}",
        parameters=parameters,
    )
    if settings.preview:
        from anisodiff.evaluation.preview import write_preview

        write_preview(targets[targets.names.preview], display)
    if settings.viewer:
        from anisodiff.evaluation.viewer import write_viewer

        write_viewer(targets[targets.names.viewer], display)


def show_warnings(scan: Scan, settings: Settings, targets: Targets) -> None:
    """Put them into the viewer, once nothing is left that could add one."""
    if settings.viewer and scan.warnings:
        from anisodiff.evaluation.viewer import add_warnings

        add_warnings(targets[targets.names.viewer], scan.warnings)
