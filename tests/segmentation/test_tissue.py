import numpy as np
import pytest
import trimesh
from drawn_vessels import chest, positions, scanned
from scipy import ndimage

import anisodiff
from anisodiff.segmentation.surface import mask_surface

RADIUS = np.linalg.norm(positions((56, 56, 56)) - 27.5, axis=-1)
# A brain with a dark ventricle, in a dark skull, in a bright scalp.
HEAD = np.select([RADIUS < 5, RADIUS < 18, RADIUS < 20, RADIUS < 23], [10, 100, 5, 180], 0.0)


@pytest.mark.parametrize("shading", [1, 8])
def test_a_head_is_whole_and_without_its_air(shading):
    mask = anisodiff.segment(scanned(HEAD, 5, shading), "tissue", spacing=3)
    assert mask[RADIUS < 22].all()
    assert not mask[RADIUS > 24].any()


@pytest.mark.parametrize("kind", ["tissue", "auto"])
@pytest.mark.parametrize(
    ("share", "width", "depths"),
    [(0.004, 1, (20, 100)), (0.01, 1, (750, 1100)), (0.05, 1, (100, 2000)), (0.01, 3, (100, 500))],
    ids=["few", "at the air of CT", "many", "in clumps"],
)
def test_negative_spikes_in_the_air_change_nothing(kind, share, width, depths):
    scan, random = scanned(HEAD, 5), np.random.default_rng(0)
    plain = anisodiff.segment(scan, kind, spacing=3)
    spikes = ndimage.maximum_filter(random.random(scan.shape) < share / width**3, width)
    spikes &= RADIUS > 25
    scan[spikes] = -random.uniform(*depths, spikes.sum())
    assert np.mean(anisodiff.segment(scan, kind, spacing=3) != plain) < 0.002


@pytest.mark.parametrize("depth", [100, 3e38])
def test_a_small_negative_body_on_a_flat_background_is_no_spike(depth):
    scan = np.where(RADIUS < 5, -depth, 0)
    with pytest.warns(anisodiff.AnisodiffWarning, match="nearly everything"):
        assert np.array_equal(anisodiff.segment(scan, "auto"), RADIUS >= 5)


def test_air_that_is_negative_is_still_air():
    scan = scanned(HEAD, 5)
    mask = anisodiff.segment((scan - scan.mean()) / scan.std(), "tissue", spacing=3)
    assert np.mean(mask != (RADIUS < 23)) < 0.01


def test_a_series_has_one_mask():
    series = np.stack([scanned(HEAD * gain, 5, seed=int(10 * gain)) for gain in (2, 0.3, 0.2)], -1)
    mask = anisodiff.segment(series, "tissue", spacing=3)
    assert mask.shape == HEAD.shape
    assert np.mean(mask != (RADIUS < 23)) < 0.01


def test_a_ct_is_cut_at_the_skin():
    scan, parts = chest()
    assert np.mean(anisodiff.segment(scan, "tissue") != parts["body"]) < 0.01


def test_the_mesh_is_rounder_than_the_voxels():
    mesh = mask_surface(RADIUS < 20, np.eye(4))
    surface = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert surface.is_watertight
    assert surface.area == pytest.approx(4 * np.pi * 20**2, rel=0.03)
