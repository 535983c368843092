"""`anisodiff.trace`, on vessels whose axes and radii are known in closed form."""

from collections import Counter

import nibabel
import numpy as np
import pytest
from drawn_vessels import from_axis, imaged, positions, scanned, tubes
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.transform import Rotation
from skimage.measure import euler_number

import anisodiff
from anisodiff.segmentation.centrelines.thinning import thin
from anisodiff.segmentation.voxel_lists import voxels_of

SHAPE, CENTRE = (44, 44, 44), np.array([21.3, 22.1, 21.6])
FORK = [((22, 22, -5), (22, 22, 20), 3), *(((22, 22, 20), (x, 22, 38), 2) for x in (8, 36))]


def traced(share, **options):
    return anisodiff.trace(scanned(60 + 200 * share, 5, shading=1.5), **options).branches


def loops(branches):
    ends = {end for branch in branches for end in branch.junctions}
    return len(branches) - len(ends) + len({branch.tree for branch in branches})


@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 2, 3)])
@pytest.mark.parametrize("radius", [1.5, 2.2, 3.7, 8])
def test_a_straight_vessel_is_one_straight_branch_of_its_radius(radius, direction):
    (branch,) = traced(imaged(lambda at: from_axis(at, CENTRE, direction)[0] < radius, SHAPE))
    assert branch.radii == pytest.approx(radius, abs=0.25)
    assert branch.mean_diameter / 2 == pytest.approx(radius, abs=0.15)
    assert np.median(from_axis(branch.points, CENTRE, direction)[0]) < 0.2
    assert branch.length == pytest.approx(43 * np.linalg.norm(direction) / direction[2], rel=0.04)
    assert branch.tortuosity < 1.01
    assert branch.resolved


def test_a_vessel_thinner_than_the_voxels_is_marked():
    (branch,) = traced(imaged(lambda at: from_axis(at, CENTRE, (1, 2, 3))[0] < 0.6, SHAPE))
    assert not branch.resolved


@pytest.mark.parametrize("degree", [0.3, 0.5, 0.7])
def test_a_stenosis_has_its_degree(degree):
    def narrowed(points):
        distance, along = from_axis(points, CENTRE, (1, 2, 6))
        return distance < 5 * (1 - degree * np.exp(-(along**2) / 32))

    (branch,) = traced(imaged(narrowed, SHAPE))
    assert 1 - branch.min_diameter / 10 == pytest.approx(degree, abs=0.03)


def test_a_ring_stays_closed_and_has_its_length():
    def ring(points):
        distance, along = from_axis(points, CENTRE, (1, 1, 3))
        return np.hypot(distance - 14, along) < 2

    (branch,) = traced(imaged(ring, SHAPE))
    assert branch.junctions == (1, 1)
    assert branch.length == pytest.approx(2 * np.pi * 14, rel=0.015)
    assert np.isnan(branch.tortuosity)


def test_a_half_circle_has_a_tortuosity_of_half_pi():
    def arch(points):
        return np.hypot(np.hypot(points[..., 0] - 22, points[..., 2]) - 15, points[..., 1] - 22) < 2

    (branch,) = traced(imaged(arch, SHAPE))
    assert branch.tortuosity == pytest.approx(np.pi / 2, rel=0.03)


def test_a_fork_has_three_branches_that_meet_in_a_point_with_the_widest_first():
    branches = traced(tubes(FORK, SHAPE))
    assert [each.mean_diameter for each in branches] == pytest.approx([6, 4, 4], abs=0.35)
    ((junction, degree),) = Counter(end for b in branches for end in b.junctions).most_common(1)
    (point,) = {tuple(b.points[-b.junctions.index(junction)]) for b in branches}
    assert degree == 3
    assert point == pytest.approx((22, 22, 20), abs=2.5)


def test_a_short_communicating_artery_closes_its_loop():
    shape = (44, 30, 56)
    sides = [((22, 15, 6), (x, 15, 22), 2) for x in (12, 32)]
    sides += [((x, 15, 22), (22 + (x - 22) / 2.5, 15, 40), 2) for x in (12, 32)]
    sides += [((x, 15, 40), (x, 15, 60), 2) for x in (18, 26)]
    stem, bridge = ((22, 15, -5), (22, 15, 6), 3), ((18, 15, 40), (26, 15, 40), 1.1)
    assert loops(traced(tubes([stem, *sides], shape))) == 0
    assert loops(traced(tubes([stem, *sides, bridge], shape))) == 1


