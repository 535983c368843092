import numpy as np
import pytest
from scipy import stats

import anisodiff
from anisodiff.noise.rician import floor_of, remove_bias, variance_factor


def corrected(values, sigma):
    data = np.array(values, dtype=np.float32)
    remove_bias(data, sigma)
    return data


@pytest.mark.parametrize("signal", [0, 0.3, 1, 2, 4, 10, 15.9, 16.1, 30])
def test_variance_factor_matches_scipy(signal):
    mean, variance = stats.rice.stats(signal)
    assert variance_factor(mean) == pytest.approx(variance, abs=1e-4)


def test_variance_factor_runs_from_rayleigh_to_gaussian():
    assert variance_factor([-5, 0, 1]) == pytest.approx(2 - np.pi / 2)
    assert variance_factor([1e4, 1e200, np.inf]) == pytest.approx(1)


@pytest.mark.parametrize("sigma", [1e-30, 1, 7.5, 1e30])
def test_remove_bias_inverts_the_mean(sigma):
    signal = np.array([1.25, 1.5, 2, 3, 5, 10, 16, 30])
    assert corrected(stats.rice.mean(signal) * sigma, sigma) / sigma == pytest.approx(signal, 1e-3)


def test_air_becomes_zero_and_special_values_stay():
    result = corrected([0, -0.0, -4, 1, 2.5, np.nan, np.inf, 1e9], 2)
    np.testing.assert_array_equal(result, [0, 0, 0, 0, 0, np.nan, np.inf, 1e9])


def test_remove_bias_is_monotonic_and_has_a_bounded_slope():
    values = np.linspace(0, 40, 4001)
    slope = np.diff(corrected(values, 1)) / np.diff(values)
    assert slope.min() >= 0
    assert slope.max() < 3.5


def test_noise_left_in_the_air_stays_faint():
    air = floor_of(1) + np.random.default_rng(0).normal(0, 0.1, 10000)
    assert corrected(air, 1).mean() < 0.13


@pytest.mark.parametrize("view", [np.s_[...], np.s_[::2, ::-1, 1:], np.s_[:0]])
def test_remove_bias_works_in_place_on_any_view(view):
    data = np.random.default_rng(0).uniform(0, 9, (50, 40, 60)).astype(np.float32)
    expected = data.copy()
    expected[view] = corrected(data[view], 1)
    remove_bias(data[view].T, 1)
    np.testing.assert_array_equal(data, expected)


def test_no_noise_means_no_bias():
    np.testing.assert_array_equal(corrected([0, 0.5, 3], 0), [0, 0.5, 3])


@pytest.mark.parametrize("coils", [2, 3.5, 8, 32])
def test_a_sum_of_squares_matches_scipy(coils):
    signal = np.array([3.0, 5, 10, 15, 30])
    squares = [stats.ncx2(2 * coils, s**2) for s in signal]
    means = np.array(
        [each.expect(np.sqrt, lb=each.ppf(1e-12), ub=each.isf(1e-12)) for each in squares]
    )
    assert floor_of(coils) == pytest.approx(stats.chi.mean(2 * coils))
    assert variance_factor(means, coils) == pytest.approx(
        signal**2 + 2 * coils - means**2, abs=0.01
    )
    data = (4 * means).astype(np.float32)
    remove_bias(data, 4, coils)
    assert data / 4 == pytest.approx(signal, rel=0.005)


def test_each_voxel_may_have_its_own_noise():
    sigma = np.float32([1, 2, 5])
    data = (stats.rice.mean(10 / sigma) * sigma).astype(np.float32)
    remove_bias(data, sigma)
    assert data == pytest.approx(10, rel=1e-3)


def decaying_series(seed=0):
    """A block of tissue in air, whose last volumes are lost under the floor. Sigma is 10."""
    rng = np.random.default_rng(seed)
    clean = np.zeros((32, 32, 16, 6))
    clean[8:24, 8:24] = [200, 100, 40, 12, 5, 4]
    return np.hypot(clean + rng.normal(0, 10, clean.shape), rng.normal(0, 10, clean.shape))


@pytest.mark.parametrize("joint", [False, True])
def test_tissue_under_the_floor_keeps_a_sound_logarithm(joint):
    result = anisodiff.eed(decaying_series(), rician=True, noise=10, joint=joint)
    tissue, air = result[9:23, 9:23], result[:5]
    assert tissue.min() == pytest.approx(5)
    assert np.log(tissue[..., 4]).mean() == pytest.approx(np.log(5), abs=0.15)
    assert air.min() > 0
    assert air.mean() < 2


def test_one_volume_stays_positive_and_a_zeroed_background_stays_zero():
    scan = decaying_series()[..., 3]
    scan[:4] = 0
    result = anisodiff.denoise(scan, rician=True, noise=10).data
    assert result[4:].min() > 0
    assert not result[:4].any()


def test_the_least_value_stays_within_the_scan_s_range():
    scan = decaying_series()[..., 0]
    assert anisodiff.heat(scan, rician=True, noise=1e6, iterations=1).max() <= scan.max()
