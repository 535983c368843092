"""Undoing a blur that is given as a kernel."""

import numpy as np
import pytest
from core_support import assert_close, blobs, force_slabs, gain, noise, phantom, planned
from scipy import ndimage

import anisodiff
from anisodiff.backends import Grid, operators
from anisodiff.methods.shared import convolution
from anisodiff.methods.shared.point_spread import Kernel, blur_of
from anisodiff.stages.chain import filtered

LOPSIDED = np.abs(noise((3, 5, 7), seed=2))
LOPSIDED /= LOPSIDED.sum()
STEPS = {"k": 20, "fidelity": 2, "iterations": 4}


def matrix(operation, grid):
    columns, out = [], grid.new()
    for impulse in np.eye(np.prod(grid.shape)):
        operation(grid.field(impulse.reshape(grid.shape)), out)
        columns.append(grid.voxels(out).flatten())
    return np.transpose(columns)


@pytest.mark.parametrize("taps", [0, LOPSIDED.size], ids=["transforms", "shifts"])
def test_the_adjoint_is_the_transpose_with_doubly_read_voxels_weighed_down(taps, monkeypatch):
    monkeypatch.setattr(convolution, "MOST_TAPS", taps)
    grid = Grid((4, 6, 2), (1.0, 1.0, 1.0))
    blur = blur_of(Kernel.of(LOPSIDED), operators("numpy", grid), lambda array: array[None])
    forward, adjoint = matrix(blur.apply, grid), matrix(blur.adjoint, grid)
    assert_close(adjoint, forward.T / np.maximum(forward.sum(axis=0), 1)[:, None], 1e-6)


@pytest.mark.parametrize(
    "weights",
    [
        LOPSIDED,
        LOPSIDED[:, 1:4, :1],
        LOPSIDED[:, :1, :1] * LOPSIDED[:1, :, :1] * LOPSIDED[:1, :1],
        LOPSIDED[:, :1, :1] * np.eye(5)[None],
        np.ones((1, 1, 1)),
    ],
    ids=["dense", "small", "separable", "partly separable", "one voxel"],
)
def test_each_kind_of_kernel_blurs_as_scipy_does_and_has_its_adjoint(weights, monkeypatch):
    monkeypatch.setattr(convolution, "_BLOCK", 500)
    grid, kernel = Grid((9, 14, 20), (1.0, 1.0, 1.0)), Kernel.of(weights)
    blur = blur_of(kernel, operators("numpy", grid), lambda array: array[None])
    image, out = blobs(grid.shape), grid.new()
    blur.apply(grid.field(image), out)
    assert_close(grid.voxels(out), ndimage.convolve(image, kernel.weights))
    blur.adjoint(grid.field(image), out)
    inner = np.s_[1:-1, 2:-2, 3:-3]
    assert_close(grid.voxels(out)[inner], ndimage.correlate(image, kernel.weights)[inner])


@pytest.mark.parametrize("order", "CF")
def test_one_step_pulls_by_the_correlated_misfit(order):
    """The pull is implicit, so with β·dt = 1 it goes half of the way."""
    image = np.array(blobs((9, 14, 20)), order=order)
    options = {"k": 1e-9, "diffusivity": "tukey", "fidelity": 10, "dt": 0.1, "iterations": 1}
    result = anisodiff.pm(image, blur_kernel=5 * LOPSIDED, backend="numpy", **options)
    expected = image + ndimage.correlate(image - ndimage.convolve(image, LOPSIDED), LOPSIDED) / 2
    assert_close(result[1:-1, 2:-2, 3:-3], expected[1:-1, 2:-2, 3:-3])


def test_a_gaussian_kernel_gives_what_blur_gives():
    image, kernel = (
        blobs((20, 23)),
        ndimage.gaussian_filter(np.pad([[1.0]], 3), 1, radius=3, mode="constant"),
    )
    assert_close(
        anisodiff.pm(image, blur_kernel=kernel, **STEPS), anisodiff.pm(image, blur=1, **STEPS)
    )


def test_a_streak_is_undone_with_no_other_option():
    clean, streak = phantom("shapes", shape=(64, 64, 1)).clean[..., 0], np.diag([0, 0, 3, 2, 2]) / 7
    seen = ndimage.convolve(clean, streak) + noise(clean.shape, 3)
    assert gain(clean, anisodiff.tv(seen), anisodiff.tv(seen, blur_kernel=streak)) > 5


def test_slabs_equal_the_whole(monkeypatch):
    plan = planned("pm", blobs((90, 6, 8)), noise=20, blur_kernel=LOPSIDED.T, **STEPS)
    whole, _ = filtered(*plan)
    assert force_slabs(plan, monkeypatch)[1].planes < 30
    assert_close(filtered(*plan)[0], whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blur_kernel": np.ones((2, 3))}, "odd number"),
        ({"blur_kernel": [1, np.nan, 1]}, "finite"),
        ({"blur_kernel": [0, 0, 0]}, "more than 0"),
        ({"blur_kernel": [-1, 3, -1]}, "amplifies"),
        ({"blur_kernel": "psf.nii"}, "takes an array"),
        ({"blur_kernel": LOPSIDED, "blur": 1}, "not both"),
        ({"blur_kernel": LOPSIDED, "slicewise": True}, "across slices"),
    ],
)
def test_a_kernel_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(anisodiff.ParameterError, match=message):
        anisodiff.pm(blobs((9, 10, 11)), **STEPS, **options)
