"""Gradient tables in FSL's form, which BIDS shares.

A .bvec gives directions along the voxel axes, with the first one reversed if the grid is
right-handed. So it holds for one order and direction of the axes only.
"""

import json

import numpy as np

from anisodiff.core.arrays import Affine

# In s/mm². Scanners report up to this much for a volume that has no weighting and no direction.
UNWEIGHTED = 50


def parse(content: bytes, rows: int, count: int) -> Affine:
    """A table of `rows` by `count`, or its transpose. ValueError says what it is instead."""
    try:
        text = content.decode(json.detect_encoding(content))
        lines = [line.partition("#")[0].replace(",", " ").split() for line in text.splitlines()]
        table = np.array([list(map(float, line)) for line in lines if line], ndmin=2)
    except ValueError:
        raise ValueError("is not a table of numbers") from None
    if table.shape != (rows, count):
        table = table.T
    if table.shape != (rows, count):
        raise ValueError(f"has {table.size} numbers, where {count} volume(s) need {rows}×{count}")
    # Some converters give NaN for the direction of a volume that has none.
    if (np.abs(table) > 1e9).any() or (rows == 1 and not (table >= 0).all()):
        raise ValueError("holds a value that cannot be")
    return table


def to_text(table: Affine) -> bytes:
    rounded = table.round(8) + 0.0
    return "".join(" ".join(f"{value:.8g}" for value in row) + "\n" for row in rounded).encode()


def to_world(directions: Affine, affine: Affine) -> Affine:
    """The columns of a .bvec as directions in RAS."""
    return _frame(affine) @ directions


def from_world(directions: Affine, affine: Affine) -> Affine:
    return np.linalg.inv(_frame(affine)) @ directions


def unit(directions: Affine) -> Affine:
    lengths = np.linalg.norm(directions, axis=0)
    return directions / np.where(lengths > 0, lengths, 1)


def _frame(affine: Affine) -> Affine:
    axes = unit(affine[:3, :3])
    return axes * (-np.sign(np.linalg.det(axes)), 1, 1)
