"""Passes over arrays that may lie in temporary files, a stretch of the file at a time.

For arrays in memory each is the one call to numpy that it stands for.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from anisodiff.core import scratch
from anisodiff.core.arrays import Scalar

Box = tuple[slice, ...]
_Item = TypeVar("_Item")

# The bytes of a file from the first voxel of a part to its last. Touching one voxel can bring in
# 2 MB around it, so a thin sample costs as much memory as all that it spans.
STRETCH = 2**23
_SAMPLE = 2**16


def releasing(items: Iterable[_Item]) -> Iterator[_Item]:
    """The items of a loop that touches a little of the files at each turn."""
    for item in items:
        yield item
        scratch.release()


def parts(*arrays: NDArray[Any]) -> Iterator[Box]:
    """Boxes that divide arrays of one shape, in the order in which the first lies in its file."""
    strides = [np.abs(array.strides) for array in arrays if scratch.is_on_disk(array)]
    return releasing(_divided(tuple(slice(0, size) for size in arrays[0].shape), strides))


def copy(source: NDArray[Any], target: NDArray[Scalar]) -> NDArray[Scalar]:
    for box in parts(target, source):
        target[box] = source[box]
    return target


def fetched(view: NDArray[Scalar]) -> NDArray[Scalar]:
    """A thin sample of an array, in memory. It is a copy only if the array is in a file."""
    return copy(view, np.empty_like(view)) if scratch.is_on_disk(view) else view


def computed(function: Callable[..., NDArray[Any]], *arrays: NDArray[Any]) -> NDArray[Any]:
    """The mask `function(*arrays)`, made voxel by voxel. The first array has the full shape."""
    if not any(map(scratch.is_on_disk, arrays)):
        return function(*arrays)
    out = scratch.empty_like(arrays[0], bool)
    whole = [np.broadcast_to(array, out.shape) for array in arrays]
    for box in parts(*whole, out):
        out[box] = function(*(array[box] for array in whole))
    return out


def reduced(
    ufunc: np.ufunc,
    array: NDArray[Any],
    axes: Sequence[int] | None,
    initial: float,
    where: NDArray[np.bool_] | None = None,
    dtype: DTypeLike | None = None,
) -> NDArray[Any]:
    """`ufunc.reduce` over some axes or all. They are kept, with a length of one."""
    axes = tuple(range(array.ndim) if axes is None else axes)
    shape = [1 if axis in axes else size for axis, size in enumerate(array.shape)]
    out = np.full(shape, initial, dtype or array.dtype)
    masks = [] if where is None else [np.broadcast_to(where, array.shape)]
    for box in parts(array, *masks):
        kept = out[tuple(slice(None) if axis in axes else at for axis, at in enumerate(box))]
        inside = masks[0][box] if masks else True
        part = ufunc.reduce(array[box], axes, dtype, keepdims=True, initial=initial, where=inside)
        ufunc(kept, part, out=kept)
    return out


def count(mask: NDArray[np.bool_]) -> int:
    return sum(int(np.count_nonzero(mask[box])) for box in parts(mask))


def holds_any(mask: NDArray[np.bool_]) -> bool:
    return any(mask[box].any() for box in parts(mask))


def median(values: NDArray[np.floating[Any]]) -> float:
    """That of a list of finite numbers, which is not empty."""
    if not scratch.is_on_disk(values):
        return float(np.median(values))
    # A sample brackets the middle, and only what lies within the brackets is then sorted.
    sample = np.sort(fetched(values[:: 1 + len(values) // _SAMPLE]))
    ranks = np.array([len(values) - 1, len(values)]) // 2
    for reach in (len(sample) // 64, len(sample) // 8, len(sample)):
        middle, ends = len(sample) // 2, np.array([-np.inf, *sample, np.inf], values.dtype)
        low, high = ends.take([middle - reach, middle + reach + 1], mode="clip")
        below, within = 0, []
        for box in parts(values):
            below += int(np.count_nonzero(values[box] < low))
            within.append(values[box][(values[box] >= low) & (values[box] <= high)])
        near = np.sort(np.concatenate(within))
        if below <= ranks[0] and ranks[1] < below + len(near):
            break
    return float(np.median(near[ranks - below]))


def picked(array: NDArray[Scalar], indices: Sequence[NDArray[Any]]) -> NDArray[Scalar]:
    """`array[indices]`, for arrays of indices along its leading axes."""
    if not scratch.is_on_disk(array):
        if len(indices) == 1 and array.flags.c_contiguous:  # several times quicker for short rows
            return np.asarray(array.take(indices[0], axis=0))
        return np.asarray(array[tuple(indices)])
    indices = np.broadcast_arrays(*indices)
    flat, rest = [index.ravel() for index in indices], array.shape[len(indices) :]
    out = np.empty((flat[0].size, *rest), array.dtype)
    for near in neighbours(array, flat):
        out[near] = array[tuple(index[near] for index in flat)]
    return out.reshape(*indices[0].shape, *rest)


def neighbours(
    array: NDArray[Any], indices: Sequence[NDArray[Any]]
) -> Iterator[NDArray[np.intp] | slice]:
    """The places in a list of an array's voxels, in groups that lie near each other in its file."""
    if not scratch.is_on_disk(array):
        yield slice(None)
        return
    steps = zip(indices, array.strides, strict=False)
    stretches = np.sum([index.astype(np.int64) * step for index, step in steps], axis=0) // STRETCH
    order = np.argsort(stretches, kind="stable")
    yield from releasing(np.split(order, np.flatnonzero(np.diff(stretches[order])) + 1))


def _divided(box: Box, every_strides: Sequence[NDArray[np.intp]]) -> Iterator[Box]:
    lengths = np.array([part.stop - part.start for part in box])
    for strides in every_strides:
        if lengths.all() and strides @ (lengths - 1) > STRETCH:
            axis = int(np.argmax(strides * (lengths > 1)))
            step = int(max(1, min(STRETCH // strides[axis], lengths[axis] - 1)))
            for start in range(box[axis].start, box[axis].stop, step):
                part = slice(start, min(start + step, box[axis].stop))
                yield from _divided((*box[:axis], part, *box[axis + 1 :]), every_strides)
            return
    yield box
