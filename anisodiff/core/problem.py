"""What is to be filtered: made once from the caller's array, and read by tuning and by solving."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from anisodiff.core import streaming
from anisodiff.core.arrays import BoolArray, FloatArray, Spacing
from anisodiff.core.checks import as_float32, inside_of, intersection, voxel_sizes
from anisodiff.core.noise_model import WHITE, Noise, Window, interpolate, sample_span

Span = tuple[float, float]  # the least and the greatest value

_HUGE = 1e12
_PROBES_PER_AXIS = 24


@dataclass(frozen=True)
class Place:
    """Where a slab lies in its scan.

    Attributes:
        depth: How many planes the scan has.
        first: The slab's first plane.
        own: Its planes without the halo.
    """

    depth: int
    first: int
    own: slice

    @property
    def own_in_slab(self) -> slice:
        return slice(self.own.start - self.first, self.own.stop - self.first)


@dataclass(frozen=True, eq=False)
class Problem:
    """Views with the axes (channel, plane, row, column), of which the last `len(spacing)` diffuse.

    Attributes:
        channels: The volumes of a series, or the one volume of any other scan.
        mask: Where to filter.
        range: Of the values there.
        scale: The power of two that brings them near 1 without rounding, as kernels see them.
        noise: On the caller's axes. It counts as none until it is measured.
        shape: That of the caller's array.
        axes: Which of the caller's three spatial axes each of the last three is.
        steps: For each of the caller's axes, -1 if it is flipped here and else 1.
        ranges: The `range` of each channel. It is read only where there are several.
        scan: The channels as they were before the first stage. None until then.
        volume: Which of the scan's volumes the first channel is.
        cut: Where the planes lie, if they are only a slab of the scan.
    """

    channels: FloatArray
    spacing: Spacing
    mask: BoolArray | None
    range: Span
    scale: float = 1.0
    noise: Noise = Noise(0.0, "gaussian", (WHITE,) * 3, negligible=True)
    shape: tuple[int, ...] = ()
    axes: tuple[int, ...] = (0, 1, 2)
    steps: tuple[int, ...] = (1, 1, 1)
    ranges: tuple[Span, ...] = ()
    scan: FloatArray | None = None
    volume: int = 0
    cut: Place | None = None

    @property
    def unfiltered(self) -> "Problem":
        return self if self.scan is None else replace(self, channels=self.scan, scan=None)

    @property
    def place(self) -> Place:
        depth = self.channels.shape[1]
        return self.cut or Place(depth, 0, slice(0, depth))

    def slab(self, own: slice, halo: int) -> "Problem":
        """Some planes of a whole volume, and so many more on each side."""
        planes = slice(max(own.start - halo, 0), own.stop + halo)
        mask = None if self.mask is None else self.mask[:, planes]
        scan = None if self.scan is None else self.scan[:, planes]
        cut = replace(self.place, first=planes.start, own=own)
        return replace(self, channels=self.channels[:, planes], mask=mask, scan=scan, cut=cut)

    def as_given(self, channels: FloatArray) -> FloatArray:
        """A view with the shape of the caller's array."""
        return self.restored(channels).reshape(self.shape)

    def arranged(self, array: np.ndarray) -> np.ndarray:
        """A view, on the problem's axes, of an array that has the caller's."""
        return _arranged(array, self.axes)[:, *self._flips]

    def restored(self, array: np.ndarray) -> np.ndarray:
        """The inverse of `arranged`, with four axes."""
        return array[:, *self._flips].transpose(*(self.axes.index(n) + 1 for n in range(3)), 0)

    @property
    def _flips(self) -> tuple[slice, ...]:
        return tuple(slice(None, None, self.steps[axis]) for axis in self.axes)

    @property
    def autocorrelation(self) -> tuple[tuple[float, ...], ...]:
        """The noise's, on the problem's axes."""
        return tuple(self.noise.autocorrelation[axis] for axis in self.axes)

    @property
    def correlation_length(self) -> float:
        """The size of a speck of noise, in mm, along the axis that diffuses where it is least."""
        spans = map(sample_span, self.autocorrelation[-len(self.spacing) :])
        return min(h * span for h, span in zip(self.spacing, spans, strict=True))

    @property
    def extent(self) -> float:
        """The longest side along which there is diffusion, in mm."""
        sizes = self.channels.shape[-len(self.spacing) :]
        return float(max(n * h for n, h in zip(sizes, self.spacing, strict=True)))

    def channel(self, index: int) -> "Problem":
        if len(self.channels) == 1:
            return self
        one = slice(index, index + 1)
        values, mask = self.channels[one], None if self.mask is None else self.mask[one]
        noise = self.noise
        if noise.relative is not None and noise.relative.shape[3] > 1:
            noise = replace(noise, relative=noise.relative[..., one])
        span = self.ranges[index]
        return replace(self, channels=values, mask=mask, range=span, noise=noise, volume=index)

    @property
    def varying(self) -> np.ndarray:
        """The indices of the channels that are neither constant nor empty."""
        ranges = self.ranges if len(self.channels) > 1 else [self.range]
        return np.flatnonzero([low < high for low, high in ranges])

    def relative_noise(
        self, channel: int, window: Window, out: FloatArray | None = None
    ) -> FloatArray:
        """The noise's standard deviation over its `sigma`, in a window of one channel."""
        values = self.channels[channel]
        out = np.empty(values[window].shape, np.float32) if out is None else out
        if self.noise.relative is None:
            out[...] = 1
        else:
            lattice = self.arranged(self.noise.relative)
            place, (start, stop, step) = self.place, window[0].indices(len(values))
            window = slice(place.first + start, place.first + stop, step), *window[1:]
            shape = place.depth, *values.shape[1:]
            interpolate(lattice[channel % len(lattice)], shape, window, out)
        return out

    def bounds(self) -> tuple[FloatArray | float, FloatArray | float]:
        """The range of the first channel, or of each of its slices if those are kept apart."""
        if len(self.spacing) == 3 or self.channels.shape[1] == 1:
            return self.range
        mask = None if self.mask is None else self.mask[0]
        return _extremes(self.channels[0], mask, tuple(range(3 - len(self.spacing), 3)))

    @cached_property
    def canonical(self) -> "Problem":
        """The view whose axes are ordered and turned by the content, on which all is measured.

        So transposing or flipping a scan, or storing it in another format, changes no choice.
        """
        moments, first = self._moments(), 3 - len(self.spacing)

        def rank(axis: int) -> tuple[float, ...]:
            coarseness = round(self.spacing[axis - first] / min(self.spacing), 3)
            return -coarseness, self.channels.shape[axis + 1], abs(moments[axis])

        order = (*range(first), *sorted(range(first, 3), key=rank))
        signs = [-1 if moments[self.axes.index(axis)] < 0 else 1 for axis in range(3)]
        turned = replace(
            self,
            spacing=tuple(self.spacing[axis - first] for axis in order[first:]),
            axes=tuple(self.axes[axis] for axis in order),
            steps=tuple(a * b for a, b in zip(signs, self.steps, strict=True)),
        )
        mask = None if self.mask is None else turned.arranged(self.restored(self.mask))
        return replace(turned, channels=turned.arranged(self.restored(self.channels)), mask=mask)

    def _moments(self) -> list[float]:
        """How far the intensity leans to the far end of each axis, on a symmetric lattice."""
        lattice = []
        for n in self.channels.shape[1:]:
            half = np.arange(0, (n + 1) // 2, max(1, n // _PROBES_PER_AXIS))
            lattice.append(np.union1d(half, n - 1 - half))
        points = np.ix_(*lattice)
        values = streaming.picked(self.channels[0], points)
        if self.mask is not None:
            values = np.where(streaming.picked(self.mask[0], points), values, self.range[0])
        heights = values.astype(np.float64) - self.range[0]
        return [float(np.sum(heights * (at - at.mean()))) for at in points]


def make_problem(
    array: ArrayLike,
    spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    slice_axis: int | None = None,
) -> Problem:
    """The fourth axis of `array` counts volumes. No diffusion runs along `slice_axis`."""
    data = as_float32(array)
    sizes = voxel_sizes(spacing, min(data.ndim, 3))
    full = _arranged(data, (0, 1, 2))
    diffusing = [axis for axis in range(3) if full.shape[axis + 1] > 1]
    if data.ndim >= 3 and slice_axis in diffusing and len(diffusing) == 3:
        diffusing.remove(slice_axis)
    # In memory order, so that loading and storing a field copies whole rows.
    diffusing.sort(key=lambda axis: -abs(full.strides[axis + 1]))
    axes = (*(axis for axis in range(3) if axis not in diffusing), *diffusing)
    # One voxel has no neighbours, so any axis will do.
    steps = tuple(sizes[axis] for axis in diffusing) or (1.0,)

    volumes = _arranged(data, axes)
    if (inside := inside_of(array, mask)) is not None:
        inside = np.broadcast_to(_arranged(inside, axes), volumes.shape)
    span, ranges = _ranges(volumes, inside)
    if not all(map(math.isfinite, span)):
        inside = intersection(inside, streaming.computed(np.isfinite, volumes))
        span, ranges = _ranges(volumes, inside)
    if (size := max(map(abs, span))) > _HUGE and size > (limit := _wild_limit(volumes, inside)):
        tame = streaming.computed(lambda v: (v <= limit) & (v >= -limit), volumes)
        inside = intersection(inside, tame)
        span, ranges = _ranges(volumes, inside)
    scale = _scale_of(span)
    return Problem(volumes, steps, inside, span, scale, shape=data.shape, axes=axes, ranges=ranges)


def measured(problem: Problem) -> Problem:
    """With the ranges and the scale of the channels that it now has."""
    span, ranges = _ranges(problem.channels, problem.mask)
    return replace(problem, range=span, scale=_scale_of(span), ranges=ranges)


def _scale_of(span: Span) -> float:
    return float(2.0 ** -min(max(math.frexp(max(-span[0], span[1]))[1], -126), 126))


def _wild_limit(volumes: FloatArray, inside: BoolArray | None) -> float:
    """Past this size a value stands for infinity, as where a map was divided by next to nothing.

    Squares of the rest would vanish beside it in float32.
    """
    step = 1 + volumes.size // 100_000
    probes = np.unravel_index(np.arange(0, volumes.size, step), volumes.shape)
    sizes = np.abs(streaming.picked(volumes, probes))
    sizes = sizes[(sizes > 0) & (True if inside is None else streaming.picked(inside, probes))]
    return max(1e9 * float(np.median(sizes.astype(float))), _HUGE) if sizes.size else math.inf


def _ranges(channels: FloatArray, inside: BoolArray | None) -> tuple[Span, tuple[Span, ...]]:
    """That of all the channels, and that of each. It is zeros where no voxel is inside."""
    masks = [None] * len(channels) if inside is None else list(inside)
    ends = [_extremes(*pair, (0, 1, 2)) for pair in zip(channels, masks, strict=True)]
    lows, highs = np.reshape(ends, (-1, 2)).T
    whole, *each = (
        (0.0, 0.0) if low > high else (float(low), float(high))
        for low, high in ((lows.min(), highs.max()), *zip(lows, highs, strict=True))
    )
    return whole, tuple(each)


def _extremes(
    data: FloatArray, inside: BoolArray | None, over: tuple[int, ...]
) -> tuple[FloatArray, FloatArray]:
    low = streaming.reduced(np.minimum, data, over, np.inf, inside)
    return low, streaming.reduced(np.maximum, data, over, -np.inf, inside)


def _arranged(array: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return array[(..., *[None] * (4 - array.ndim))].transpose(3, *axes)
