"""The parameters that are chosen from the scan."""

from functools import cache

import numpy as np
import pytest
from core_support import (
    DENOISERS,
    assert_close,
    blobs,
    denoised,
    every_denoiser,
    every_filter,
    for_each,
    gain,
    noise,
    phantom,
)
from scipy import ndimage

import anisodiff
from anisodiff.methods import METHODS
from experiments.search import best_options

SHAPE = (22, 24, 20)


@cache
def automatic(name):
    return getattr(anisodiff, name)(blobs(SHAPE))


@for_each(
    [
        ("pm", {"k": 17.0}),
        ("pm", {"dt": 0.05}),
        ("catte", {"sigma": 1.1, "iterations": 3}),
        ("eed", {"rho": 1.3, "noise": 15.0}),
        ("eed", {"k": 4.0, "time": 1.5}),
        ("krissian", {"sigma": 0.0, "fidelity": 0.1}),
        ("tv", {"weight": 9.0}),
        ("tv", {"model": "flow", "k": 2.0}),
        ("ced", {"rho": 2.0, "dt": 0.11}),
    ]
)
@pytest.mark.slow
def test_what_is_given_is_kept_and_the_rest_is_chosen(name, options):
    plan = denoised(name, blobs(SHAPE), **options)
    assert {key: plan.parameters[key] for key in options} == pytest.approx(options)
    assert plan.parameters["iterations"] > 0
    repeated = getattr(anisodiff, name)(blobs(SHAPE), **plan.parameters)
    assert repeated.tobytes() == plan.data.tobytes()


@every_filter
def test_the_values_chosen_for_a_tiny_image_can_be_given_back(name):
    plan = denoised(name, blobs((2, 2)), noise=20)
    repeated = getattr(anisodiff, name)(blobs((2, 2)), **plan.parameters)
    assert repeated.tobytes() == plan.data.tobytes()


@every_filter
@pytest.mark.slow
def test_the_choice_is_the_same_on_any_number_of_threads(name):
    for threads in (1, 4):
        result = getattr(anisodiff, name)(blobs(SHAPE), threads=threads)
        assert result.tobytes() == automatic(name).tobytes()


@pytest.mark.slow
def test_the_choice_on_sampled_blocks_ignores_threads_and_orientation():
    image = blobs((70, 64, 60))
    other = np.ascontiguousarray(image[::-1].T)
    assert (
        denoised("pm", other, threads=4).parameters == denoised("pm", image, threads=1).parameters
    )


@every_filter
@pytest.mark.parametrize(("factor", "offset"), [(1e-30, 0), (1e30, 0), (3, -1000), (1, 30000)])
@pytest.mark.slow
def test_scaling_the_intensities_scales_the_result(name, factor, offset):
    result = getattr(anisodiff, name)(blobs(SHAPE) * np.float64(factor) + offset)
    error = np.abs((result.astype(float) - offset) / factor - automatic(name))
    assert error.mean() < 0.02


@every_filter
@pytest.mark.parametrize("size", [1e-6, 0.3, 1e4])
@pytest.mark.slow
def test_scaling_the_voxels_changes_nothing(name, size):
    assert_close(getattr(anisodiff, name)(blobs(SHAPE), size), automatic(name), 0.05)


@every_denoiser
@pytest.mark.parametrize("outlier", [1e5, -1e9, 3e38])
@pytest.mark.slow
def test_an_outlier_does_not_spoil_the_rest(name, outlier):
    head = phantom("head")
    image, far = head.noisy.copy(), np.s_[16:]
    image[2, 18, 14] = outlier
    result, usual = (denoised(name, u).data for u in (image, head.noisy))
    assert gain(head.clean[far], usual[far], result[far]) > -0.5


@every_filter
@pytest.mark.parametrize("value", [0, -3.5, 1e30])
def test_a_constant_volume_is_left_as_it_is(name, value):
    image = np.full(SHAPE, value, np.float32)
    assert_close(denoised(name, image).data, image, 0)


