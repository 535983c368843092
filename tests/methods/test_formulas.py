"""The diffusivities, the 3×3 algebra and the curvatures, against their definitions."""

import numpy as np
import pytest
from core_support import assert_close
from scipy.spatial.transform import Rotation

from anisodiff.backends import BACKENDS, Grid, operators
from anisodiff.backends.pointwise import COMPONENTS
from anisodiff.methods.shared import algebra
from anisodiff.methods.shared.curvature import surface
from anisodiff.methods.shared.diffusivities import DIFFUSIVITIES, diffusivity_of

DEFINITIONS = {
    "exp": lambda r: np.exp(-(r**2)),
    "rational": lambda r: 1 / (1 + r**2),
    "geman-reynolds": lambda r: 1 / (1 + r**2) ** 2,
    "tikhonov": np.ones_like,
    "green": lambda r: np.tanh(r) / r,
    "aubert": lambda r: 1 / np.sqrt(1 + r**2),
    "rudin": lambda r: np.minimum(1 / r, 1),
    "tukey": lambda r: np.where(r**2 < 2, (1 - r**2 / 2) ** 2, 0),
    "weickert-exp": lambda r: np.exp(-(r**4) / 4),
    "weickert": lambda r: 1 - np.exp(-1 / r**4),
}
RATIOS = np.geomspace(1e-3, 1e3, 400)  # none of them on a kink


def squares(r):
    return np.asarray(r**2, np.float32)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_g_is_as_published(name):
    assert_close(DIFFUSIVITIES[name].g(squares(RATIOS)), DEFINITIONS[name](RATIOS), 2e-6)


@pytest.mark.parametrize("name", DIFFUSIVITIES)
def test_the_term_across_an_edge_is_the_derivative_of_the_flux(name):
    g = DEFINITIONS.get(name) or (lambda r: DIFFUSIVITIES[name].g(r**2))
    above, below = RATIOS * (1 + 1e-5), RATIOS * (1 - 1e-5)
    slope = (above * g(above) - below * g(below)) / (above - below)
    assert_close(DIFFUSIVITIES[name].across(squares(RATIOS)), slope, 1e-5)
    assert_close(diffusivity_of(g).across(squares(RATIOS[:190])), slope[:190], 1e-3)


@pytest.mark.parametrize("name", DIFFUSIVITIES)
def test_g_falls_from_one_and_stays_finite(name):
    r2 = np.r_[0, np.geomspace(1e-37, 1e37, 200)].astype(np.float32)
    g = DIFFUSIVITIES[name].g(r2)
    assert g[0] == 1
    assert g[-1] >= 0
    assert (np.diff(g) < 1e-6).all()
    assert np.isfinite(DIFFUSIVITIES[name].across(r2)).all()


def test_alvarez_stops_diffusing_across_an_edge_between_k_and_twice_k():
    alvarez, r2 = DIFFUSIVITIES["alvarez"], squares(np.array([0.5, 1, 1.5, 2, 5]))
    assert_close(alvarez.across(r2) / alvarez.g(r2), [1, 1, 0.5, 0, 0], 1e-6)


def turned(eigenvalues):
    """Tensors with these eigenvalues: along the axes, and turned at random."""
    turns = np.r_[
        Rotation.create_group("O").as_matrix(),
        Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4))).as_matrix(),
    ]
    return (turns * eigenvalues) @ turns.transpose(0, 2, 1)


def components(matrices):
    return tuple(matrices[:, i, j].astype(np.float32) for i, j in COMPONENTS)


