"""A magnitude with its phase: no floor, no cancelled signal, and any units."""

import numpy as np
import pytest
from phase_support import SIGMA, acquired, apart
from scipy import stats
from scipy.ndimage import gaussian_filter

import anisodiff
from anisodiff.phase.background import without_background
from anisodiff.phase.units import units_of

GIVEN = {"method": "pm", "k": 25, "iterations": 6, "noise": SIGMA}


def error(result, clean):
    return np.sqrt(np.mean((result - clean)[clean > 0] ** 2))


@pytest.mark.parametrize("heights", [(25,), (60, 35, 20, 12)], ids=["alone", "joint"])
def test_the_phase_beats_the_rician_correction_and_leaves_no_floor(heights):
    clean, phase, scan = acquired(heights)
    joint = len(heights) > 1
    result = anisodiff.denoise(np.abs(scan), phase=np.angle(scan), joint=joint)
    rician = anisodiff.denoise(np.abs(scan), rician=True, joint=joint)
    assert error(result.data, clean) < 0.95 * error(rician.data, clean)
    assert result.data[:5].mean() < 0.3 * SIGMA
    assert result.data.min() > 0
    assert (result.noise.model, len(result.noise.levels)) == ("gaussian", len(heights))
    assert result.noise.sigma == pytest.approx(SIGMA, rel=0.1)
    tissue = clean > 0
    assert (
        apart(result.phase, phase)[tissue].mean()
        < 0.5 * apart(np.angle(scan), phase)[tissue].mean()
    )


@pytest.mark.parametrize("kind", ["ramp", "random", "vein"])
def test_a_phase_that_winds_fast_cancels_no_signal(kind):
    rng, shape = np.random.default_rng(1), (32, 32, 8)
    x = np.indices(shape)[0]
    phase = {"ramp": 2.5 * x, "random": rng.uniform(-3, 3, shape), "vein": 2.0 * (x == 15)}[kind]
    scan = 200 * np.exp(1j * phase) + rng.normal(0, SIGMA, (*shape, 2)) @ [1, 1j]
    result = anisodiff.denoise(scan, **GIVEN)
    assert np.abs(result.data.mean(axis=(1, 2)) - 200).max() < 3
    assert apart(result.phase, phase).mean(axis=(1, 2)).max() < 0.06


@pytest.mark.parametrize("blur", [0, 0.8])
def test_air_is_gaussian_once_its_background_phase_is_out(blur):
    noise = np.random.default_rng(0).normal(size=(2, 30, 64, 64))
    noise = gaussian_filter(noise, (0, 0, blur, blur), mode="wrap")
    noise /= noise.std()
    lags = tuple(np.mean(noise * np.roll(noise, lag, 2)) for lag in range(4 if blur else 1))
    air = (noise[0] + 1j * noise[1]).astype(np.complex64)
    real, imaginary = without_background(air, np.ones(air.shape, "f4"), (lags, lags))
    np.testing.assert_allclose(np.hypot(real, imaginary), np.abs(air), rtol=1e-5)
    assert abs(real.mean()) < 0.2  # the floor is 1.25
    assert real.std() == pytest.approx(1, abs=0.05)
    assert abs(stats.skew(real.ravel())) < 0.2


@pytest.mark.parametrize(
    ("low", "turn"),
    [(0, 2 * np.pi), (-180, 360), (0, 4096), (-4096, 8192), (-3141.6, 6283.2), (-1, 2), (0, 255)],
)
def test_any_units_give_the_same_result_and_come_back(low, turn):
    scan = acquired()[2]
    radians = anisodiff.denoise(scan, **GIVEN)
    stored = low + (np.angle(scan) / (2 * np.pi) + 0.5) * turn
    result = anisodiff.denoise(np.abs(scan), phase=stored, **GIVEN)
    np.testing.assert_allclose(result.data, radians.data, atol=0.1)
    assert stored.min() - 1e-3 <= result.phase.min() <= result.phase.max() <= stored.max() + 1e-3
    back = ((result.phase - low) / turn - 0.5) * 2 * np.pi
    assert np.quantile(apart(back, radians.phase), 0.99) < 0.01


