"""The recipes in docs/other-tools.md, against SimpleITK."""

import numpy as np
import pytest
from core_support import assert_close, blobs, denoised, force_slabs, gain, noise, phantom, planned

import anisodiff
from anisodiff.evaluation import phantoms
from anisodiff.stages.chain import filtered


@pytest.mark.parametrize("conductance", [0.7, 2.0])
def test_one_step_of_itks_gradient_diffusion_is_half_point_exp(conductance):
    sitk = pytest.importorskip("SimpleITK")
    data = np.ascontiguousarray(phantoms.make("tori").noisy)
    image = sitk.GradientAnisotropicDiffusion(
        sitk.GetImageFromArray(data), 0.0625, conductance, 1, 1
    )

    gradient = np.array(np.gradient(np.pad(data, 1, "edge")))[:, 1:-1, 1:-1, 1:-1]
    k = conductance * np.sqrt(2 * np.mean(np.sum(gradient**2, axis=0)))
    ours = anisodiff.pm(data, k=k, dt=0.0625, iterations=1, diffusivity="exp", scheme="half-point")

    assert np.abs(ours - data).max() > 1
    np.testing.assert_allclose(ours, sitk.GetArrayFromImage(image), atol=0.01)


FILTERS = {"pm": "GradientAnisotropicDiffusion", "mcde": "CurvatureAnisotropicDiffusion"}
both_filters = pytest.mark.parametrize("name", FILTERS)
ITK = {"conductance": 1.5, "dt": 0.04, "iterations": 6, "backend": "numpy"}
SHAPE = (14, 17, 19)


def itk(name, data, spacing, conductance, dt, iterations, **_):
    sitk = pytest.importorskip("SimpleITK")
    image = sitk.GetImageFromArray(data)
    image.SetSpacing(spacing[::-1])
    return sitk.GetArrayFromImage(
        getattr(sitk, FILTERS[name])(image, dt, conductance, 1, iterations)
    )


def assert_equals_itks(result, expected, data):
    assert np.abs(expected - data).mean() > 1
    assert np.abs(result - expected).max() < 2e-3 * np.abs(expected - data).max()


@both_filters
@pytest.mark.parametrize("backend", ["compiled", "numpy"])
@pytest.mark.parametrize(
    "spacing", [(1, 1, 1), (0.6, 0.6, 0.6), (3, 0.5, 0.6), (0.5, 0.9)], ids=str
)
@pytest.mark.parametrize("conductance", [0.7, 3])
def test_itks_settings_give_itks_result(name, backend, spacing, conductance):
    data, options = blobs(SHAPE[: len(spacing)]), ITK | {"conductance": conductance}
    result = getattr(anisodiff, name)(data, spacing, **options | {"backend": backend})
    assert_equals_itks(result, itk(name, data, spacing, **options), data)


def test_a_step_a_little_past_the_bound_is_run_as_in_itk_with_a_warning():
    data, options = blobs(SHAPE), ITK | {"dt": 0.0625, "conductance": 3}
    result = anisodiff.denoise(data, "mcde", 0.5, **options)
    assert "over the stable bound of about 0.034" in result.warnings[0]
    assert_equals_itks(result.data, itk("mcde", data, (0.5,) * 3, **options), data)


@both_filters
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 5}, "-k or --conductance"),
        ({"dt": 0.5}, "stable bound"),
        ({"dt": 0.085, "conductance": 50, "iterations": 500}, "diverged"),
    ],
)
def test_what_cannot_be_run_is_refused(name, options, message):
    with pytest.raises(anisodiff.ParameterError, match=message):
        getattr(anisodiff, name)(blobs(SHAPE), 0.5 if name == "mcde" else 0.25, **ITK | options)


def test_a_diffusivity_that_is_named_is_kept():
    def used(**options):
        return denoised("pm", blobs(SHAPE), **ITK, noise=20, **options).parameters["diffusivity"]

    assert (used(), used(diffusivity="rational")) == ("exp", "rational")


