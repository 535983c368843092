import math

import nibabel
import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from vtk_support import load_mesh

from anisodiff.io.meshes import SPACES, write_mesh
from anisodiff.segmentation.masking import segment
from anisodiff.segmentation.surface import isosurface

RADIUS = 10.0


def oblique(mirror):
    affine = np.eye(4)
    turn = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix()
    affine[:3, :3] = turn @ np.diag([0.7 * mirror, 1.1, 1.8])
    affine[:3, 3] = (-130, 45, 420)
    return affine


def sphere(affine):
    """A ball whose surface is at level 50, and its centre in RAS."""
    centre = nibabel.affines.apply_affine(affine, (21.3, 14.6, 9.2))
    points = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((44, 30, 20)), 0, -1))
    distance = np.linalg.norm(points - centre, axis=-1)
    return np.asfortranarray(50 + 50 * np.tanh((RADIUS - distance) / 2), np.float32), centre


def as_read(mesh):
    """The mesh as a reader of STL sees it: in float32, with equal vertices merged."""
    return trimesh.Trimesh(mesh.vertices.astype(np.float32), mesh.faces)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("file_format", SPACES)
def test_a_sphere_is_closed_outward_and_in_its_place(tmp_path, file_format, mirror):
    data, centre = sphere(oblique(mirror))
    path, again = tmp_path / f"sphere.{file_format}", tmp_path / "sphere.part"
    for target in (path, again):
        write_mesh(isosurface(data, oblique(mirror), 50), target, file_format)
    assert path.read_bytes() == again.read_bytes()
    if file_format == "gii":
        surface = trimesh.Trimesh(*nibabel.load(path).agg_data(("pointset", "triangle")))
    else:
        surface, centre = load_mesh(path), centre * (-1, -1, 1)
    assert surface.is_watertight
    assert surface.is_winding_consistent
    assert surface.volume == pytest.approx(4 / 3 * math.pi * RADIUS**3, rel=0.03)
    assert surface.center_mass == pytest.approx(centre, abs=0.02)
    assert np.linalg.norm(surface.vertices - centre, axis=1) == pytest.approx(RADIUS, abs=0.1)


def test_an_stl_file_written_in_parts_is_the_same(tmp_path, monkeypatch):
    mesh = isosurface(np.random.default_rng(0).random((6, 7, 8), np.float32), np.eye(4), 0.5)
    write_mesh(mesh, tmp_path / "whole.stl", "stl")
    monkeypatch.setattr("anisodiff.io.meshes._STL_TRIANGLES_AT_ONCE", 7)
    write_mesh(mesh, tmp_path / "parts.stl", "stl")
    assert (tmp_path / "parts.stl").read_bytes() == (tmp_path / "whole.stl").read_bytes()


def test_each_file_names_its_space_where_readers_look(tmp_path):
    mesh = isosurface(np.ones((2, 2, 2), np.float32), np.eye(4), 0)
    for file_format in SPACES:
        write_mesh(mesh, tmp_path / f"m.{file_format}", file_format)
    stl, ply, obj = ((tmp_path / f"m.{name}").read_bytes() for name in ("stl", "ply", "obj"))
    assert b"SPACE=LPS" in stl[:80]
    assert not stl.startswith(b"solid")
    for line, start in ((ply.split(b"\n")[2], b"comment "), (obj.split(b"\n")[0], b"# ")):
        assert line.startswith(start)
        assert line.endswith(b"SPACE=LPS")
    assert nibabel.load(tmp_path / "m.gii").darrays[0].coordsys.dataspace == 1


@given(st.integers(0, 99), st.tuples(*[st.integers(1, 12)] * 3), st.sampled_from([0.5, 1, 2]))
def test_ties_and_wild_values_leave_it_watertight(seed, shape, level):
    values = [0, 1, 2, np.nan, np.inf, -1e30][: 2 + seed % 5]
    data = np.random.default_rng(seed).choice(values, shape).astype(np.float32)
    data[0, 0, 0] = level
    surface = as_read(isosurface(data, oblique(-1), level))
    assert surface.is_watertight
    assert surface.volume > 0


@pytest.mark.parametrize("shape", [(6, 5, 4), (6, 5, 1)])
def test_it_closes_along_the_outer_faces_of_the_voxels(shape):
    surface = as_read(isosurface(np.full(shape, 9, np.float32), np.eye(4), 2))
    assert surface.is_watertight
    assert surface.bounds == pytest.approx(np.array([(0, 0, 0), shape]) - 0.5, abs=1e-3)


@pytest.mark.parametrize("scale", [1, 1e-20, 1e20])
def test_dropped_components_leave_the_rest_where_it_was(scale):
    clean, _ = sphere(oblique(1))
    data = clean * np.float32(scale)
    data[10, 8, 5] = 90 * scale  # a speck within the sphere's bounding box
    assert as_read(isosurface(data, np.eye(4), 50 * scale)).body_count == 2
    mask = segment(data, (1, 1, 1), 50 * scale, largest=1).mask
    kept = isosurface(data[..., None], np.eye(4), 50 * scale, mask[..., None])
    assert kept.vertices == pytest.approx(isosurface(clean, np.eye(4), 50).vertices, abs=1e-3)


@pytest.mark.parametrize("file_format", SPACES)
def test_an_empty_mask_gives_a_file_without_triangles(tmp_path, file_format):
    mesh = isosurface(np.zeros((4, 4, 4), np.float32), np.eye(4), 1)
    path = tmp_path / f"empty.{file_format}"
    write_mesh(mesh, path, file_format)
    assert mesh.is_empty
    gifti = file_format == "gii"
    assert len(nibabel.load(path).darrays[1].data if gifti else load_mesh(path).faces) == 0


def test_the_triangles_and_normals_of_an_stl_file_are_trimeshs(tmp_path):
    mesh = isosurface(sphere(oblique(1))[0], oblique(1), 50)
    write_mesh(mesh, tmp_path / "a.stl", "stl")
    theirs = trimesh.Trimesh(mesh.vertices * (-1, -1, 1), mesh.faces, process=False)
    ours, expected = (
        np.frombuffer(content, "(12,)<f4, <u2", offset=84)["f0"]
        for content in ((tmp_path / "a.stl").read_bytes(), theirs.export(file_type="stl"))
    )
    np.testing.assert_allclose(ours, expected, atol=1e-6)
