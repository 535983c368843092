import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import measure

from anisodiff.core.errors import ParameterError
from anisodiff.evaluation.phantoms import make
from anisodiff.segmentation.masking import segment

SPACING = (0.5, 1.0, 4.0)


@pytest.fixture
def blobs():
    """Components of 27, 8 and 3 voxels; the last touch only by their corners."""
    data = np.zeros((12, 10, 8), np.float32, order="F")
    data[:3, :3, :3] = data[5:7, 5:7, :2] = 5
    data[[9, 10, 11], [7, 8, 9], [5, 6, 7]] = 5
    data[0, 9, 7] = np.nan
    return data


@pytest.mark.parametrize(
    ("options", "voxels", "components"),
    [
        ({}, 38, 3),
        ({"min_size": 16}, 35, 2),
        ({"min_size": 16.1}, 27, 1),
        ({"min_size": 100}, 0, 0),
        ({"largest": 2}, 35, 2),
        ({"largest": 9}, 38, 3),
        ({"largest": 2, "min_size": 20}, 27, 1),
    ],
)
def test_components_are_dropped_by_volume_and_rank(blobs, options, voxels, components):
    result = segment(blobs, SPACING, 5, **options)
    assert (result.voxels, result.components) == (voxels, components)
    assert result.mask.sum() == voxels
    assert result.volume_mm3 == 2 * voxels


@given(st.integers(0, 99), st.tuples(*[st.integers(1, 12)] * 3), st.integers(1, 4))
def test_the_kept_components_are_scikit_images_largest(seed, shape, largest):
    data = np.random.default_rng(seed).random(shape, np.float32)
    sizes = sorted(np.bincount(measure.label(data >= 0.9).ravel())[1:], reverse=True)[:largest]
    result = segment(data, SPACING, 0.9, largest=largest)
    assert (result.voxels, result.components) == (sum(sizes), len(sizes))
    assert (data[result.mask] >= 0.9).all()


def test_the_reported_level_gives_the_mask_in_any_precision():
    data = make("tori").noisy
    result = segment(data, SPACING)
    assert np.array_equal(result.mask, data >= result.level)
    assert np.array_equal(result.mask, data.astype(np.float64) >= result.level)


def test_4d_is_masked_volume_by_volume_inside_one_region(blobs):
    inside = np.indices(blobs.shape)[0] > 3
    result = segment(np.stack([blobs, blobs, blobs / 2], -1), SPACING, 4, largest=1, inside=inside)
    assert result.mask.sum(axis=(0, 1, 2)).tolist() == [8, 8, 0]
    assert result.components == 2


@pytest.mark.parametrize(
    "options", [{"level": np.nan}, {"level": "otsu"}, {"min_size": -1}, {"largest": 0}]
)
def test_bad_options_are_refused(blobs, options):
    with pytest.raises(ParameterError):
        segment(blobs, SPACING, **options)
