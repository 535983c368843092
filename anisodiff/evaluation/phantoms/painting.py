"""What a phantom's drawing returns, and the geometry that the drawings share."""

from dataclasses import dataclass

import numpy as np

from anisodiff.core.arrays import BoolArray, FloatArray

Shape = tuple[int, int, int]
Grid = tuple[FloatArray, FloatArray, FloatArray]


@dataclass(frozen=True)
class Scene:
    """A phantom before its noise.

    `truth` is the object that a mask should find. `core` marks the centrelines of `tori` and
    `vessels`, and `edges` the true edges of `shapes`; the other phantoms have None there.
    """

    clean: FloatArray
    truth: BoolArray
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    core: BoolArray | None = None
    edges: BoolArray | None = None


def centred_grid(shape: Shape, spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)) -> Grid:
    """The coordinates of the voxels from the volume's centre, as arrays that broadcast."""
    x, y, z = (
        ((np.arange(n) - (n - 1) / 2) * h).astype(np.float32)
        for n, h in zip(shape, spacing, strict=True)
    )
    return x[:, None, None], y[None, :, None], z[None, None, :]


def coverage(depth: FloatArray) -> FloatArray:
    """The share of each voxel in which the smooth function `depth` is positive."""
    change = np.sqrt(sum(np.square(np.gradient(depth, axis=axis)) for axis in range(3)) + 1e-12)
    share: FloatArray = np.clip(0.5 + depth / change, 0, 1)
    return share


def tube_profile(distance: FloatArray, radius: FloatArray | float, blur: float) -> FloatArray:
    """The value at `distance` from the axis of a unit tube blurred by a Gaussian.

    It is the chance that a Gaussian step lands in the tube: a non-central χ² integral. Being
    exact, it treats tubes of any direction, and tubes thinner than a voxel, alike.
    """
    from scipy.special import chndtr

    near = distance < radius + 4 * blur
    radii = np.broadcast_to(radius, distance.shape)[near]
    profile = np.zeros(distance.shape, np.float32)
    profile[near] = chndtr((radii / blur) ** 2, 2, (distance[near] / blur) ** 2)
    return profile


def waves(grid: Grid, wavelength: float, seed: int, count: int = 24) -> FloatArray:
    """A smooth random field of unit variance, the same at whatever voxel size it is sampled."""
    generator = np.random.default_rng(seed)
    vectors = generator.standard_normal((count, 3))
    vectors *= 2 * np.pi / wavelength / np.linalg.norm(vectors, axis=1, keepdims=True)
    x, y, z = (np.outer(vectors[:, axis], grid[axis]) for axis in range(3))
    x += generator.uniform(0, 2 * np.pi, (count, 1))
    # cos(a + b) splits into products, which spares a cosine for each voxel and wave.
    across = y[:, :, None] + z[:, None, :]
    left = np.concatenate([np.cos(x), -np.sin(x)]) * np.sqrt(2 / count)
    right = np.concatenate([np.cos(across), np.sin(across)])
    field: FloatArray = np.einsum("wx,wyz->xyz", left.astype("f4"), right.astype("f4"))
    return field