@every_denoiser
def test_a_clean_volume_is_left_as_it_is_with_a_warning(name):
    clean = phantom("tori", shape=(56, 56, 28)).clean
    for image, options in ((clean, {}), (blobs(SHAPE), {"noise": 0})):
        with pytest.warns(anisodiff.AnisodiffWarning, match="left as it is"):
            assert_close(getattr(anisodiff, name)(image, **options), image, 0)


@every_denoiser
@pytest.mark.slow
def test_rician_removes_the_bias_in_dark_tissue(name):
    clean = np.where(ndimage.gaussian_filter(noise((32, 32, 32)), 4) > 0, 25.0, 150.0)
    seen = np.hypot(clean + noise(clean.shape, 20, 1), noise(clean.shape, 20, 2))
    plain, corrected = (getattr(anisodiff, name)(seen, rician=r) for r in (False, True))
    dark = ndimage.binary_erosion(clean == 25)
    assert plain[dark].mean() > 31
    assert corrected[dark].mean() == pytest.approx(25, abs=2.5)
    assert np.mean((corrected - clean)[dark] ** 2) < 0.8 * np.mean((plain - clean)[dark] ** 2)


def test_rician_refuses_negative_values_inside_the_mask_only():
    image = blobs(SHAPE).copy()
    image[0] = -400
    with pytest.raises(anisodiff.ScanError, match="negative values, down to -400"):
        anisodiff.pm(image, rician=True)
    assert (anisodiff.pm(image, mask=image > 0, rician=True)[0] == -400).all()


@every_denoiser
@pytest.mark.slow
def test_the_automatic_result_is_near_the_best_on_a_grid(name):
    head = phantom("head", noise=40, seed=3)
    plan = denoised(name, head.noisy)
    own = plan.parameters | {"time": None}

    @cache
    def loss(**options):
        result = getattr(anisodiff, name)(head.noisy, **own | options)
        return -gain(head.clean, head.noisy, result)

    factors = (0.35, 0.5, 0.7, 1, 1.4, 2, 2.8)
    grid = {key: [own[key] * f for f in factors] for key in METHODS[name]().method().search_space}
    if name != "tv":
        grid = {
            "iterations": [max(1, round(plan.parameters["iterations"] * f)) for f in factors]
        } | grid
    assert loss() - loss(**best_options(loss, grid)) < 0.3


@for_each(
    [
        *((name, {"stop": "residual"}) for name in (*DENOISERS, "heat")),
        ("tv", {"weight": "residual"}),
        ("tv", {"model": "flow", "weight": "residual"}),
    ]
)
@pytest.mark.filterwarnings("ignore:more is removed at edges")
@pytest.mark.slow
def test_the_residual_rule_removes_as_much_as_there_is_noise(name, options):
    function, vessels = getattr(anisodiff, name), phantom("vessels")
    result = function(vessels.noisy, **options)
    assert (vessels.noisy - result).std() == pytest.approx(vessels.noise, rel=0.05)
    assert gain(vessels.clean, function(vessels.noisy), result) > -2.5


def test_the_tv_flow_with_no_options_is_about_as_good_as_the_minimiser():
    head = phantom("head")
    flow, minimiser = (denoised("tv", head.noisy, model=model).data for model in ("flow", "rof"))
    assert gain(head.clean, minimiser, flow) > -0.5


@pytest.mark.parametrize("quantile", [0.5, 0.9])
@pytest.mark.parametrize("shape", [SHAPE, (70, 64, 60)], ids=["whole", "sampled"])
def test_the_histogram_threshold_is_numpys_quantile(shape, quantile):
    image, spacing = blobs(shape), (0.5, 1, 2)
    slopes = np.array(np.gradient(np.pad(image, 1, "edge"), *spacing))[:, 1:-1, 1:-1, 1:-1]
    options = {"k": "histogram", "quantile": quantile, "scheme": "central", "iterations": 1}
    k = denoised("pm", image, spacing, **options).parameters["k"]
    expected = np.quantile(np.linalg.norm(slopes, axis=0), quantile)
    assert k == pytest.approx(expected, rel=1e-5 if shape == SHAPE else 0.06)