def test_a_phase_that_never_wraps_is_told_by_its_steps():
    x = np.indices((1, 4, 40, 40))[2]
    radians = (x / 40 + np.random.default_rng(0).normal(0, 0.03, x.shape)).astype("f4")
    for values, turn in [
        (radians, 2 * np.pi),
        (radians + 0.7 * x, 2 * np.pi),
        (np.rint(radians * 4096 / 2 / np.pi), 4096),
    ]:
        units = units_of(values.astype("f4"), None)
        assert (units.turn, units.wrapped) == (pytest.approx(turn), None)


def test_the_slices_may_lie_along_any_axis():
    scan = acquired()[2]
    turned = anisodiff.denoise(scan.transpose(2, 0, 1).copy(), **GIVEN).data
    expected = anisodiff.denoise(scan, **GIVEN).data
    np.testing.assert_allclose(turned.transpose(1, 2, 0), expected, atol=0.05)


@pytest.mark.parametrize("options", [{}, {"joint": True}, {"slicewise": True}])
def test_what_is_outside_the_mask_neither_changes_nor_counts(options):
    scan = acquired((60, 30), (28, 28, 8))[2]
    size, phase = np.abs(scan).astype("f4"), np.angle(scan).astype("f4")
    mask = np.indices(scan.shape[:3])[0] < 18
    phase[3, 3, 3, 1] = np.nan
    first = anisodiff.denoise(size, mask=mask, phase=phase, **GIVEN, **options)
    size[~mask], phase[~mask] = 1e4, 99
    second = anisodiff.denoise(size, mask=mask, phase=phase, **GIVEN, **options)
    np.testing.assert_array_equal(second.data[mask], first.data[mask])
    np.testing.assert_array_equal(second.data[~mask], size[~mask])
    np.testing.assert_array_equal(second.phase[~mask], phase[~mask])
    assert second.data[3, 3, 3, 1] == size[3, 3, 3, 1]
    assert np.isnan(second.phase).sum() == 1


@pytest.mark.parametrize("shape", [(1,), (50,), (20, 30), (9, 1, 7), (2, 2, 2, 2)])
@pytest.mark.parametrize("size", [0, 1e-20, 1e20])
def test_odd_scans_stay_finite(shape, size):
    scan = size * (3 + np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j])
    result = anisodiff.denoise(scan, "heat", iterations=2)
    assert result.data.shape == result.phase.shape == shape
    assert np.isfinite(result.data + result.phase).all()
    assert result.data.max() <= np.abs(scan).max() * (1 + 1e-6)


def test_no_steps_change_nothing():
    scan = acquired()[2].astype(np.complex64)
    result = anisodiff.denoise(scan, iterations=0)
    np.testing.assert_array_equal(result.data, np.abs(scan))
    np.testing.assert_array_equal(result.phase, np.angle(scan))


def test_complex_numbers_come_back_complex_and_the_parameters_repeat_the_run():
    scan = acquired()[2]
    result = anisodiff.denoise(scan, "pm")
    again = anisodiff.pm(scan, **result.parameters)
    assert again.dtype == np.complex64
    np.testing.assert_allclose(again, result.data * np.exp(1j * result.phase), atol=1e-3)


def test_what_cannot_be_a_magnitude_with_its_phase_is_refused():
    scan = acquired()[2]
    with pytest.raises(anisodiff.ParameterError, match="the phase has the shape"):
        anisodiff.pm(np.abs(scan), phase=np.angle(scan)[1:])
    with pytest.raises(anisodiff.ParameterError, match="need no phase"):
        anisodiff.pm(scan, phase=np.angle(scan))
    with pytest.raises(anisodiff.ParameterError, match="must be real numbers"):
        anisodiff.pm(np.abs(scan), phase="phase.nii")
    with pytest.raises(anisodiff.ScanError, match="goes with a magnitude"):
        anisodiff.pm(np.angle(scan), phase=np.abs(scan))


@pytest.mark.parametrize("slopes", [(1.5, 0), (0.4, -2)])
def test_a_steep_ramp_costs_a_faint_signal_nothing(slopes):
    ramp = np.tensordot(slopes, np.indices((40, 70)), 1)
    noise = np.random.default_rng(0).normal(size=(8, 40, 70, 2)) @ [1, 1j]
    scan = (np.exp(1j * ramp) + noise).astype(np.complex64)
    real, _ = without_background(scan, np.ones(scan.shape, "f4"), ((1.0,), (1.0,)))
    assert real.mean() == pytest.approx(1, abs=0.03)
