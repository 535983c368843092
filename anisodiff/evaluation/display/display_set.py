"""A run's volumes, turned upright, with the choices that every picture of them shares."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from anisodiff.core import streaming
from anisodiff.core.arrays import Affine, BoolArray, FloatArray, Scalar
from anisodiff.evaluation.display import greyscale
from anisodiff.evaluation.display.greyscale import Window
from anisodiff.evaluation.display.orientation import Orientation
from anisodiff.evaluation.display.views import busiest_slices, sharpest, views_of
from anisodiff.segmentation.centrelines.branches import Branch
from anisodiff.segmentation.hounsfield import is_hounsfield

_SAMPLES = 250_000
_DIFFERENCE_REACH = 3  # standard deviations of the noise, from mid-grey to white


class DisplaySet:
    """What a picture shows. The arrays become uncopied views with the axes (R, A, S, volume).

    Parameters
    ----------
    before, after
        The scan and its filtered copy, 3D or 4D. `after` is None if nothing was filtered.
    mask
        The voxels to outline.
    branches, seed_points, exclude_points
        The mask's vessel tree and the user's points, in RAS mm.
    inside
        The voxels that were worked on. The windows and the projections leave out the rest.
    noise
        The standard deviation of the noise, where it is known.
    window
        The window that the scan's header states.
    is_oriented
        False if the header does not tell the patient's sides, which then get no letters.
    """

    def __init__(
        self,
        before: FloatArray,
        after: FloatArray | None,
        affine: Affine,
        *,
        mask: BoolArray | None = None,
        branches: Sequence[Branch] = (),
        seed_points: Sequence[Sequence[float]] = (),
        exclude_points: Sequence[Sequence[float]] = (),
        inside: BoolArray | None = None,
        noise: float | None = None,
        window: Window | None = None,
        is_oriented: bool = True,
        title: str = "",
        parameters: Mapping[str, object] | None = None,
    ) -> None:
        orientation = Orientation.of(affine)
        self.before = orientation.to_ras(before)
        self.after = None if after is None else orientation.to_ras(after)
        self.mask = None if mask is None else orientation.to_ras(mask)
        self.inside = (
            orientation.to_ras(inside)
            if inside is not None and streaming.holds_any(inside)
            else None
        )
        self.branches, self.seed_points, self.exclude_points = branches, seed_points, exclude_points
        self.title, self.parameters = title, parameters or {}
        self._noise, self._stated = noise, window
        # From the upright indices to those of the file, and to RAS mm.
        self.to_stored: Affine = orientation.to_stored(before.shape)
        self.affine: Affine = affine @ self.to_stored
        self.spacing: NDArray[np.float64] = np.linalg.norm(self.affine[:3, :3], axis=0)
        self.shape = self.before.shape[:3]
        self.is_oriented = is_oriented
        self.views = views_of(self.shape, is_oriented)
        self.main_view = sharpest(self.views, self.spacing)

    @cached_property
    def window(self) -> Window:
        """The window of the scan, before and after alike."""
        return self._window_of(0, self._sample, self._stated)

    def series_windows(self, volumes: Iterable[int]) -> tuple[list[Window], list[int]]:
        """The windows that these volumes need, and which of them each takes.

        Volumes of like brightness share one, so that a change over time shows as a change.
        """
        spans, windows, taken = [greyscale.spanning(self._values)], [self.window], []
        for volume in volumes:
            sample = self._sample_of(volume)
            values = sample[np.isfinite(sample)]
            span = greyscale.spanning(values) if (values != values[:1]).any() else spans[0]
            alike = [n for n, other in enumerate(spans) if greyscale.are_alike(span, other)]
            taken.append(alike[0] if alike else len(spans))
            if not alike:
                spans.append(span)
                windows.append(self._window_of(volume, sample, None))
        return windows, taken

    def _window_of(self, volume: int, sample: FloatArray, stated: Window | None) -> Window:
        usable = np.isfinite(sample)
        masked = usable & (self.mask is not None and self._thinned(self.mask, volume))
        return greyscale.scan_window(sample[usable], stated, sample[masked])

    def projection_window(self, maxima: FloatArray) -> Window:
        """The window for projections. Black is the scan's median: vessels stand above that."""
        if self.is_ct:
            return greyscale.CT_PROJECTION
        low, high = greyscale.spanning(maxima)
        median = float(np.median(self._values)) if self._values.size else low
        return median if low < median < (low + high) / 2 else low, high

    @property
    def is_ct(self) -> bool:
        return is_hounsfield(self._values)

    @cached_property
    def noise(self) -> float:
        """The noise if it is known. Otherwise the size of what was removed stands in for it."""
        if self._noise is not None and 0 < self._noise < math.inf:
            return self._noise
        if self.after is not None:
            with np.errstate(invalid="ignore"):
                removed = self._sample.astype(np.float64) - self._thinned(self.after)
            removed = removed[np.isfinite(removed) & (removed != 0)]
            if removed.size:
                return float(np.sqrt(np.mean(removed**2)))
        return (self.window[1] - self.window[0]) / 100

    @property
    def difference_window(self) -> Window:
        return -_DIFFERENCE_REACH * self.noise, _DIFFERENCE_REACH * self.noise

    @cached_property
    def focus(self) -> list[int]:
        """The slices that hold the most of the mask, or else the most signal."""
        if self.mask is not None and streaming.holds_any(self.mask[..., 0]):
            return busiest_slices(self.mask[..., 0])
        low, high = self.window
        signal = np.nan_to_num(np.clip(self._sample.astype(np.float64), low, high) - low)
        found = busiest_slices((signal / (high - low)).astype(np.float32))
        return [index * stride for index, stride in zip(found, self._strides, strict=True)]

    @property
    def tilt(self) -> float:
        """The largest angle, in degrees, between an axis of the grid and the patient's."""
        cosines = np.abs(np.diag(self.affine)[:3]) / self.spacing
        return math.degrees(math.acos(min(cosines.min(), 1)))

    @cached_property
    def _strides(self) -> list[int]:
        strides = np.ones(3, int)
        while np.prod(counts := -(-np.array(self.shape) // strides)) > _SAMPLES:
            strides[np.argmax(counts)] += 1
        return [int(stride) for stride in strides]

    def _thinned(self, series: NDArray[Scalar], volume: int = 0) -> NDArray[Scalar]:
        """A mask of one volume holds for all."""
        x, y, z = self._strides
        return streaming.fetched(series[::x, ::y, ::z, volume % series.shape[3]])

    @cached_property
    def _sample(self) -> FloatArray:
        return self._sample_of(0)

    def _sample_of(self, volume: int) -> FloatArray:
        """A subgrid of the volume, with NaN where nothing was worked on."""
        sample = self._thinned(self.before, volume)
        usable = np.isfinite(sample)
        if (within := usable & (self.inside is None or self._thinned(self.inside, volume))).any():
            usable = within
        return np.ascontiguousarray(np.where(usable, sample, np.float32(np.nan)))

    @cached_property
    def _values(self) -> FloatArray:
        return self._sample[np.isfinite(self._sample)]
