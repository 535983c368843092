"""Writing each kind of output under its temporary name."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from anisodiff.core.arrays import BoolArray
from anisodiff.core.regions import first_volume
from anisodiff.core.volume import Volume
from anisodiff.methods.request import Request
from anisodiff.pipeline.failures import named
from anisodiff.pipeline.label_volume import regions_of
from anisodiff.pipeline.names import Names
from anisodiff.pipeline.pictures import Subject, write_pictures
from anisodiff.pipeline.report import Report
from anisodiff.pipeline.settings import Settings
from anisodiff.solver.memory import check_fits, held_bytes

if TYPE_CHECKING:
    from anisodiff.segmentation.masking import Segmentation

_RULES = ("vessels", "tissue")  # the masks that no one level describes
_FEWER_PIECES = "Drop small pieces with --min-size or --largest"
_SEG_BYTES_PER_VOXEL = 3  # a DICOM mask is built whole


def check_mask(volume: Volume, settings: Settings) -> None:
    """Refuse a mask that cannot be made. This is quick, so it can precede the filter."""
    if settings.iso is None:
        return
    from anisodiff.segmentation.masking import working_bytes
    from anisodiff.segmentation.seeds import locate

    locate(settings.seed_point or (), volume.affine, volume.data.shape)
    if settings.max_memory is None:
        return
    # The pictures show the scan as it was, beside the result.
    held = held_bytes(volume.data) * (2 if settings.preview or settings.viewer else 1)
    working = working_bytes(volume.data, settings.level, bool(settings.seed_point))
    if settings.format == "dicom":
        working = max(working, _SEG_BYTES_PER_VOXEL * volume.data.size)
    check_fits("the mask", held + working, settings.max_memory)


class Products:
    """The mask, mesh, regions and pictures of the scan at `path`, written where `staged` says."""

    def __init__(
        self,
        path: Path,
        volume: Volume,
        inside: BoolArray | None,
        settings: Settings,
        names: Names,
        staged: Mapping[Path, Path],
    ) -> None:
        self._volume, self._inside, self._settings = volume, inside, settings
        self._path, self._names, self._staged = path, names, staged
        self.report: Report = {}
        self.warnings: list[str] = []

    def write_volume(self, name: Path, volume: Volume, description: str, dtype: str) -> None:
        codec = self._names.format.codec
        codec.write(volume, self._staged[name], dtype=dtype, description=description)

    def write_preview(self, before: Volume | None, title: str, parameters: Report) -> None:
        """Show the volume, beside what it was `before` if it has been filtered."""
        if not (self._settings.preview or self._settings.viewer):
            return
        iso = self._settings.iso
        found = None if iso is None else self._found
        if found is not None:
            parameters = parameters | {"iso": iso if iso in _RULES else found.level}
        subject = Subject(
            before or self._volume,
            None if before is None else self._volume,
            None if found is None else found.mask,
            self._inside,
            title,
            parameters,
        )
        write_pictures(subject, self._settings, self._names, self._staged)

    def write_isosurface(self, mask_name: Path) -> None:
        if self._settings.iso is None:
            return
        found = self._found
        iso, volume = self._settings.iso, self._volume
        cut = f"of the {iso}" if iso in _RULES else f"at {found.level:g}"
        if found.mask.ndim < volume.data.ndim:
            volume = volume.with_data(first_volume(volume.data))
        codec = self._names.format.codec
        codec.write_mask(volume, found.mask, self._staged[mask_name], f"anisodiff mask {cut}")
        keys = ("level", "voxels", "volume_mm3", "components")
        self.report["mask"] = {key: getattr(found, key) for key in keys}
        what = "mask and the mesh are empty" if self._settings.mesh else "mask is empty"
        self.warnings += [warning.replace("mask is empty", what) for warning in found.warnings]
        if self._settings.mesh:
            with named(self._path):
                self._write_mesh(self._settings.mesh)

    def write_regions(self, method: Request) -> None:
        if (tolerance := self._settings.regions) is None:
            return
        found = regions_of(self._volume, self._inside, tolerance, method)
        self.write_volume(self._names.regions, found.labels, "anisodiff regions", "input")
        self.report["regions"] = {"counts": found.counts}
        self.warnings += found.warnings

    @cached_property
    def _found(self) -> "Segmentation":
        from anisodiff.segmentation.masking import segment
        from anisodiff.segmentation.seeds import locate

        volume, settings = self._volume, self._settings
        with named(self._path):
            return segment(
                volume.data,
                volume.spacing,
                settings.level,
                settings.min_size,
                settings.largest,
                self._inside,
                locate(settings.seed_point or (), volume.affine, volume.data.shape),
            )

    def _write_mesh(self, file_format: str) -> None:
        from anisodiff.io.meshes import SPACES, write_mesh, writing_bytes
        from anisodiff.io.sources import space_of
        from anisodiff.segmentation.surface import building_bytes, isosurface, mask_surface

        volume, found = self._volume, self._found
        limit, held = self._settings.max_memory, held_bytes(volume.data, found.mask, self._inside)
        if limit is not None:
            check_fits("the mesh", held + building_bytes(found.mask), limit, _FEWER_PIECES)
        if self._settings.iso == "tissue":  # it was filled in, so no level follows its outline
            mesh = mask_surface(found.mask, volume.affine)
        else:
            mesh = isosurface(volume.data, volume.affine, found.wall or found.level, found.mask)
        held += held_bytes(mesh.vertices, mesh.faces) + writing_bytes(mesh, file_format)
        advice = _FEWER_PIECES if file_format == "stl" else "Write it with --mesh stl"
        check_fits("the mesh", held, limit, advice)
        write_mesh(mesh, self._staged[self._names.mesh(file_format)], file_format, space_of(volume))
        self.report["mesh"] = {
            "space": SPACES[file_format],
            "vertices": len(mesh.vertices),
            "triangles": len(mesh.faces),
        }
        if found.mask.ndim == 4:
            self.warnings.append("the mesh is that of the first volume")
        if mesh.is_empty and found.voxels:
            self.warnings.append("the mesh is empty")
