"""The non-negative stencils of `ced`."""

import numpy as np
import pytest
from core_support import SPACING, assert_close, blobs, given, noise, planned, stepped
from scipy.spatial.transform import Rotation

from anisodiff.backends import BACKENDS, operators
from anisodiff.backends.grid import Grid
from anisodiff.backends.lattice import REACH, Stencils
from anisodiff.backends.lattice_reference import decompose
from anisodiff.backends.pointwise import COMPONENTS
from tests.solver.test_bounded_memory import assert_slabs_equal_the_whole
from tests.solver.test_mask_boundary import (
    SHAPE,
    assert_each_part_keeps_its_mean,
    ragged,
    unclipped,
)

LATTICE = {"stencil": "non-negative"}
every_backend = pytest.mark.parametrize("backend", BACKENDS)


def tensors(across, count=300):
    along = Rotation.random(count, random_state=0).apply([1, 0, 0])
    return across * np.eye(3) + (1 - across) * along[:, :, None] * along[:, None, :]


@pytest.mark.parametrize(("across", "added"), [(1, 0), (0.1, 0), (0.001, 0.03), (0, 0.03)])
def test_the_stencil_adds_up_to_the_tensor_and_a_little_of_the_identity(across, added):
    weights, offsets = decompose(tensors(across))
    excess = np.einsum("ns,nsi,nsj->nij", weights, offsets, offsets) - tensors(across)
    assert weights.min() >= 0
    assert np.abs(offsets).max() <= REACH
    assert_close(excess, excess[:, :1, :1] * np.eye(3), 1e-3)
    assert np.abs(excess).max() <= added + 1e-3


@every_backend
def test_a_gaussian_spreads_as_the_closed_form_says(backend):
    """Under a constant D, its covariance grows by 2·t·D."""
    grid, d = Grid((29, 25, 21), SPACING), tensors(0.05)[2]
    x = (np.moveaxis(np.indices(grid.shape), 0, -1) - np.array(grid.shape) // 2) * SPACING

    def gaussian(covariance):
        squares = np.einsum("...i,ij,...j", x, np.linalg.inv(covariance), x)
        return np.exp(-squares / 2) / np.sqrt(np.linalg.det(covariance))

    start, expected = gaussian(9 * np.eye(3)), gaussian(9 * np.eye(3) + 2 * 3 * d)
    ops, stencils = operators(backend, grid), Stencils.empty(grid, None)
    for field, component in zip(stencils.weights, COMPONENTS, strict=True):
        field[...] = d[component]
    ops.lattice_stencils(stencils)
    u, out = grid.field(start), grid.new()
    for _ in range(15):
        ops.lattice_step(u, stencils, 0.2, out)
        u, out = out, u
    assert np.abs(grid.voxels(u) - expected).max() < 0.1 * np.abs(start - expected).max()
    growth = np.einsum("zyx,zyxi,zyxj->ij", grid.voxels(u) - start, x, x) / start.sum()
    assert_close(growth, 2 * 3 * d, 0.03)


@every_backend
@pytest.mark.parametrize("alpha", [0, 1])
def test_it_keeps_the_mean_and_makes_no_extreme_without_clipping(backend, alpha):
    image = np.float32(100) * (noise(SHAPE) > 0)
    options = {"alpha": alpha, "dt": 0.5 / (1 + 2 * alpha), "k": 0.01, "rho": 0.3, "iterations": 3}
    result = unclipped("ced", image, None, None, backend=backend, **options, **LATTICE)
    assert -1e-4 <= result.min() <= result.max() <= 100 + 1e-4
    assert result.mean() == pytest.approx(image.mean(), rel=1e-6)
    assert result.std() < 0.85 * image.std()


@every_backend
def test_no_link_jumps_a_gap_in_a_mask(backend):
    image, mask = blobs(SHAPE), ragged(SHAPE)
    result = unclipped("ced", image, SPACING, mask, backend=backend, **LATTICE)
    assert_each_part_keeps_its_mean(image, result, mask)


@pytest.mark.parametrize("slicewise", [False, True])
def test_the_backends_agree(slicewise):
    a, b = (
        stepped("ced", blobs(SHAPE), SPACING, backend=backend, slicewise=slicewise, **LATTICE)
        for backend in BACKENDS
    )
    assert_close(a, b, 0.02)


def test_flips_and_swaps_of_axes_change_nothing():
    turned = stepped("ced", blobs(SHAPE)[::-1].T, SPACING[::-1], **LATTICE)
    assert_close(turned.T[::-1], stepped("ced", blobs(SHAPE), SPACING, **LATTICE), 0.02)


@pytest.mark.parametrize("masked", [False, True], ids=["whole", "masked"])
def test_slabs_equal_the_whole(masked, monkeypatch):
    image = blobs((200, 7, 8))
    mask = noise(image.shape, seed=5) > -30 if masked else None
    plan = planned("ced", image, (0.8, 1, 1), mask, **given("ced", **LATTICE))
    assert_slabs_equal_the_whole(plan, monkeypatch)


def test_a_thin_oblique_line_keeps_more_of_its_brightness():
    image = np.zeros((16, 16, 16), np.float32)
    line = (np.arange(16),) * 3
    image[line] = 100
    compact, lattice = (
        stepped("ced", image, k=0.5, rho=2.5, iterations=8, backend="numpy", **options)[line][4:-4]
        for options in ({}, LATTICE)
    )
    assert lattice.mean() > max(90, compact.mean() + 10)
