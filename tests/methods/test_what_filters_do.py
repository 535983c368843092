"""What each filter is for, on an image where the right answer is known."""

import numpy as np
import pytest
from core_support import (
    assert_close,
    blobs,
    denoised,
    for_each,
    gain,
    given,
    noise,
    phantom,
    stepped,
)
from scipy import ndimage, special
from skimage.restoration import denoise_tv_chambolle

import anisodiff
from experiments import tubes


@pytest.mark.parametrize("tilt", [0, 30])
@pytest.mark.slow
def test_krissian_keeps_the_core_of_the_tori(tilt):
    tori = phantom("tori", shape=(56, 56, 44 if tilt else 28), tilt=tilt)
    scene = tubes.Scene(tori, 0, 30, 1.5, (0, 0))
    own = denoised("krissian", tori.noisy).parameters

    def core(method, **options):
        result = scene.reduced(method, **options)
        assert not scene.missed(result)
        return result[tori.core].mean()

    assert core(tubes.equation_17, **tubes.PAPER) > 1.08 * core(tubes.perona_malik, **tubes.PAPER)
    assert (
        core(anisodiff.krissian, k=own["k"], sigma=own["sigma"])
        > 0.9 * tori.clean[tori.core].mean()
    )


@pytest.mark.parametrize("shape", [(40, 36), (14, 12, 13)], ids=["2D", "3D"])
@pytest.mark.parametrize("weight", [1, 15, 150])
@pytest.mark.slow
def test_tv_converges_to_chambolles_result(shape, weight):
    image = blobs(shape)
    expected = denoise_tv_chambolle(image.astype(float), weight, eps=0, max_num_iter=5000)
    error = anisodiff.denoise(image, "tv", weight=weight, scheme="forward").data - expected
    assert error.std() < 0.01 * (image - expected).std()
    assert np.abs(error).max() < 0.005 * np.ptp(image)


@pytest.mark.parametrize("options", [{}, {"model": "flow", "k": 0.02}])
def test_tv_lowers_a_plateau_by_the_weight_times_its_border_over_its_size(options):
    signal = np.repeat([0.0, 100.0, 0.0], [30, 10, 30])
    result = anisodiff.tv(signal, 2.0, weight=50, **options)
    assert result[30:40].mean() == pytest.approx(100 - 50 * 2 / 20, abs=0.1)


def across(angle, size=64):
    """The signed distance from a line through the centre, and the position along it."""
    y, x = np.indices((size, size)) - (size - 1) / 2
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return x * cos + y * sin, y * cos - x * sin


@pytest.mark.parametrize("model", ["osher-rudin", "alvarez-mazorra", "kornprobst"])
@pytest.mark.parametrize("angle", [0, 30])
def test_shock_turns_a_blurred_step_into_a_step_at_the_same_place(model, angle):
    distance, along = across(angle)
    blurred = 100 * special.ndtr((distance - 3) / 2)
    result = anisodiff.shock(blurred, model=model, iterations=60)
    away = (abs(distance - 3) > 1.2) & (abs(along) < 20)
    assert_close(result[away], 100 * (distance > 3)[away], 5)


@pytest.mark.parametrize("angle", [20, 45, 70])
def test_ced_closes_gaps_in_noisy_lines_without_widening_them(angle):
    distance, along = across(angle)
    offset = (distance + 5) % 10 - 5
    lines, gaps = 100 * np.exp(-(offset**2) / 2), abs(along) < 1.5
    result = anisodiff.ced(lines * ~gaps + noise(lines.shape, 10), rho=4, time=12)
    centre, flank = abs(offset) < 0.5, abs(abs(offset) - 2.5) < 0.5
    assert result[centre & gaps].mean() > 60
    assert result[centre & (abs(along) > 10)].mean() > 85
    assert result[flank].mean() < lines[flank].mean() + 4


@pytest.mark.parametrize("options", [{}, {"rho": 0, "diffusivity": "exp"}])
def test_eed_leaves_an_edge_as_sharp_at_every_angle(options):
    def width(angle, function, **given):
        """That of the Gaussian blur which leaves a step equally far from 0 and 1."""
        distance, along = across(angle)
        u = function(special.ndtr(distance / 0.8), time=8, **given)[abs(along) < 16]
        return np.sum(u * (1 - u)) / 32 * np.sqrt(np.pi)

    given = {"k": 0.02, "sigma": 0.6, "rho": 0.8} | options
    widths = [width(angle, anisodiff.eed, **given) for angle in (0, 10, 22.5, 35, 45, 70)]
    assert width(22.5, anisodiff.heat) > 4
    assert max(widths) < 1.2
    assert max(widths) < 1.15 * min(widths)


def test_fidelity_settles_where_its_equation_says():
    """With g = 1 the steady state solves u − Δu/β = u₀."""
    image = blobs((30, 37))
    u = anisodiff.pm(image, k=1e9, fidelity=0.5, time=60)
    assert_close(u - ndimage.laplace(u) / 0.5, image, 0.02)


@pytest.mark.parametrize("name", ["pm", "catte", "krissian", "shock"])
@pytest.mark.slow
def test_fidelity_makes_a_flow_settle_and_not_flatten(name):
    image = blobs((14, 12, 13))
    late, later = (stepped(name, image, fidelity=1, iterations=n) for n in (400, 800))
    assert np.abs(later - late).mean() < 0.002 * np.abs(late - image).mean()
    assert later.std() > 0.7 * image.std()


@pytest.mark.parametrize("name", ["pm", "catte", "krissian"])
@pytest.mark.parametrize("fidelity", [0.02, 1, 10])
@pytest.mark.slow
def test_with_fidelity_and_no_stop_running_longer_gains_nothing(name, fidelity):
    head = phantom("head")
    plan = denoised(name, head.noisy, fidelity=fidelity)
    result = plan.data
    longer = plan.parameters | {"iterations": 4 * plan.parameters["iterations"], "time": None}
    assert gain(head.clean, head.noisy, result) > 0.5
    assert gain(head.clean, result, getattr(anisodiff, name)(head.noisy, **longer)) < 0.3


@for_each([(name, {"blur": blur}) for name in ("pm", "catte", "tv") for blur in (1, 2)])
@pytest.mark.slow
def test_blur_restores_more_than_denoising_alone(name, options):
    function, clean = getattr(anisodiff, name), phantom("shapes", shape=(96, 96, 1)).clean
    seen = ndimage.gaussian_filter(clean, options["blur"]) + noise(clean.shape, 5)
    result = function(seen, **options)
    assert gain(clean, seen, result) > 2
    assert gain(clean, function(seen), result) > 1


def test_a_time_is_met_exactly():
    plan = denoised("pm", blobs((30, 37)), **given("pm", iterations=None, time=1, dt=0.22))
    assert (plan.parameters["iterations"], plan.parameters["dt"]) == (5, 0.2)
    assert "shortened to 0.2" in plan.warnings[0]
