"""Arithmetic on many vectors at once. Their three components are on the first axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.floating[Any]]


def dot(one: Vectors, other: Vectors) -> Vectors:
    product: Vectors = one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
    return product


def cross(one: Vectors, other: Vectors) -> Vectors:
    return np.array([one[i - 2] * other[i - 1] - one[i - 1] * other[i - 2] for i in range(3)])


def unit(vectors: Vectors) -> Vectors:
    """A vector of no length stays as it is."""
    lengths = np.sqrt(dot(vectors, vectors))
    return vectors / np.where(lengths > 0, lengths, 1)


def perpendiculars(directions: Vectors) -> tuple[Vectors, Vectors]:
    """Two unit vectors at right angles to each unit vector, and to each other."""
    x, y, z = directions
    zero = np.zeros_like(x)
    one = unit(np.where(np.abs(x) > np.abs(z), [-y, x, zero], [zero, -z, y]))
    return one, cross(directions, one)
