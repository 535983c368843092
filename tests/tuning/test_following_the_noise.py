import numpy as np
import pytest
from core_support import assert_close, denoised, force_slabs, given, planned
from noise_support import body, magnitude, normal, rms

import anisodiff
from anisodiff.stages.chain import filtered

CLEAN = body((48, 40, 36))
SIGMA = np.broadcast_to(np.geomspace(3, 24, 48)[:, None, None], CLEAN.shape)
NOISY = (CLEAN + SIGMA * normal(CLEAN.shape)).astype(np.float32)
FOLLOWERS = ["pm", "catte", "tv", "eed", "krissian", "ced", "shock", "heat"]


@pytest.mark.parametrize("name", ["pm", "catte", "tv", "eed", "krissian", "heat"])
@pytest.mark.slow
def test_a_map_beats_one_level(name):
    mapped = denoised(name, NOISY)
    level = denoised(name, NOISY, noise=mapped.noise.sigma)
    assert rms(mapped.data - CLEAN) < 0.97 * rms(level.data - CLEAN)
    np.testing.assert_array_equal(denoised(name, NOISY, **mapped.parameters).data, mapped.data)


@pytest.mark.parametrize("name", FOLLOWERS)
@pytest.mark.slow
def test_backends_and_slabs_follow_the_map_alike(name, monkeypatch):
    options = given(name, noise=SIGMA, follow_noise=True, iterations=3)
    data = np.ascontiguousarray(NOISY)
    whole = denoised(name, data, **options).data
    assert rms(whole - denoised(name, data, **options | {"follow_noise": False}).data) > 0.1
    assert rms(whole - denoised(name, data, backend="numpy", **options).data) < 0.02
    plan = planned(name, data, **options)
    assert force_slabs(plan, monkeypatch)[1].planes < len(data)
    assert_close(filtered(*plan)[0], whole)


@pytest.mark.parametrize("name", ["pm", "tv", "eed", "krissian"])
def test_a_threshold_that_is_given_holds_everywhere(name):
    options = given(name, noise=None)
    mapped, level = (denoised(name, NOISY, **options | more) for more in ({}, {"noise": 9}))
    assert mapped.noise.relative is not None
    np.testing.assert_array_equal(mapped.data, level.data)


def test_where_the_map_is_flat_k_is_in_proportion_to_it():
    sigma = np.where(np.indices(CLEAN.shape)[0] < 14, 30.0, 10.0)
    assert_close(denoised("pm", NOISY, iterations=0, noise=sigma).noise.map(NOISY.shape), sigma)
    mapped = anisodiff.pm(NOISY, k=20, iterations=3, noise=sigma, follow_noise=True)
    assert_close(mapped[:8], anisodiff.pm(NOISY, k=60, iterations=3)[:8])
    assert_close(mapped[25:], anisodiff.pm(NOISY, k=20, iterations=3)[25:])


def test_the_floor_follows_the_map_and_not_the_strength():
    noisy = magnitude(np.full(CLEAN.shape, 45.0), SIGMA)
    for strength in (1, 3):
        result = anisodiff.heat(noisy, time=3, rician=True, noise=SIGMA, strength=strength)
        assert (result[:8].mean(), result[-8:].mean()) == pytest.approx((45, 45), abs=0.7)


def test_strength_is_a_multiple_of_the_noise():
    gentle, told = denoised("pm", NOISY, noise=10, strength=0.5), denoised("pm", NOISY, noise=5)
    np.testing.assert_array_equal(gentle.data, told.data)
    assert gentle.noise.sigma == 10
    removed = [rms(NOISY - denoised("pm", NOISY, strength=x).data) for x in (0.6, 1, 1.4)]
    assert removed == sorted(set(removed))


@pytest.mark.parametrize(
    ("noise", "cause"),
    [(np.ones((3, 3, 3)), "shape"), (-SIGMA, "negative"), ("map.nii", "number or an array")],
)
def test_a_bad_map_is_refused(noise, cause):
    with pytest.raises(anisodiff.ParameterError, match=cause):
        anisodiff.pm(NOISY, noise=noise)