@both_filters
def test_slices_and_volumes_each_have_their_own_threshold(name):
    function, data = getattr(anisodiff, name), blobs((*SHAPE[:2], 2)) * np.float32([1, 5])
    expected = np.dstack([itk(name, data[..., z], (1, 1), **ITK) for z in range(2)])
    assert_equals_itks(function(data, slicewise=True, **ITK), expected, data)
    assert_equals_itks(function(data[:, :, None], **ITK)[:, :, 0], expected, data)


@both_filters
@pytest.mark.parametrize("backend", ["compiled", "numpy"])
def test_a_box_as_a_mask_gives_itks_result_on_the_crop(name, backend):
    box, data = np.s_[3:12, :, :], np.full(SHAPE, np.nan, np.float32)
    data[box] = blobs(SHAPE)[box]
    result = getattr(anisodiff, name)(data, **ITK | {"backend": backend})
    assert_equals_itks(result[box], itk(name, data[box], (1, 1, 1), **ITK), data[box])


@both_filters
@pytest.mark.parametrize("masked", [False, True], ids=["whole", "masked"])
def test_slabs_share_the_whole_images_threshold(name, masked, monkeypatch):
    shape = (90, 5, 6)
    data = blobs(shape) * np.linspace(1, 4, 90, dtype=np.float32)[:, None, None]
    mask = noise(shape, seed=3) > -15 if masked else None
    plan = planned(name, data, mask=mask, noise=20, **ITK | {"backend": "compiled"})
    whole, _ = filtered(*plan)
    assert force_slabs(plan, monkeypatch)[1].planes < 30
    np.testing.assert_array_equal(filtered(*plan)[0], whole)


@pytest.mark.parametrize("backend", ["compiled", "numpy"])
def test_itks_gradient_diffusion_keeps_the_mean_inside_a_mask_on_thick_voxels(backend):
    data, mask = blobs(SHAPE), noise(SHAPE, seed=3) > -10
    result = anisodiff.pm(data, (3, 0.5, 0.6), mask, **ITK | {"backend": backend})
    assert np.abs(result - data)[mask].mean() > 1
    assert result[mask].mean() == pytest.approx(data[mask].mean(), rel=1e-6)


def test_threads_do_not_change_the_threshold():
    options = ITK | {"backend": "compiled", "iterations": 2}
    alone, shared = (anisodiff.mcde(blobs((53, 47, 61)), threads=n, **options) for n in (1, 3))
    assert alone.tobytes() == shared.tobytes()


def test_with_k_mcde_follows_its_equation_in_mm():
    """On a ball with a linear profile, g is constant and div(∇u/|∇u|) is 2/r."""
    spacing = np.array([1.0, 0.5, 0.7])
    offsets = (np.indices((25, 49, 35)).T - (12, 24, 17)) * spacing
    radius = np.linalg.norm(offsets, axis=-1).T
    result = anisodiff.mcde(3 * radius, spacing, k=4, dt=0.01, iterations=1, backend="numpy")
    shell = (radius > 7) & (radius < 10)
    expected = 3 * np.exp(-((3 / 4) ** 2)) * 2 / radius[shell]
    np.testing.assert_allclose((result - 3 * radius)[shell] / 0.01, expected, rtol=0.12)


def test_left_to_itself_mcde_follows_the_noise_on_both_backends():
    clean = phantom("shapes", shape=(64, 64, 1)).clean
    sigma = np.linspace(5, 30, 64, dtype=np.float32)[:, None, None] * np.ones_like(clean)
    noisy = clean + sigma * noise(clean.shape, 1)
    chosen = denoised("mcde", noisy, noise=sigma)
    even = anisodiff.mcde(noisy, **chosen.parameters | {"follow_noise": False})
    assert gain(clean, noisy, chosen.data) > 5
    assert gain(clean, even, chosen.data) > 0.3
    assert_close(anisodiff.mcde(noisy, **chosen.parameters, backend="numpy"), chosen.data, 0.2)
