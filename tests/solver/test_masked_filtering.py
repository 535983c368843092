"""Masks, and the voxels that are not finite, which count as outside."""

import numpy as np
import pytest
from core_support import (
    SPACING,
    assert_close,
    blobs,
    denoised,
    every_filter,
    every_variant,
    noise,
    phantom,
    stepped,
)

import anisodiff
from tests.methods.test_mcm import distances

SHAPE = (20, 22, 18)
BALL = distances(SHAPE, (1, 1, 1)) < 8


@every_variant
def test_the_outside_is_unchanged_and_has_no_effect(name, options):
    expected = stepped(name, blobs(SHAPE), SPACING, BALL, **options)
    assert_close(expected[~BALL], blobs(SHAPE)[~BALL], 0)
    assert np.abs(expected - blobs(SHAPE))[BALL].mean() > 1
    wild = np.resize(np.float32([np.nan, np.inf, -np.inf, 3e38, 0]), SHAPE)
    result = stepped(name, np.where(BALL, blobs(SHAPE), wild), SPACING, BALL, **options)
    np.testing.assert_array_equal(result, np.where(BALL, expected, wild))


@every_filter
@pytest.mark.parametrize("options", [{}, {"k": "histogram"}], ids=["noise", "histogram"])
@pytest.mark.slow
def test_the_outside_has_no_effect_on_what_is_chosen(name, options):
    image = phantom("head").noisy
    mask = distances(image.shape, (1, 1, 1)) < 15
    options = {} if name in ("tv", "heat") else options
    a, b = (
        denoised(name, np.where(mask, image, outside), mask=mask, **options).parameters
        for outside in (image, noise(image.shape, 1e6))
    )
    assert a == b
    assert a["iterations"] > 0


@pytest.mark.parametrize("name", ["heat", "pm", "catte", "tv", "eed", "krissian", "ced"])
def test_the_mean_inside_is_kept(name):
    result = stepped(name, blobs(SHAPE), SPACING, BALL, iterations=20)
    assert result[BALL].mean() == pytest.approx(blobs(SHAPE)[BALL].mean(), rel=1e-5)


@pytest.mark.parametrize("name", ["heat", "tv"])
def test_a_box_as_a_mask_equals_a_crop(name):
    box, mask = np.s_[3:15, 2:20, 5:16], np.zeros(SHAPE, np.uint8)
    mask[box] = 7
    assert_close(stepped(name, blobs(SHAPE), mask=mask)[box], stepped(name, blobs(SHAPE)[box]))


@every_filter
def test_the_border_of_a_mask_is_no_edge(name):
    image = np.where(BALL, np.float32(10), np.nan)
    image[0, 0, 0] = 1000
    assert_close(stepped(name, image, iterations=10)[BALL], 10, 0.1)


@every_filter
def test_what_is_not_finite_is_outside(name):
    image = np.where(BALL, blobs(SHAPE), np.resize([np.nan, np.inf, -np.inf], SHAPE))
    expected = np.where(BALL, stepped(name, blobs(SHAPE), mask=BALL), image)
    np.testing.assert_array_equal(stepped(name, image), expected)


@every_filter
@pytest.mark.filterwarnings("ignore:no voxel lies inside")
def test_with_nothing_inside_nothing_changes(name):
    function = getattr(anisodiff, name)
    assert_close(function(blobs(SHAPE), mask=np.zeros(SHAPE)), blobs(SHAPE), 0)
    assert np.isnan(function(np.full(SHAPE, np.nan))).all()


@every_filter
@pytest.mark.parametrize(
    "part", [np.s_[4], np.s_[4, 5], np.s_[4, 5, 6], np.s_[::2, ::2, ::2]], ids=str
)
@pytest.mark.filterwarnings("ignore::anisodiff.AnisodiffWarning")
@pytest.mark.slow
def test_a_thin_mask_stays_within_its_own_range(name, part):
    image, mask = blobs(SHAPE), np.zeros(SHAPE, bool)
    mask[part] = True
    result = getattr(anisodiff, name)(image, mask=mask)
    assert image[mask].min() <= result[mask].min() <= result[mask].max() <= image[mask].max()
    assert_close(result[~mask], image[~mask], 0)


@every_filter
def test_a_series_takes_one_mask_or_one_for_each_volume(name):
    series = blobs((*SHAPE, 3)) * np.float32([1, 5, 1])
    for masks in (BALL, np.stack([BALL, ~BALL, BALL & False], -1)):
        result = stepped(name, series, mask=masks)
        for t in range(3):
            mask = masks if masks is BALL else masks[..., t]
            assert_close(result[..., t], stepped(name, series[..., t], mask=mask), 0.01)


def test_a_masked_array_keeps_its_hidden_voxels_out():
    hidden = np.ma.array(np.where(BALL, blobs(SHAPE), 1e6), mask=~BALL)
    assert_close(stepped("pm", hidden), stepped("pm", hidden.data, mask=BALL), 0)
