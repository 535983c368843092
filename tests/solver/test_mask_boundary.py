"""No flux crosses a mask, and what lies along its wall is still filtered."""

import numpy as np
import pytest
from core_support import SPACING, assert_close, blobs, for_each, given, noise, planned, stepped
from scipy import ndimage

from anisodiff.solver.loop import Flow

SHAPE = (12, 13, 11)
FLUX_FORMS = [
    ("heat", {}),
    ("pm", {}),
    ("pm", {"scheme": "neighbour"}),
    ("pm", {"scheme": "central"}),
    ("catte", {"fidelity": 0.5}),
    ("tv", {"model": "flow", "k": 5}),
    ("eed", {}),
    ("krissian", {}),
    ("ced", {}),
]
every_flux_form = for_each(FLUX_FORMS)


def ragged(shape):
    """Blocks one voxel apart, of which the first are crumbled into parts of all shapes."""
    mask = np.ones(shape, bool)
    mask[:7] = noise(shape, seed=3)[:7] > 8
    mask[7], mask[:, 6] = False, False
    return mask


def unclipped(name, image, spacing, mask, **options):
    problem, parameters, request = planned(name, image, spacing, mask, **given(name, **options))
    flow = Flow(problem, parameters, request)
    flow.advance_to(parameters.iterations)
    return problem.restored(flow.voxels[None]).reshape(image.shape) / problem.scale


def assert_each_part_keeps_its_mean(image, result, mask):
    labels, count = ndimage.label(mask)
    parts = range(1, count + 1)
    assert count > 5
    assert_close(ndimage.mean(result, labels, parts), ndimage.mean(image, labels, parts), 1e-3)
    assert np.abs(result - image)[mask].mean() > 0.5


@every_flux_form
@pytest.mark.parametrize("shape", [SHAPE, (20, 24)], ids=["3D", "2D"])
def test_each_part_keeps_its_mean(name, options, shape):
    image, mask = blobs(shape), ragged(shape)
    result = unclipped(name, image, SPACING[: len(shape)], mask, backend="numpy", **options)
    assert_each_part_keeps_its_mean(image, result, mask)


@pytest.mark.parametrize("name", ["pm", "eed"])
def test_each_part_keeps_its_mean_in_compiled_kernels(name):
    image, mask = blobs(SHAPE), ragged(SHAPE)
    assert_each_part_keeps_its_mean(image, unclipped(name, image, SPACING, mask), mask)


@pytest.mark.parametrize("scheme", ["half-point", "central"])
def test_each_part_keeps_its_mean_under_a_noise_map(scheme):
    image, mask = blobs(SHAPE), ragged(SHAPE)
    options = {"noise": np.broadcast_to(np.linspace(10, 40, 11), SHAPE), "follow_noise": True}
    result = unclipped("pm", image, SPACING, mask, backend="numpy", scheme=scheme, **options)
    assert_each_part_keeps_its_mean(image, result, mask)


@every_flux_form
def test_flat_parts_stay_flat_beside_rough_ones(name, options):
    labels, _ = ndimage.label(mask := ragged(SHAPE))
    flat = mask & (labels % 2 == 0)
    image = np.where(flat, 100 + labels, blobs(SHAPE)).astype(np.float32)
    result = stepped(name, image, SPACING, mask, backend="numpy", **options)
    assert_close(result[flat], image[flat], 1e-3)


@pytest.mark.parametrize("name", ["heat", "eed", "krissian"])
@pytest.mark.parametrize("part", [np.s_[2, 1:-1, 1:-1], np.s_[2, 1:-1, 2]], ids=["sheet", "line"])
def test_a_thin_mask_diffuses_as_an_image_of_its_own(name, part):
    """With so high a k, each is the heat equation, whose solution is a Gaussian's blur."""
    image = ndimage.gaussian_filter(noise((5, 30, 20)), 1.5)
    mask = np.zeros(image.shape, bool)
    mask[part] = True
    options = {} if name == "heat" else {"k": 1e6}
    result = stepped(name, image, None, mask, iterations=10, dt=0.1, backend="numpy", **options)
    expected = ndimage.gaussian_filter(image[part], np.sqrt(2))
    assert np.std(result[part] - expected) < 0.1 * np.std(image[part] - expected)


@pytest.mark.parametrize("name", ["pm", "eed", "krissian"])
def test_the_wall_is_denoised_and_an_oblique_edge_stays_sharp_there(name):
    z, y, x = np.indices((18, 18, 18)) - 8.5
    clean, mask = 200.0 * (x + y > 0.5), x**2 + y**2 + z**2 < 64
    wall = mask & ~ndimage.binary_erosion(mask)
    result = stepped(name, clean + noise(clean.shape, 10), None, mask, backend="numpy")
    assert np.std((result - clean)[wall & (abs(x + y - 0.5) > 2)]) < 5
    assert np.std((result - clean)[wall & (abs(x + y - 0.5) < 1)]) < 25


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_cut_cells_are_stable_at_the_largest_step(share):
    image, mask = noise(SHAPE), np.random.default_rng(1).random(SHAPE) < share
    options = {"k": 1e6, "dt": 0.5, "iterations": 40, "backend": "numpy"}
    assert np.std(unclipped("eed", image, None, mask, **options)[mask]) < 0.6 * np.std(image[mask])
