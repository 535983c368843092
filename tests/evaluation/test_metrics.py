import json

import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from anisodiff.core.errors import ScanError
from anisodiff.evaluation import metrics
from anisodiff.evaluation.metrics import intensity
from anisodiff.evaluation.metrics.edges import _merits
from anisodiff.evaluation.phantoms import make

UNIT = (1.0, 1.0, 1.0)


@pytest.mark.parametrize(("name", "shape"), [("head", (30, 36, 41)), ("shapes", (64, 64, 1))])
def test_psnr_and_ssim_equal_scikit_image_when_taken_in_slabs(name, shape, monkeypatch):
    monkeypatch.setattr(intensity, "_SLAB_VOXELS", 1)
    phantom = make(name, shape=shape)
    pair = [image.squeeze().astype(float) for image in (phantom.clean, phantom.noisy)]
    peak = np.ptp(pair[0])
    scores = metrics.compare(phantom.clean, phantom.noisy, UNIT)
    assert scores["psnr"] == pytest.approx(peak_signal_noise_ratio(*pair, data_range=peak))
    assert scores["ssim"] == pytest.approx(structural_similarity(*pair, data_range=peak))


def figure_of_merit(true_edges, edges, spacing=UNIT):
    """Pratt's sum for a given map of edges, from the merit that the product gives each voxel."""
    merits = _merits(np.atleast_3d(true_edges), np.atleast_3d(edges), spacing)
    return merits.sum() / max(merits.size, true_edges.sum())


def test_the_figure_of_merit_has_its_closed_forms():
    line = np.zeros((20, 10), bool)
    line[5] = True
    shifted = np.roll(line, 3, axis=0)
    assert figure_of_merit(line, line) == 1
    assert figure_of_merit(line, shifted) == pytest.approx(1 / 2)
    assert figure_of_merit(line, shifted, (4, 2, 0.1)) == pytest.approx(1 / 5)
    assert figure_of_merit(line, line | shifted) == pytest.approx(3 / 4)
    assert figure_of_merit(line, line & (np.arange(10) < 4)) == pytest.approx(0.4)


def test_the_edge_error_ranks_clean_then_smoothed_then_noisy():
    phantom = make("shapes", noise=50)
    images = phantom.clean, ndimage.gaussian_filter(phantom.noisy, 1.5), phantom.noisy
    clean, smoothed, noisy = (1 - metrics.best_edges(phantom.edges, image)[1] for image in images)
    assert clean < 0.05
    assert clean < smoothed < noisy
    for image in images:
        edges, score = metrics.best_edges(phantom.edges, image)
        assert figure_of_merit(phantom.edges, edges) == pytest.approx(score)


def test_centreline_overlap_counts_a_lost_twig_by_its_length():
    trunk = np.zeros((90, 13, 13), bool)
    trunk[:45, 3:10, 3:10] = True
    tree = trunk.copy()
    tree[45:, 6, 6] = True
    assert metrics.dice(tree, trunk) == pytest.approx(98 / 99)
    assert metrics.centreline_overlap(tree, trunk) == pytest.approx(2 / 3, abs=0.03)


def test_a_bar_of_even_width_still_has_a_centreline():
    bar = np.pad(np.ones((20, 4, 4), bool), 2)
    assert metrics.centreline_overlap(bar, bar) == 1


def test_an_image_matches_itself_around_missing_voxels():
    clean = make("tori").clean
    holed = clean.copy()
    holed[:4, :4] = np.nan
    scores = metrics.compare(clean, holed, UNIT, iso=30)
    perfect = dict.fromkeys(["ssim", "fom", "dice", "volume_ratio", "centreline_overlap"], 1)
    counts = {"components": 3, "reference_components": 3, "level": 30}
    assert scores == pytest.approx({"rmse": 0, "psnr": None, **perfect, **counts})


@pytest.mark.parametrize("iso", [40, "auto"])
def test_a_mask_as_the_reference_is_taken_as_it_is(iso):
    phantom = make("tori", tilt=30)
    assert metrics.compare(phantom.truth.astype("f4"), phantom.clean, UNIT, iso)["dice"] > 0.8


@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 1, 1), (9, 9, 1), (9, 8, 3), (8, 8, 8, 2)])
@pytest.mark.parametrize("fill", [None, 0, 7, np.nan, np.inf])
@pytest.mark.filterwarnings("error")
def test_scores_are_valid_json_for_any_pair(shape, fill):
    noise = np.random.default_rng(0).random(shape, np.float32)
    image = noise + 1 if fill is None else np.full(shape, fill, np.float32)
    for pair in ((image, noise), (noise, image), (image, image)):
        scores = metrics.compare(*pair, UNIT, "auto")
        assert json.loads(json.dumps(scores, allow_nan=False)) == scores


def test_different_shapes_are_refused():
    with pytest.raises(ScanError, match=r"\(3, 3, 1\).*\(3, 3, 3\)"):
        metrics.compare(np.ones((3, 3, 3), "f4"), np.ones((3, 3, 1), "f4"), UNIT)
