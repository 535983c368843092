"""The mesh of a vessel mask lies on the wall."""

import numpy as np
import pytest
import trimesh
from drawn_vessels import from_axis, imaged, scanned

from anisodiff.segmentation import surface, tiles
from anisodiff.segmentation.masking import segment
from anisodiff.segmentation.vessels.shells import vessel_surface

SHAPE, CENTRE = (44, 44, 44), np.array([21.3, 22.1, 21.6])


def mesh_of(is_inside, size=1.0):
    """In voxels. The contrast is ten times the noise, and the gain doubles across the scan."""
    scan = scanned(60 + 200 * imaged(is_inside, SHAPE), noise=20, shading=2)
    found = segment(scan, [size] * 3, "vessels")
    assert found.components == 1
    return vessel_surface(found.mask, found.fill, np.eye(4))


@pytest.mark.parametrize(
    ("radius", "direction", "size"),
    [
        (1.5, (0, 0, 1), 0.5),
        (1.5, (1, 2, 3), 1),
        (2.5, (1, 0, 1), 0.3),
        (4, (1, 2, 3), 0.5),
        (6, (1, 1, 1), 1.5),
        (8, (1, 2, 6), 0.5),
    ],
)
def test_the_radius_is_right_to_a_quarter_voxel_at_the_dim_and_the_bright_end(
    radius, direction, size
):
    mesh = mesh_of(lambda points: from_axis(points, CENTRE, direction)[0] < radius, size)
    distance, along = from_axis(mesh.vertices, CENTRE, direction)
    for middle in (-12, 0, 12):
        assert distance[abs(along - middle) < 6].mean() == pytest.approx(radius, abs=0.25)
    assert distance[abs(along) < 18].std() < 0.3


@pytest.mark.parametrize(("radius", "degree"), [(3, 0.5), (4, 0.7), (7, 0.3), (7, 0.8)])
def test_a_stenosis_keeps_its_degree(radius, degree):
    def narrowed(points):
        distance, along = from_axis(points, CENTRE, (1, 2, 6))
        return distance < radius * (1 - degree * np.exp(-(along**2) / 32))

    distance, along = from_axis(mesh_of(narrowed, 0.6).vertices, CENTRE, (1, 2, 6))
    normal = distance[abs(abs(along) - 15) < 3].mean()
    assert 1 - distance[abs(along) < 1].mean() / normal == pytest.approx(degree, abs=0.1)


def test_tiles_and_slabs_leave_no_seam(monkeypatch):
    def tube(points):
        return from_axis(points, CENTRE, (3, 2, 2))[0] < 4

    whole = mesh_of(tube)
    monkeypatch.setattr(tiles, "TILE", (15, 23, 30))
    monkeypatch.setattr(surface, "SLAB_VOXELS", 5000)
    parts = mesh_of(tube)
    assert trimesh.Trimesh(parts.vertices, parts.faces, process=False).is_watertight
    assert np.sort(parts.vertices, 0) == pytest.approx(np.sort(whole.vertices, 0), abs=0.01)