@pytest.mark.parametrize("seed", range(3))
def test_bumps_pinholes_and_cavities_in_an_edited_mask_add_no_branch(seed):
    share, rng = (
        tubes([(a, b, radius + 1) for a, b, radius in FORK], SHAPE),
        np.random.default_rng(seed),
    )
    rough = (share + rng.uniform(-0.35, 0.35, SHAPE) > 0.5) & (rng.random(SHAPE) > 0.01)
    branches = anisodiff.trace(rough, largest=1).branches
    assert [each.mean_diameter for each in branches] == pytest.approx([8, 6, 6], abs=0.6)


@pytest.mark.parametrize("axis", range(3))
def test_a_vessel_whose_axis_runs_between_the_voxels_is_not_erased(axis):
    distance, along = from_axis(positions(SHAPE), (21.5,) * 3, np.eye(3)[axis])
    (branch,) = anisodiff.trace((distance < 3) & (abs(along) < 16)).branches
    assert 24 < branch.length < 32
    assert np.median(from_axis(branch.points, (21.5,) * 3, np.eye(3)[axis])[0]) < 0.1


@pytest.mark.parametrize("dark", [False, True])
def test_points_and_radii_are_in_patient_mm_on_an_oblique_mirrored_grid(dark):
    spacing, affine = (0.5, 0.6, 1.1), np.eye(4)
    turn = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix() @ np.diag([-1, 1, 1])
    affine[:3] = np.c_[turn * spacing, (-130, 45, 420)]
    share = imaged(
        lambda at: from_axis(at, (11, 13, 16), (1, 1, 3))[0] < 2.5, (44, 44, 30), spacing
    )
    scan = anisodiff.Volume(scanned(300 + (-200 if dark else 200) * share, 5), affine)
    (branch,) = anisodiff.trace(scan, dark=dark).branches
    start = nibabel.affines.apply_affine(affine, np.divide((11, 13, 16), spacing))
    assert from_axis(branch.points, start, turn @ (1, 1, 3))[0].max() < 0.6
    assert branch.mean_diameter == pytest.approx(5, abs=0.2)


def test_a_vessel_in_a_single_slice_has_its_width():
    band = np.clip(3.5 - from_axis(positions((60, 60, 1)), (30, 30, 0), (1, 4, 0))[0], 0, 1)
    (branch,) = traced(band[..., 0])
    assert branch.mean_diameter == pytest.approx(6, abs=0.2)


def test_no_vessel_gives_no_branch_and_a_warning():
    with pytest.warns(anisodiff.AnisodiffWarning, match="no vessels"):
        assert traced(np.zeros(SHAPE)) == ()


def test_a_ball_is_no_branch():
    assert anisodiff.trace(np.linalg.norm(positions(SHAPE) - CENTRE, axis=-1) < 7).branches == ()


@given(st.integers(0, 999), st.tuples(*[st.integers(1, 9)] * 3), st.sampled_from([0.2, 0.5, 0.8]))
def test_thinning_keeps_the_components_tunnels_and_cavities(seed, shape, share):
    rng = np.random.default_rng(seed)
    before = np.pad(rng.random(shape) < share, 1)
    after, voxels = before.copy(), voxels_of(before)
    is_left = thin(after, voxels, rng.integers(0, 3, voxels.shape[1]))
    assert np.array_equal(after[tuple(voxels)], is_left)
    assert euler_number(after, 3) == euler_number(before, 3)
    assert (
        ndimage.label(after, np.ones((3, 3, 3)))[1] == ndimage.label(before, np.ones((3, 3, 3)))[1]
    )
    assert ndimage.label(~after)[1] == ndimage.label(~before)[1]


@given(st.integers(0, 999), st.tuples(*[st.integers(1, 12)] * 3), st.sampled_from([0.1, 0.4, 0.9]))
@pytest.mark.filterwarnings("ignore::anisodiff.AnisodiffWarning")
def test_any_mask_gives_finite_branches(seed, shape, share):
    tree = anisodiff.trace(np.random.default_rng(seed).random(shape) < share, spacing=(1, 0.7, 2))
    for branch in tree.branches:
        assert np.isfinite([*branch.points.ravel(), branch.mean_diameter]).all()
        assert (branch.radii > 0).all()


def test_a_real_circle_of_willis_is_closed(real_data):
    branches = anisodiff.trace(anisodiff.load(real_data / "real/willis_tof.nii.gz")).branches
    detours = []
    for branch in branches:
        lengths = np.full((2 * len(branches) + 1,) * 2, np.inf)
        for other in set(branches) - {branch}:
            lengths[other.junctions] = min(lengths[other.junctions], other.length)
        first, last = branch.junctions
        detours.append(branch.length + dijkstra(lengths, directed=False, indices=first)[last])
    assert max(filter(np.isfinite, detours)) > 60
