"""The flows that are no divergence carry nothing across a gap in a mask either."""

import numpy as np
import pytest
from core_support import SPACING, assert_close, blobs, for_each, force_slabs, noise, planned
from scipy import ndimage

import anisodiff
from anisodiff.backends import Grid
from anisodiff.backends.boundary import MaskBoundary
from anisodiff.backends.gaps import find_gaps
from anisodiff.solver.ghosts import Ghosts
from anisodiff.stages import chain

SHAPE = (12, 13, 11)
STEERED = {"k": 30, "sigma": 0.7}
ORIENTED = {"length": 2, "width": 1, "angles": 8}
every_flow = for_each(
    [
        ("tensor", STEERED | {"rho": 0.8}),
        ("mcde", {"k": 60}),
        ("mcde", {"conductance": 3}),
        ("shock", STEERED),
        ("shock", {"model": "osher-rudin"}),
        ("mcm", {}),
        ("mcm", ORIENTED | {"model": "oriented"}),
        ("daa", ORIENTED),
        ("daa", ORIENTED | {"model": "direct"}),
        ("krissian", STEERED | {"model": "curvature", "fidelity": 0.5}),
    ]
)


def filtered(name, image, mask, **options):
    options = {"iterations": 4, "noise": 20, "backend": "numpy"} | options
    return getattr(anisodiff, name)(image, SPACING[: image.ndim], mask, **options)


def crumbled(shape):
    """Parts of all shapes, then blocks with a straight and an oblique gap between them."""
    first, second, *_ = np.indices(shape)
    return np.where(first < 6, noise(shape, seed=3) > 6, (first != 6) & (first + second != 15))


@every_flow
@pytest.mark.parametrize("shape", [SHAPE, (20, 24)], ids=["3D", "2D"])
def test_flat_parts_stay_flat_and_rough_ones_within_their_range(name, options, shape):
    labels, count = ndimage.label(mask := crumbled(shape))
    flat, parts = mask & (labels % 2 == 0), np.arange(count + 1)
    image = np.where(flat, 100 + labels, blobs(shape)).astype(np.float32)
    result = filtered(name, image, mask, **options)
    assert_close(result[flat], image[flat], 1e-3)
    assert (result >= ndimage.minimum(image, labels, parts)[labels] - 1e-3).all()
    assert (result <= ndimage.maximum(image, labels, parts)[labels] + 1e-3).all()
    assert np.abs(result - image)[mask & ~flat].mean() > 0.5


@every_flow
@pytest.mark.parametrize("shape", [SHAPE, (20, 24)], ids=["3D", "2D"])
def test_the_backends_agree_beside_gaps_under_a_noise_map(name, options, shape):
    level = np.broadcast_to(np.linspace(10, 40, shape[-1]), shape)
    options = options | {"iterations": 2, "noise": level, "follow_noise": True}
    image, mask = blobs(shape), crumbled(shape)
    compiled = filtered(name, image, mask, backend="compiled", **options)
    assert_close(compiled, filtered(name, image, mask, **options), 0.05)


@every_flow
def test_the_arms_of_one_piece_exchange_nothing_far_from_where_they_join(name, options):
    rows, columns = np.indices((30, 30))
    mask = (rows != columns) | (rows > 27)
    image = np.where(rows > columns, 100, 160 + noise(mask.shape))
    assert ndimage.label(mask)[1] == 1
    far = (rows > columns) & (rows < 16)
    assert_close(filtered(name, image, mask, **options)[far], 100, 1e-3)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
@pytest.mark.parametrize(("name", "options"), [("mcm", {}), ("mcde", {"k": 60})])
def test_with_no_smoothed_guide_each_side_of_a_gap_equals_its_crop(name, options, backend):
    image, mask = blobs(SHAPE), np.ones(SHAPE, bool)
    mask[:, 6] = False
    result = filtered(name, image, mask, backend=backend, **options)
    for side in (np.s_[:, :6], np.s_[:, 7:]):
        assert_close(result[side], filtered(name, image[side], None, **options), 0.01)


def test_the_threshold_follows_a_noise_map_beside_a_gap():
    image, mask = blobs(SHAPE), np.ones(SHAPE, bool)
    mask[:, 6] = False
    level = np.broadcast_to(np.linspace(10, 40, SHAPE[2]), SHAPE)
    options = {"k": 30, "noise": level, "follow_noise": True}
    alone = filtered("mcde", image, mask & (np.indices(SHAPE)[1] < 6), **options)
    assert_close(filtered("mcde", image, mask, **options)[:, :6], alone[:, :6], 0.01)


def test_gaps_are_sealed_alike_when_axes_are_flipped_and_swapped():
    def run(image, mask):
        return anisodiff.mcde(image, None, mask, k=60, iterations=3, backend="numpy")

    def turned(array):
        return array.transpose(2, 0, 1)[::-1].copy()

    image, mask = blobs(SHAPE), crumbled(SHAPE)
    assert_close(run(turned(image), turned(mask)), turned(run(image, mask)), 0.01)


def test_slabs_equal_the_whole(monkeypatch):
    shape = (60, 6, 7)
    plan = planned("mcde", blobs(shape), mask=noise(shape, seed=3) > -5, k=60, iterations=3)
    whole, _ = chain.filtered(*plan)
    assert force_slabs(plan, monkeypatch, 2)[1].planes < 30
    assert_close(chain.filtered(*plan)[0], whole, 0)


@pytest.mark.parametrize("share", [0.05, 0.15, 0.3])
def test_every_voxel_whose_ghosts_stand_for_another_piece_is_found(share):
    grid = Grid(SHAPE, SPACING)
    mask = np.random.default_rng(0).random(SHAPE) < share
    labels, found = ndimage.label(mask)[0], np.zeros(grid.padded_shape, bool)
    found.put(find_gaps(MaskBoundary(grid, mask)).voxels, True)
    field = grid.field(np.sqrt(labels))
    Ghosts(grid, mask, 2).fill(field)
    stencil = ndimage.generate_binary_structure(3, 2)
    spread = grid.voxels(ndimage.morphological_gradient(field, footprint=stencil))
    assert (spread[mask] > 1e-4).sum() > 20
    assert spread[mask & ~found[grid.window()]].max(initial=0) < 1e-4


def test_a_ball_has_no_gap():
    ball = np.linalg.norm(np.indices((17, 17, 17)) - 8, axis=0) < 7.5
    assert find_gaps(MaskBoundary(Grid(ball.shape, SPACING), ball)) is None
