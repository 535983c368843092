"""Making a closed mesh fit for a flow solver: no cavities, a smooth wall and even triangles."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from anisodiff.segmentation.surface import Mesh
from anisodiff.segmentation.vessels.vectors import cross, dot, unit

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROUNDS = 3
_SMOOTHINGS = 3  # in each round; together they take out waves of a few voxels
_SPREADINGS = 6  # in each round, of the depth that was lost: over about two voxels


def without_cavities(mesh: Mesh) -> Mesh:
    """Less the shells that face inwards."""
    from scipy.sparse import csgraph

    shells = csgraph.connected_components(_edges(mesh), directed=False)[1]
    a, b, c = (mesh.vertices - mesh.vertices.mean(axis=0)).T[:, mesh.faces.T].swapaxes(0, 1)
    is_kept = (np.bincount(shells[mesh.faces[:, 0]], dot(a, cross(b, c))) > 0)[shells]
    numbers = np.cumsum(is_kept, dtype=np.int32) - np.int32(1)
    return Mesh(mesh.vertices[is_kept], numbers[mesh.faces[is_kept[mesh.faces[:, 0]]]])


def faired(mesh: Mesh) -> Mesh:
    """Move each vertex towards its neighbours, and give the wall back the depth that this costs.

    The move along the wall evens out the triangles, and the move across it removes the steps.
    What a patch of the wall has lost on average is added again along its normals, so that even
    the thinnest tube does not shrink (after Vollmer, Mencl and Müller, 1999).
    """
    from scipy.sparse import diags_array, eye_array

    edges = _edges(mesh)
    halfway = ((diags_array(1 / edges.sum(axis=1)) @ edges + eye_array(edges.shape[0])) / 2).tocsr()
    vertices = mesh.vertices
    for _ in range(_ROUNDS):
        for _ in range(_SMOOTHINGS):
            vertices = halfway @ vertices
        normals = _normals(vertices, mesh.faces)
        lost = dot((mesh.vertices - vertices).T, normals)
        for _ in range(_SPREADINGS):
            lost = halfway @ lost
        vertices += (lost * normals).T
    return Mesh(vertices, mesh.faces)


def _edges(mesh: Mesh) -> "csr_array":
    """In a closed mesh, the triangles run along each edge once in each direction."""
    from scipy.sparse import csr_array

    ends = (mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel())
    return csr_array((np.ones(mesh.faces.size), ends), shape=(len(mesh.vertices),) * 2)


def _normals(vertices: NDArray[np.float64], faces: NDArray[np.int32]) -> NDArray[np.float64]:
    a, b, c = (vertices.take(corner, 0).T for corner in faces.T)
    sums = [np.bincount(faces.ravel(), np.repeat(axis, 3)) for axis in cross(b - a, c - a)]
    return np.asarray(unit(np.array(sums)), np.float64)
