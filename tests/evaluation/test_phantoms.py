import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage, stats

from anisodiff.core.errors import ParameterError
from anisodiff.evaluation.phantoms import NAMES, make

CORNERS = np.ones((3, 3, 3))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_the_seed_changes_only_the_noise(name):
    first, again, other = (make(name, seed=seed) for seed in (1, 1, 2))
    assert first.noisy.dtype == first.clean.dtype == np.float32
    assert first.truth.dtype == bool
    assert first.truth.shape == first.noisy.shape
    assert np.array_equal(first.noisy, again.noisy)
    assert np.array_equal(first.clean, other.clean)
    assert np.std(first.noisy - other.noisy) == pytest.approx(first.noise * 2**0.5, rel=0.02)


def test_rician_noise_is_rayleigh_in_air():
    phantom = make("tori", noise=10, rician=True)
    air = phantom.noisy[phantom.clean == 0]
    assert stats.kstest(air, stats.rayleigh(scale=10).cdf).statistic < 0.01


@pytest.mark.parametrize("tilt", [0, 30, 47])
def test_tori_hold_the_intensity_that_their_volume_gives(tilt):
    phantom = make("tori", tilt=tilt)
    volume = 2 * math.pi**2 * 2**2 * (7 + 14 + 22)
    assert phantom.clean.sum() == pytest.approx(100 * volume, rel=0.02)
    assert phantom.clean[phantom.core].mean() == pytest.approx(96, abs=1.5)
    assert ndimage.label(phantom.truth, CORNERS)[1] == 3
    assert phantom.noise**2 == pytest.approx(300)


@pytest.mark.parametrize("shape", [(8, 8, 8), (64, 48, 20), (112, 112, 80)])
def test_vessels_are_one_tree_with_twigs_dimmed_by_partial_volume(shape):
    phantom = make("vessels", shape=shape)
    assert phantom.clean.shape == shape
    assert ndimage.label(phantom.truth, CORNERS)[1] == 1
    assert phantom.truth[phantom.core].all()
    assert 100 < np.quantile(phantom.clean[phantom.core], 0.25) < 220


def test_the_head_is_the_same_at_any_voxel_size():
    fine, coarse = (make("head", shape=shape) for shape in ((90, 108, 90), (45, 54, 30)))
    averaged = fine.clean.reshape(45, 2, 54, 2, 30, 3).mean(axis=(1, 3, 5))
    assert np.corrcoef(averaged.ravel(), coarse.clean.ravel())[0, 1] > 0.97
    assert coarse.affine @ (22, 26.5, 14.5, 1) == pytest.approx((0, 0, 0, 1))


def test_the_edges_of_the_shapes_lie_where_the_picture_changes():
    phantom = make("shapes")
    change = ndimage.morphological_gradient(phantom.clean, (3, 3, 1))
    assert change[phantom.edges].min() > 30
    assert ndimage.distance_transform_edt(~phantom.edges)[change > 0].max() < 3


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cube", {}),
        ("tori", {"noise": -1}),
        ("tori", {"noise": math.nan}),
        ("tori", {"seed": -1}),
        ("head", {"tilt": 10}),
        ("head", {"shape": (64, 64, 1)}),
        ("shapes", {"shape": (64, 64, 64)}),
    ],
)
def test_bad_options_are_refused(name, options):
    with pytest.raises(ParameterError):
        make(name, **options)


def test_listing_the_names_does_not_import_scipy():
    code = "import sys, anisodiff.evaluation.phantoms; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
