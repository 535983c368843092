import nibabel
import numpy as np
import pytest

from anisodiff.evaluation.display.display_set import DisplaySet

RANDOM = np.random.default_rng(0)
SHAPE = (30, 30, 10)


def ct():
    """Padding, air, fat, muscle, blood and bone."""
    values = RANDOM.choice(
        [-3024, -1000, -100, 50, 450, 1200], SHAPE, p=[0.2, 0.3, 0.15, 0.25, 0.05, 0.05]
    )
    return (values + RANDOM.normal(0, 15, SHAPE)).astype(np.float32)


def display(data, after=None, **options):
    return DisplaySet(np.float32(data), after, np.eye(4), **options)


def test_a_ct_is_shown_in_its_own_window_or_else_as_soft_tissue():
    assert display(ct(), window=(0, 80)).window == (0, 80)
    assert display(ct()).window == (-160, 240)


@pytest.mark.parametrize("window", [(5000, 6000), (40, 40), (80, 0), (np.nan, np.nan), (0, np.inf)])
def test_a_stated_window_that_shows_nothing_is_not_used(window):
    assert display(ct(), window=window).window == (-160, 240)


def test_masked_vessels_are_not_glaring():
    data = ct()
    assert 450 < display(data, mask=np.abs(data - 450) < 100).window[1] < 500


@pytest.mark.parametrize(
    "data",
    [
        RANDOM.uniform(-4096, 4096, SHAPE),
        RANDOM.normal(0, 600, SHAPE),
        RANDOM.normal(-900, 300, SHAPE),
        RANDOM.rayleigh(60, SHAPE),
    ],
    ids=["phase", "real part", "inverted", "magnitude"],
)
def test_other_images_are_not_taken_for_ct(data):
    assert display(data).window == pytest.approx(np.quantile(data, [0.002, 0.998]), rel=1e-5)


def test_the_window_ignores_what_the_run_left_out():
    data = RANDOM.uniform(0, 100, SHAPE)
    data[:10] = 1e4
    assert display(data, inside=data < 1e4).window == pytest.approx((0, 100), abs=1)


@pytest.mark.parametrize("noise", [None, 0.0, np.nan])
def test_without_a_known_noise_the_difference_is_scaled_to_itself(noise):
    after = np.zeros(SHAPE, np.float32)
    found = display(RANDOM.normal(0, 7, SHAPE), after, noise=noise).difference_window
    assert found == pytest.approx((-21, 21), rel=0.05)


@pytest.mark.parametrize("name", ["cta_chest", "tof_head", "dwi"])
def test_only_the_real_ct_is_taken_for_one(real_data, name):
    data = nibabel.load(real_data / "real" / f"{name}.nii.gz").get_fdata(dtype=np.float32)
    assert display(data).is_ct == (name == "cta_chest")
