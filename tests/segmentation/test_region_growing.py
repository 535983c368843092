"""Region growing, against a flood that follows its definition voxel by voxel."""

import tracemalloc

import numpy as np
import pytest
from core_support import noise

from anisodiff.segmentation.region_growing import grow_regions, growing_bytes


def flooded(image, seed, tolerance, axes):
    region, waiting = {seed}, [seed]
    while waiting:
        here = waiting.pop()
        for axis in axes:
            for index in (here[axis] - 1, here[axis] + 1):
                there = (*here[:axis], index, *here[axis + 1 :])
                is_new = 0 <= index < image.shape[axis] and there not in region
                if is_new and abs(image[there] - image[here]) < tolerance:
                    region.add(there)
                    waiting.append(there)
    return region


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((30,), [0]), ((14, 11), [0, 1]), ((7, 8, 6), [0, 1, 2]), ((7, 5, 8), [0, 2])],
)
def test_each_region_is_what_a_flood_reaches(shape, axes):
    image, inside = np.rint(noise(shape)), noise(shape, seed=1) > -25
    image.flat[3:6] = np.nan, np.inf, np.inf
    labels = grow_regions(image, 14, inside, axes)
    valid = inside & np.isfinite(image)
    assert np.array_equal(labels > 0, valid)
    for label in range(1, labels.max() + 1):
        voxels = list(map(tuple, np.argwhere(labels == label)))
        assert flooded(np.where(valid, image, np.nan), voxels[0], 14, axes) == set(voxels)
    sizes = np.bincount(labels.ravel())[1:]
    assert sizes[0] > 2
    assert (np.diff(sizes) <= 0).all()


@pytest.mark.parametrize("axes", [[0, 1, 2], [0, 1]])
def test_a_region_for_every_voxel_stays_within_the_stated_memory(axes):
    image = noise((40, 40, 40))
    tracemalloc.start()
    labels = grow_regions(image, 1e-9, None, axes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert labels.max() == image.size
    assert peak < growing_bytes(image.shape, axes)