def matrices(tensor):
    return np.stack(tensor, -1)[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


@pytest.mark.parametrize(
    "eigenvalues",
    [
        (3, 2, 1),
        (5, -1, -7),
        (1, 0, 0),
        (1, 1, 0),
        (2, 2, 2),
        (0, 0, 0),
        (1, 1 - 1e-6, 0.2),
        (1, 0.2 + 1e-3, 0.2),
        (1 + 2e-7, 1, 1 - 2e-7),
        (1e5, 10, 1),
        (3e-9, 2e-9, 1e-9),
    ],
)
def test_the_eigensystem_equals_numpys(eigenvalues):
    tensors, size = turned(eigenvalues), max(map(abs, eigenvalues))
    values, projectors = algebra.eigensystem(components(tensors))
    expected, vectors = np.linalg.eigh(tensors)
    assert_close(np.stack(values, -1), expected[:, ::-1], 1e-5 * size + 1e-14)
    assert_close(matrices(algebra.assemble(values, projectors)), tensors, 1e-4 * size + 1e-14)
    assert_close(sum(map(matrices, projectors)), np.broadcast_to(np.eye(3), tensors.shape), 1e-5)
    for rank, projector in enumerate(projectors):
        if np.abs(np.delete(eigenvalues, rank) - eigenvalues[rank]).min() > 0.1 * size:
            v = vectors[:, :, 2 - rank]
            assert_close(matrices(projector), v[:, :, None] * v[:, None], 1e-4)


def test_beside_a_strong_edge_no_weak_direction_points_across_it():
    tensors = turned((1e3, 2e-4, 1e-4))
    _, (across, _, along) = algebra.eigensystem(components(tensors))
    assert np.abs(algebra.contract(across, along)).max() < 1e-5


@pytest.mark.parametrize("eigenvalues", [(3, 2, 1), (1, 1, 1), (1e4, 1, 1), (1e4, 1e4, 1)])
def test_the_inverse_equals_numpys(eigenvalues):
    tensors = turned(eigenvalues)
    assert_close(matrices(algebra.inverse(components(tensors))), np.linalg.inv(tensors), 3e-3)


def _curvatures(gradient, hessian, _constants):
    return surface(gradient, hessian).curvatures()


def _least_curved(gradient, hessian, _constants):
    return surface(gradient, hessian).along(0.0, 1.0)


GRID = Grid((44, 52, 60), (0.6, 0.5, 0.45))
TILT = Rotation.from_euler("xy", (25, 40), degrees=True).as_matrix()
POINTS = ((np.moveaxis(np.indices(GRID.shape), 0, -1) - (21.3, 25.4, 29.2)) * GRID.spacing) @ TILT
RADIAL = np.hypot(POINTS[..., 0], POINTS[..., 1])
TUBE = np.hypot(RADIAL - 8, POINTS[..., 2])
CENTRAL = np.linalg.norm(POINTS, axis=-1)
# The distance from each shape's core, and the two curvatures of its level sets.
SHAPES = {
    "cylinder": (RADIAL, 1 / RADIAL, 0 * RADIAL),
    "sphere": (CENTRAL, 1 / CENTRAL, 1 / CENTRAL),
    "torus": (TUBE, 1 / TUBE, (RADIAL - 8) / TUBE / RADIAL),
}


def measured(formula, count, distance, backend):
    out = [GRID.new() for _ in range(count)]
    operators(backend, GRID).map_derivatives(formula, GRID.field(-distance), 1.0, (), out)
    shell = (abs(distance - 2.8) < 0.3) & (CENTRAL < 11.5)
    return [GRID.voxels(field)[shell] for field in out], shell


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_principal_curvatures_of_a_tilted_shape(shape, backend):
    distance, *expected = SHAPES[shape]
    curvatures, shell = measured(_curvatures, 2, distance, backend)
    for found, true in zip(curvatures, expected, strict=True):
        assert_close(found / GRID.finest, true[shell], 0.012)


def test_the_least_curved_direction_runs_along_a_torus():
    least, shell = measured(_least_curved, 6, TUBE, "numpy")
    along = (np.cross((0, 0, 1), POINTS) / RADIAL[..., None])[shell] @ TILT.T
    squared_cosines = np.einsum("ni,nij,nj->n", along, matrices(least), along)
    assert squared_cosines.min() > 0.95
    assert squared_cosines.mean() > 0.99
