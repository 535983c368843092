"""What Python's functions take besides plain arrays: images, lists of volumes, complex numbers."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anisodiff.core.arrays import Affine, FloatArray
from anisodiff.core.errors import ParameterError
from anisodiff.core.volume import Volume

_MM = {"meter": 1000.0, "micron": 0.001}
_SAME_PLACE = 1e-3  # of a voxel's size, for each entry of the affines


def is_image(value: object) -> bool:
    """Whether it is one of nibabel's. Whoever has one has imported nibabel, so we need not."""
    module = sys.modules.get("nibabel.spatialimages")
    return module is not None and isinstance(value, module.SpatialImage)


@dataclass(frozen=True)
class Given:
    """A caller's scan in any of its forms. The volumes of a list are the series' last axis."""

    scan: Any

    @property
    def _is_list(self) -> bool:
        return _is_list_of_volumes(self.scan)

    @property
    def _first(self) -> Any:
        return self.scan[0] if self._is_list else self.scan

    @property
    def _is_list_of_arrays(self) -> bool:
        return self._is_list and isinstance(self._first, np.ndarray)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """In mm, if the scan knows it."""
        first = self._first
        if isinstance(first, Volume):
            return first.spacing
        if not is_image(first):
            return None
        sizes = first.header.get_zooms()[:3]
        if first.affine is not None:
            sizes = np.linalg.norm(first.affine[:3, :3], axis=0)[: len(sizes)]
        unit = first.header.get_xyzt_units()[0] if hasattr(first.header, "get_xyzt_units") else ""
        return tuple(float(size) * _MM.get(unit, 1.0) for size in sizes)

    @property
    def slice_axis(self) -> int:
        first = self._first
        if isinstance(first, Volume):
            return first.slice_axis
        if is_image(first) and hasattr(first.header, "get_dim_info"):
            axis = first.header.get_dim_info()[2]
            return 2 if axis is None else int(axis)
        return 2

    def voxels(self) -> tuple[Any, FloatArray | None]:
        """Real numbers, and the phase in radians if the scan is complex."""
        if isinstance(self.scan, Volume):
            return self.scan.data, self.scan.phase
        values = self.array(self.scan, "data")
        if getattr(values, "dtype", np.dtype(float)).kind != "c":
            return values, None
        return np.abs(values), np.angle(np.asarray(values)).astype(np.float32)

    def array(self, value: Any, name: str) -> Any:
        """The scan, or a mask, a map or a phase that goes with it, on the axes of the series."""
        if _is_list_of_volumes(value):
            return _series([self._voxels_of(each, name) for each in value], name)
        if self._is_list_of_arrays and getattr(value, "ndim", 0) == 4:
            return np.moveaxis(value, 0, -1)
        return self._voxels_of(value, name)

    def laid_out(self, result: np.ndarray) -> np.ndarray:
        """A list of arrays gives an array whose first axis counts them, as `np.array` would."""
        return np.moveaxis(result, -1, 0) if self._is_list_of_arrays else result

    def in_its_form(self, result: np.ndarray) -> Any:
        """A result that is laid out: as an image or a `Volume`, or a list of them, if given so."""
        if not self._is_list or self._is_list_of_arrays:
            return _like(self.scan, result)
        shapes = [each.data.shape if isinstance(each, Volume) else each.shape for each in self.scan]
        ends = np.cumsum([(*shape, 1)[3] for shape in shapes])
        shares = zip(self.scan, np.split(result, ends[:-1], axis=3), shapes, strict=True)
        return [_like(each, share.reshape(shape)) for each, share, shape in shares]

    def _voxels_of(self, value: Any, name: str) -> Any:
        own, wanted = _affine(value), _affine(self._first)
        if own is not None and wanted is not None:
            tolerance = _SAME_PLACE * np.linalg.norm(wanted[:3, :3], axis=0).min()
            if not np.allclose(own, wanted, rtol=1e-6, atol=tolerance):
                raise ParameterError(f"the {name} has an image whose affine is not the scan's")
        if isinstance(value, Volume):
            return value.data if value.phase is None else value.data * np.exp(1j * value.phase)
        return np.asanyarray(value.dataobj) if is_image(value) else value


def _is_list_of_volumes(value: object) -> bool:
    """A list of numbers, rows or slices is an array, as it is to numpy."""
    if not isinstance(value, list | tuple) or not value:
        return False
    are_arrays = all(isinstance(each, np.ndarray) and each.ndim == 3 for each in value)
    return are_arrays or all(isinstance(each, Volume) or is_image(each) for each in value)


def _affine(value: Any) -> Affine | None:
    return value.affine if isinstance(value, Volume) or is_image(value) else None


def _series(volumes: Sequence[np.ndarray], name: str) -> np.ndarray:
    shapes = sorted({each.shape[:3] for each in volumes})
    if len(shapes) > 1 or any(each.ndim not in (3, 4) for each in volumes):
        raise ParameterError(f"the {name} must list volumes of one shape, not of {shapes}")
    # With each volume whole in memory, as in a file.
    turned = [(each if each.ndim == 4 else each[..., None]).T for each in volumes]
    is_masked = any(map(np.ma.isMaskedArray, volumes))
    join: Any = np.ma.concatenate if is_masked else np.concatenate
    series: np.ndarray = join(turned)
    return series.T


def _like(scan: Any, result: np.ndarray) -> Any:
    if isinstance(scan, Volume):
        if result.dtype.kind != "c":
            return scan.with_data(result)
        return replace(scan, data=np.abs(result), phase=np.angle(result))
    if not is_image(scan):
        return result
    import nibabel

    is_analyze = isinstance(scan, nibabel.AnalyzeImage)  # as is every NIfTI image
    if is_analyze or (isinstance(scan, nibabel.MGHImage) and result.dtype.kind != "c"):
        image = type(scan)(result, scan.affine, scan.header)
        image.set_data_dtype(result.dtype)
        return image
    return nibabel.Nifti1Image(result, scan.affine)
