"""What `--iso vessels` takes, and what it leaves."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from drawn_vessels import chest, from_axis, from_segment, imaged, positions, scanned
from scipy import ndimage

import anisodiff
from anisodiff.segmentation import components, masking, tiles

CUBE = np.ones((3, 3, 3), bool)
FORK = (32, 32, 20)
# The end of each vessel that leaves the fork, and its radius, in mm.
BRANCHES = [((32, 12, 4), 3.5), ((18, 46, 34), 2.0), ((46, 46, 32), 1.2), ((50, 26, 24), 0.6)]


@cache
def head(spacing=(1, 1, 1)):
    """A tree in a brain, inside a scalp as bright as it is. Also the tree's share and the fat."""
    shape = tuple(np.divide((64, 64, 40), spacing).astype(int))

    def tree(points):
        return np.any([from_segment(points, FORK, end) < radius for end, radius in BRANCHES], 0)

    share = imaged(tree, shape, spacing)
    radius = from_axis(positions(shape, spacing), (31.5, 31.5, 0), (0, 0, 1))[0]
    fat = (radius > 28) & (radius < 31)
    tissue = ndimage.gaussian_filter(70.0 * (radius < 26) + 280 * fat, 0.5)
    return scanned(tissue + 220 * share, noise=6, shading=3), share, fat


def reaches_every_end(mask, spacing=(1, 1, 1)):
    labels, _ = ndimage.label(mask, CUBE)
    tree = ndimage.binary_dilation(
        labels == labels[tuple(np.int32(np.divide(FORK, spacing)))], CUBE
    )
    ends = [np.average([FORK, end], 0, (1, 5)) for end, _ in BRANCHES]
    return all(tree[tuple(np.int32(np.divide(end, spacing)))] for end in ends)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (0.8, 0.8, 2.5)], ids=["cubes", "thick slices"])
@pytest.mark.parametrize("steps", [0, 6])
def test_a_tree_is_whole_and_the_fat_is_left_out_however_much_it_was_smoothed(spacing, steps):
    scan, share, fat = head(spacing)
    scan = anisodiff.pm(scan, spacing, k=12, iterations=steps, backend="numpy")
    mask = anisodiff.segment(scan, "vessels", spacing=spacing)
    assert reaches_every_end(mask, spacing)
    assert mask[share > 0.8].all()
    assert np.mean(share[mask] > 0.1) > 0.97
    assert not mask[fat].any()


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1000)])
def test_the_units_of_an_mr_scan_do_not_matter(scale, shift):
    scan, _, _ = head()
    usual, other = (anisodiff.segment(data, "vessels") for data in (scan, scan * scale + shift))
    assert np.count_nonzero(usual != other) < 0.02 * usual.sum()


def test_an_aneurysm_is_filled():
    def bulging(points):
        sac = np.linalg.norm(points - (24, 30, 20), axis=-1) < 8
        return sac | (from_axis(points, (24, 21, 20), (1, 0, 0))[0] < 2.5)

    share = imaged(bulging, (48, 48, 40))
    mask = anisodiff.segment(scanned(60 + 200 * share, 10), "vessels", spacing=0.7)
    assert mask[share > 0.8].all()
    assert not mask[share < 0.1].any()


def test_values_that_are_not_finite_are_never_marked():
    scan = head()[0].copy()
    scan[:, :, :2], scan[FORK], scan[20, 20, 20] = np.nan, np.inf, -np.inf
    mask = anisodiff.segment(scan, "vessels")
    assert not mask[~np.isfinite(scan)].any()
    assert mask[np.isfinite(scan) & (head()[1] > 0.8)].mean() > 0.98


@pytest.mark.parametrize("noise", [0, 10])
def test_a_scan_without_vessels_gives_an_empty_mask_and_a_warning(noise):
    with pytest.warns(anisodiff.AnisodiffWarning, match="no vessels could be found"):
        assert not anisodiff.segment(scanned(np.full((48, 48, 40), 100.0), noise), "vessels").any()


def test_a_single_slice_is_masked():
    line = np.abs(np.subtract(*np.indices((60, 60)))) < 3
    assert np.mean(anisodiff.segment(scanned(50 + 200.0 * line, 5), "vessels") != line) < 0.01


def test_a_ct_gives_its_vessels_and_warns_of_bone():
    scan, parts = chest()
    with pytest.warns(anisodiff.AnisodiffWarning, match="bone"):
        mask = anisodiff.segment(scan, "vessels")
    assert min(mask[parts[name]].mean() for name in ("aorta", "branch", "other")) > 0.9
    assert not mask[scan < 100].any()
    assert mask[parts["vertebra"]].mean() < 0.3


@pytest.mark.filterwarnings("ignore:bone")
def test_a_ct_keeps_a_thin_vessel_that_partial_volume_has_dimmed():
    scan, _ = chest()
    distance = from_segment(positions(scan.shape), (55, 28, 2), (58, 34, 27))
    mask = anisodiff.segment(scan + 90 * np.exp(-(distance**2) / 2), "vessels")
    assert mask[distance < 0.6].mean() > 0.9


@pytest.mark.filterwarnings("ignore:bone")
@pytest.mark.parametrize("iso", ["vessels", "tissue", "auto", -5000])
@pytest.mark.parametrize("fill", [-3024, 400])
def test_the_padding_of_a_volume_is_left_out(iso, fill):
    scan, parts = chest()
    inside = np.ones(scan.shape, bool)
    inside[:6] = inside[:, :, :4] = False
    volume = anisodiff.Volume(np.where(inside, scan, fill), np.eye(4), inside=inside)
    if iso == -5000:
        with pytest.warns(anisodiff.AnisodiffWarning, match="nearly everything"):
            mask = anisodiff.segment(volume, iso)
    else:
        mask = anisodiff.segment(volume, iso)
    assert not mask[~inside].any()
    assert mask[parts["aorta"] & inside].mean() > 0.9


def test_the_memory_is_what_the_budget_counts_on(monkeypatch):
    monkeypatch.setattr(tiles, "TILE", (40, 48, 64))
    monkeypatch.setattr(components, "SLAB_VOXELS", 2**17)
    peaks, budgets = [], []
    for copies in (2, 5):
        scan = np.asfortranarray(np.tile(head()[0], (2, 2, copies)))
        tracemalloc.start()
        masking.segment(scan, (0.5, 0.5, 0.5), "vessels")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        budgets.append(masking.working_bytes(scan, "vessels", False))
    assert np.diff(peaks) < np.diff(budgets)


@pytest.mark.parametrize("blur", [0, 1])
def test_a_real_aorta_is_followed_to_where_the_coil_fades(real_data, blur):
    scan = anisodiff.load(real_data / "nifti/aorta_mra.nii.gz")
    drawn = anisodiff.load(real_data / "real/aorta_mra_segment.nii.gz").data > 0
    scan = scan.with_data(ndimage.gaussian_filter(scan.data, blur))
    mask = anisodiff.segment(scan, "vessels", largest=1)
    assert mask[drawn].mean() > 0.9
    assert mask[:, 20:385].any(axis=(0, 2)).all()
