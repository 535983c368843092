"""The options that reach a variant from the papers, each against its equation."""

import numpy as np
import pytest
from core_support import assert_close, blobs, denoised, gain, phantom, stepped

import anisodiff
from anisodiff.methods.shared.diffusivities import diffusivity_of

ONE_STEP = {"iterations": 1, "dt": 0.1, "backend": "numpy"}
WEICKERT = {
    "weickert-exp": lambda r, alpha: np.exp(-(r**alpha) / alpha),
    "weickert": lambda r, m: -np.expm1(-1 / r ** (2 * m)),
}


def rate(name, image, **options):
    return (getattr(anisodiff, name)(image, **ONE_STEP | options) - image) / ONE_STEP["dt"]


def quadric(slope, *bends):
    """With this slope along the first axis at its centre, and these second derivatives."""
    axes = np.indices((9,) * len(bends)) - 4.0
    return slope * axes[0] + sum(bend * x**2 / 2 for bend, x in zip(bends, axes, strict=True))


@pytest.mark.parametrize("name", WEICKERT)
@pytest.mark.parametrize("exponent", [1, 2.5, 16])
def test_weickerts_functions_take_any_exponent(name, exponent):
    r, g = np.geomspace(1e-3, 1e3, 200), WEICKERT[name]
    formulas, r2 = diffusivity_of(name, float(exponent)), np.float32(r**2)
    assert_close(formulas.g(r2), g(r, exponent), 1e-4)
    a, b = r * (1 - 1e-6), r * (1 + 1e-6)
    assert_close(formulas.across(r2), (b * g(b, exponent) - a * g(a, exponent)) / (b - a), 2e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pm", {"k": 20, "scheme": "neighbour", "backend": "compiled"}),
        ("catte", {"k": 10, "sigma": 0.7}),
        ("eed", {"k": 10, "sigma": 0.7, "rho": 1}),
        ("krissian", {"k": 10, "sigma": 0.7}),
        ("mcm", {"k": 10, "sigma": 0.7, "model": "controlled"}),
    ],
)
def test_the_exponent_reaches_every_filter_with_a_diffusivity(name, options):
    image = blobs((16, 18))
    written_out = rate(name, image, diffusivity=lambda r: np.exp(-(r**1.5) / 1.5), **options)
    named = options | {"diffusivity": "weickert-exp"}
    assert_close(rate(name, image, exponent=1.5, **named), written_out, 0.01)
    assert np.abs(rate(name, image, **named | {"backend": "numpy"}) - written_out).max() > 1


@pytest.mark.parametrize(("slope", "h"), [(3, 0), (6, 0.5), (7, 0.75), (12, 1)])
def test_alvarezs_g_and_h_have_thresholds_of_their_own(slope, h):
    """u_t = g·((1 − h)·u_ξξ + u_ηη), with k = 10 for g and e = 4 for h."""
    options = {"model": "alvarez", "k": 10, "sigma": 0, "flat_ratio": 0.4}
    found = rate("mcm", quadric(slope, 0.5, -0.2), diffusivity="rational", **options)[4, 4]
    assert found == pytest.approx(((1 - h) * 0.5 - 0.2) / (1 + slope**2 / 100), abs=1e-3)


@pytest.mark.parametrize(("h1", "h2"), [(0, 1), (0.3, 0.6), (1, 0)])
@pytest.mark.parametrize("model", ["curvature", "flux"])
def test_krissians_weights_scale_the_two_principal_directions(model, h1, h2):
    """At a slope of twice k. The most curved direction bends by 0.4, and the least by 0.1."""
    options = {"model": model, "k": 5, "sigma": 0, "diffusivity": "rational", "h1": h1, "h2": h2}
    if model == "curvature":
        assert rate("krissian", quadric(10, 0, 0.4, 0.1), **options)[4, 4, 4] == pytest.approx(
            0.2 * (0.4 * h1 + 0.1 * h2), abs=1e-3
        )
        assert rate("krissian", quadric(10, 0, 0.4), **options)[4, 4] == pytest.approx(
            0.2 * 0.4 * h2, abs=1e-3
        )
        return
    # D acts on what the smoothing hides from it: here a fine ripple along one direction.
    options |= {"sigma": 1.2, "dt": 0.1}
    x = np.indices((17, 17, 17)) - 8.0
    smooth = 10 * x[0] + 0.2 * x[1] ** 2 + 0.05 * x[2] ** 2
    for axis, h in ((1, h1), (2, h2)):
        ripple = 0.2 * np.cos(np.pi * x[axis])
        decay = rate("krissian", smooth + ripple, **options) - rate("krissian", smooth, **options)
        assert decay[8, 8, 8] == pytest.approx(-4 * 0.2 * (0.2 + 0.8 * h), abs=0.02)


