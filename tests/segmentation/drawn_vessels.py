"""Angiograms whose walls are known in closed form. Lengths are in mm."""

import numpy as np
from scipy import ndimage


def positions(shape, spacing=(1, 1, 1)):
    return np.moveaxis(np.indices(shape, np.float32), 0, -1) * np.float32(spacing)


def from_axis(points, start, direction):
    """How far each point is from a line, and how far along it."""
    direction = np.divide(direction, np.linalg.norm(direction))
    along = (points - start) @ direction
    return np.linalg.norm(points - start - along[..., None] * direction, axis=-1), along


def from_segment(points, start, end):
    distance, along = from_axis(points, start, np.subtract(end, start))
    return np.hypot(distance, along - np.clip(along, 0, np.linalg.norm(np.subtract(end, start))))


def imaged(is_inside, shape, spacing=(1, 1, 1), blur=0.5):
    """The share of each voxel that a shape fills, blurred by `blur` voxels."""
    points, share = positions(shape, spacing), np.zeros(shape, np.float32)
    # Eight places in the voxel, no two alike along any axis.
    for step in range(8):
        offset = (np.array([step, 3 * step + 1, 5 * step + 2]) % 8 - 3.5) / 8
        share += is_inside(points + np.float32(offset * spacing))
    return ndimage.gaussian_filter(share / 8, blur)


def tubes(each, shape, spacing=(1, 1, 1)):
    """The share of each voxel in some tubes, each given by its two ends and its radius."""

    def is_inside(points):
        return np.any([from_segment(points, start, end) < radius for start, end, radius in each], 0)

    return imaged(is_inside, shape, spacing)


def dice(one, other):
    return 2 * np.count_nonzero(one & other) / (one.sum() + other.sum())


def scanned(clean, noise, shading=1.0, seed=0):
    """A magnitude image, with a gain that rises `shading` times from one corner to the other."""
    ramp = sum(
        index / size for index, size in zip(np.indices(clean.shape), clean.shape, strict=True)
    )
    real, imaginary = np.random.default_rng(seed).normal(0, noise, (2, *clean.shape))
    return np.hypot(clean * shading ** (ramp / 3 - 0.5) + real, imaginary).astype(np.float32)


def chest(noise=15):
    """A CT in HU with 1 mm voxels, and its parts. A thin bright bridge joins aorta and vertebra."""
    points = positions((72, 72, 30))

    def rod(x, y, radius):
        return from_axis(points, (x, y, 0), (0, 0, 1))[0] < radius

    parts = {
        "body": rod(36, 36, 33),
        "aorta": rod(36, 43, 8),
        "branch": from_segment(points, (36, 43, 15), (58, 50, 20)) < 1.5,
        "other": rod(16, 40, 3),
        "vertebra": rod(36, 21, 10),
        "bridge": from_segment(points, (36, 43, 15), (36, 29, 15)) < 1.2,
    }
    hu = np.where(parts["body"], np.where(rod(36, 36, 29), 45, -100), -1000).astype(np.float32)
    hu[parts["bridge"] | parts["aorta"] | parts["branch"] | parts["other"]] = 400
    hu[parts["vertebra"]] = 560
    hu[rod(36, 21, 8)] = 200
    grain = np.random.default_rng(0).normal(0, noise, hu.shape)
    return (ndimage.gaussian_filter(hu, 0.5) + grain).astype(np.float32), parts
