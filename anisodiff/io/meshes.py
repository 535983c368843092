"""Mesh files, each in the coordinate system that its readers assume, and saying which."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from anisodiff.core import streaming
from anisodiff.io.polydata import polydata
from anisodiff.io.sources import SCANNER_SPACE
from anisodiff.segmentation.surface import Mesh

# 3D Slicer looks for "SPACE=..." in the header of an STL, PLY or OBJ file, and assumes LPS
# without it. So LPS stays right even if another tool drops the header. GIFTI follows NIfTI.
SPACES = {"stl": "LPS", "ply": "LPS", "obj": "LPS", "vtp": "LPS", "gii": "RAS"}
_NOTE = "anisodiff isosurface in mm. SPACE=LPS"
_BYTES_PER_TRIANGLE = {"stl": 0, "ply": 110, "obj": 280, "vtp": 70, "gii": 60}
_STL_HEADER_BYTES = 80
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_STL_TRIANGLES_AT_ONCE = 4000  # so few stay in the processor's cache
TO_LPS = np.array([-1.0, -1.0, 1.0])  # half a turn, so the triangles keep their sense


def write_mesh(mesh: Mesh, path: Path, file_format: str, space: int = SCANNER_SPACE) -> None:
    """Write `mesh` in the space `SPACES[file_format]`, whatever the suffix of `path`.

    `space` is NIfTI's code for what its coordinates are relative to, which GIFTI records.
    An empty mesh gives a file with no triangles.
    """
    with path.open("wb") as file:
        if file_format == "gii":
            file.write(_gifti(mesh, space))
        elif file_format == "vtp":
            threes = np.full(len(mesh.faces), 3)
            file.writelines(polydata(mesh.vertices * TO_LPS, "Polys", mesh.faces.ravel(), threes))
        else:
            file.writelines(_stl(mesh) if file_format == "stl" else _ply_or_obj(mesh, file_format))


def writing_bytes(mesh: Mesh, file_format: str) -> int:
    """The memory that writing takes. Only STL is written piece by piece."""
    return _BYTES_PER_TRIANGLE[file_format] * len(mesh.faces)


def _stl(mesh: Mesh) -> Iterator[bytes]:
    """Written here, since trimesh takes longer to import than a head's mesh takes to write."""
    yield _NOTE.encode().ljust(_STL_HEADER_BYTES) + len(mesh.faces).to_bytes(4, "little")
    for start in streaming.releasing(range(0, len(mesh.faces), _STL_TRIANGLES_AT_ONCE)):
        faces = mesh.faces[start : start + _STL_TRIANGLES_AT_ONCE]
        # By coordinate, corner and triangle, so that the arithmetic runs along whole rows.
        corners = np.ascontiguousarray(
            streaming.picked(mesh.vertices, [faces.T]).transpose(2, 0, 1)
        )
        corners *= TO_LPS[:, None, None]
        (x, y, z), (u, v, w) = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 1]
        normals = np.array([y * w - z * v, z * u - x * w, x * v - y * u])
        lengths = np.sqrt(np.square(normals).sum(axis=0))
        records = np.zeros(len(faces), _STL_TRIANGLE)
        records["normal"] = (normals / np.where(lengths > 0, lengths, 1)).T
        records["corners"] = corners.T
        yield records.tobytes()


def _ply_or_obj(mesh: Mesh, file_format: str) -> Iterator[bytes]:
    from trimesh import Trimesh
    from trimesh.exchange import obj, ply

    surface = Trimesh(mesh.vertices * TO_LPS, mesh.faces, process=False)
    if file_format == "ply":
        magic, encoding, rest = ply.export_ply(surface, vertex_normal=False).split(b"\n", 2)
        yield from (b"\n".join([magic, encoding, f"comment {_NOTE}\n".encode()]), rest)
        return
    yield f"# {_NOTE}\n".encode()
    if not mesh.is_empty:
        yield obj.export_obj(surface, digits=6, header=None).encode()


def _gifti(mesh: Mesh, space: int) -> bytes:
    from nibabel.gifti.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage

    points = GiftiDataArray(
        mesh.vertices.astype(np.float32),
        "NIFTI_INTENT_POINTSET",
        coordsys=GiftiCoordSystem(space, space, np.eye(4)),
        meta={"GeometricType": "Anatomical", "SPACE": SPACES["gii"]},
    )
    triangles = GiftiDataArray(mesh.faces, "NIFTI_INTENT_TRIANGLE")
    return bytes(GiftiImage(darrays=[points, triangles]).to_bytes())