@pytest.mark.parametrize("shape", [(16, 18), (9, 10, 11)], ids=["2D", "3D"])
@pytest.mark.parametrize("model", ["curvature", "flux"])
def test_the_weights_0_and_1_are_the_constant_ones(model, shape):
    options = {"model": model, "backend": "numpy"}
    expected = stepped("krissian", blobs(shape), weights="constant", **options)
    assert_close(stepped("krissian", blobs(shape), h1=0, **options), expected, 0.01)


def test_cattes_rule_stops_at_a_time_of_sigma_in_voxels():
    shapes = phantom("shapes", shape=(48, 48, 1))
    result = denoised("catte", shapes.noisy, 0.5, stop="sigma", sigma=0.6, backend="numpy")
    assert result.parameters["time"] / 0.5**2 == pytest.approx(0.6 / 0.5)
    assert gain(shapes.clean, shapes.noisy, result.data) > 3


@pytest.mark.parametrize("model", ["osher-rudin", "alvarez-mazorra", "kornprobst"])
@pytest.mark.parametrize(
    ("response", "speed"),
    [
        ("sign", np.sign),
        ("soft", lambda v: v / np.hypot(v, 1)),
        ("linear", lambda v: v.clip(-1, 1)),
    ],
)
def test_a_shock_moves_by_its_weight_times_f_times_the_upwind_slope(model, response, speed):
    signal = 100 * np.tanh((np.arange(14) - 6.3) / 3)
    rises, bends = np.diff(signal), np.diff(signal, 2)
    expected = -1.5 * speed(bends / 4) * np.where(bends > 0, rises[:-1], rises[1:])
    options = {"model": model, "k": 4, "sigma": 0, "diffusion": 0}
    found = rate("shock", signal, response=response, reaction=1.5, **options)[1:-1]
    steep = rises[:-1] + rises[1:] > 2 * 4.4  # Kornprobst's model sharpens only over k
    assert_close(found[steep], expected[steep], 0.02)


def test_with_no_reaction_kornprobsts_model_under_its_thresholds_is_the_heat_equation():
    options = {"model": "kornprobst", "k": 50, "sigma": 0, "diffusion": 0.5, "reaction": 0}
    assert rate("shock", quadric(3, 0.6, 0.2), **options)[4, 4] == pytest.approx(0.4, abs=1e-3)


def test_the_descent_ends_where_the_solver_does():
    """A plateau sinks by the weight times its border over its size."""
    signal, options = np.repeat([0.0, 100.0, 0.0], [15, 10, 15]), {"weight": 50, "backend": "numpy"}
    result = anisodiff.tv(signal, 2.0, model="descent", k=0.2, **options)
    assert result[15:25].mean() == pytest.approx(100 - 50 * 2 / 20, abs=0.15)
    assert_close(result, anisodiff.tv(signal, 2.0, **options), 1.5)


def test_the_descent_chooses_its_own_weight():
    shapes = phantom("shapes", shape=(48, 48, 1))
    ours, solver = (anisodiff.tv(shapes.noisy, model=model) for model in ("descent", "rof"))
    assert gain(shapes.clean, solver, ours) > -1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("pm", {"exponent": 2}, "--exponent belongs"),
        ("krissian", {"exponent": 2}, "--exponent belongs"),
        ("krissian", {"h1": 0.5, "weights": "curvature"}, "--h1 and --h2 belong"),
        ("krissian", {"h2": 1.5}, "--h2 must be"),
        ("mcm", {"flat_ratio": 0.5}, "--flat-ratio belongs"),
        ("pm", {"stop": "sigma"}, "--stop must be"),
    ],
)
def test_a_variant_out_of_its_place_is_refused(name, options, message):
    with pytest.raises(anisodiff.ParameterError, match=message):
        getattr(anisodiff, name)(blobs((16, 18)), **options)
