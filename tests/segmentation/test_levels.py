from functools import cache

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from anisodiff.evaluation.metrics import dice
from anisodiff.evaluation.phantoms import make
from anisodiff.segmentation import levels as isolevel
from anisodiff.segmentation.masking import auto_level, segment

SHAPE = (64, 64, 48)
UNIT = (1.0, 1.0, 1.0)
SCANS = ["tori", "vessels", "head", "time of flight", "ct", "padded ct", "bright fat", "stripped"]


@cache
def scan(name):
    """A noisy volume, and what the level should find in it."""
    if name in ("tori", "vessels", "head"):
        phantom = make(name, shape=SHAPE)
        return phantom.noisy, phantom.truth
    head, tree = make("head", shape=SHAPE), make("vessels", shape=SHAPE)
    blood = np.clip((tree.clean - 80) / 220, 0, 1)
    body = ndimage.binary_fill_holes(head.clean > 30)
    real, imaginary = np.random.default_rng(0).normal(0, 12, (2, *SHAPE)).astype(np.float32)
    if name == "bright fat":
        shell = body & ~ndimage.binary_erosion(body) & (np.indices(SHAPE)[2] % 3 == 0)
        return head.noisy + np.float32(1500) * shell, head.truth
    if name in ("time of flight", "stripped"):
        magnitude = np.hypot(head.clean / 4 * (1 - blood) + 400 * blood + real, imaginary)
        return (magnitude * body if name == "stripped" else magnitude), tree.truth
    ct = np.where(body, 40 + 300 * blood, -1000) + real
    if name == "padded ct":
        x, y = np.ogrid[-1:1:64j, -1:1:64j]
        ct[x**2 + y**2 > 1] = -3024
    return ct, tree.truth


def found(data):
    return data >= auto_level(data, UNIT)


def real_scan(folder, name):
    image = nibabel.load(folder / "nifti" / f"{name}.nii.gz")
    return image.get_fdata(dtype=np.float32), image.header.get_zooms()[:3]


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize("crop", [np.s_[:], np.s_[:32], np.s_[12:52, 12:52], np.s_[..., 24:25]])
def test_vessels_are_found_in_angiograms_and_tissue_elsewhere(name, crop):
    data, truth = scan(name)
    assert dice(found(data[crop]), truth[crop]) > 0.65


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (7, -5000), (1e6, 0)])
def test_the_level_follows_the_intensities(name, scale, shift):
    data, _ = scan(name)
    level = auto_level(data * scale + shift, UNIT)
    assert (level - shift) / scale == pytest.approx(auto_level(data, UNIT), rel=1e-3)


@pytest.mark.parametrize("name", ["head", "time of flight"])
def test_the_order_of_the_axes_does_not_matter_even_when_sampling(name, monkeypatch):
    monkeypatch.setattr(isolevel, "_SAMPLES", 30_000)
    data, _ = scan(name)
    assert auto_level(data, (1, 1, 2)) == auto_level(data.transpose(2, 0, 1), (2, 1, 1))


@pytest.mark.parametrize("name", ["head", "vessels", "ct"])
@pytest.mark.parametrize("value", [1e9, -1e9, np.nan, np.inf])
def test_outliers_hardly_move_the_level(name, value):
    data, _ = scan(name)
    spoiled = data.copy()
    spoiled.flat[np.random.default_rng(1).choice(data.size, 100)] = value
    spoiled[30:32, 30:32, 30:32] = value
    assert auto_level(spoiled, UNIT) == pytest.approx(auto_level(data, UNIT), rel=0.05)


@pytest.mark.parametrize("value", [0, -3.5, 1e12, np.nan])
def test_a_constant_has_nothing_to_find(value):
    assert not found(np.full((5, 4, 3), value, np.float32)).any()


@pytest.mark.parametrize("box", [np.s_[3, 3, 3], np.s_[2:4, 2:4, 2:4], np.s_[1:, 1:]])
def test_a_mask_is_found_again(box):
    data = np.zeros((40, 40, 40), np.float32)
    data[box] = 1
    assert np.array_equal(found(data), data == 1)


def test_fat_many_times_brighter_than_the_tissue_is_not_taken_alone():
    head = make("head", shape=SHAPE)
    body = ndimage.binary_fill_holes(head.clean > 30)
    fat = ndimage.binary_erosion(body) & ~ndimage.binary_erosion(body, iterations=3)
    assert found(head.noisy + np.float32(1500) * fat)[head.truth].mean() > 0.9


def test_voxels_outside_do_not_count():
    data, _ = scan("vessels")
    doubled = np.concatenate([data, data + 5000])
    inside = np.indices(doubled.shape)[0] < len(data)
    assert auto_level(doubled, UNIT, inside) == pytest.approx(auto_level(data, UNIT), rel=0.01)


def test_the_aorta_keeps_both_renal_branches(real_data):
    data, spacing = real_scan(real_data, "aorta_mra")
    mask = segment(data, spacing, largest=1).mask
    assert 0.015 < mask.mean() < 0.05
    # The trunk spans columns 62 to 86 in the rows where the renal arteries leave it.
    assert mask[:45, 205:245].any()
    assert mask[105:, 205:245].any()


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("brain_cta", 0.01, 0.04), ("brain_t1", 0.35, 0.6), ("brain_asl_4d", 0.25, 0.55)],
)
def test_the_share_of_real_scans_that_is_masked(real_data, name, least, most):
    data, spacing = real_scan(real_data, name)
    assert least < np.mean(data >= auto_level(data, spacing)) < most


def test_contrast_and_fat_do_not_make_a_head_an_angiogram(real_data):
    import SimpleITK

    files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(
        str(real_data / "dicom" / "head_t1_contrast")
    )
    image = SimpleITK.ReadImage(files)
    data = SimpleITK.GetArrayFromImage(image).T.astype(np.float32)
    for part in (data, ndimage.uniform_filter(data[128:384, 128:384], (5, 5, 1))):
        assert np.mean(part >= auto_level(part, image.GetSpacing())) > 0.35
