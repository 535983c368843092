"""The gradient table that a NRRD header holds, in the keys that 3D Slicer reads."""

import re

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.volume import Volume
from anisodiff.io.formats.shared.fields import shortest
from anisodiff.io.sidecars import gradients
from anisodiff.io.sources import Sidecars, Source


def table_in(pairs: dict[str, str], to_ras: Affine, affine: Affine, count: int) -> Sidecars:
    """The header's table as .bval and .bvec. `to_ras` turns its gradients into patient space."""
    if not any(key.startswith("DWMRI_") for key in pairs):
        return Sidecars()
    try:
        nominal, vectors = float(pairs["DWMRI_b-value"]), _gradients(pairs, count)
    except (KeyError, ValueError):
        nominal, vectors = np.nan, np.zeros((3, 0))
    if not (0 <= nominal < 1e9 and (np.abs(vectors) < 1e9).all() and np.isfinite(to_ras).all()):
        problem = "The header has no valid gradient for each volume, so no .bvec is made of it."
        return Sidecars(problems=(problem,))
    # The longest gradient has the nominal b, and b grows with the square of the length.
    squares = (vectors**2).sum(axis=0)
    values = nominal * squares / (squares.max() or 1)
    directions = gradients.unit(gradients.from_world(to_ras @ vectors, affine))
    tables = {".bval": gradients.to_text(values[None]), ".bvec": gradients.to_text(directions)}
    return Sidecars(tables=tables, is_from_header=True)


def table_pairs(volume: Volume, to_ras: Affine) -> dict[str, str]:
    """The keys for the .bval and .bvec that `volume` was read with, if they can say the same."""
    source = volume.source
    if not (isinstance(source, Source) and source.has_volumes_of(volume)):
        return {}
    tables = source.sidecars.tables
    if volume.data.ndim < 4 or not {".bval", ".bvec"} <= tables.keys():
        return {}
    count = volume.data.shape[3]
    values = gradients.parse(tables[".bval"], 1, count)[0]
    in_world = gradients.to_world(gradients.parse(tables[".bvec"], 3, count), source.affine)
    directions = gradients.unit(np.sign(to_ras)[:, None] * np.nan_to_num(in_world))
    # Here a volume without a direction, such as a trace image, would pass for one with b = 0.
    if not values.max() > 0 or (values[~directions.any(axis=0)] > gradients.UNWEIGHTED).any():
        return {}
    scaled = (directions * np.sqrt(values / values.max())).round(9)
    return {"modality": "DWMRI", "DWMRI_b-value": shortest(values.max())} | {
        f"DWMRI_gradient_{index:04d}": " ".join(map(shortest, vector))
        for index, vector in enumerate(scaled.T)
    }


def is_table_key(key: str) -> bool:
    return re.fullmatch(r"DWMRI_(b-value|(gradient|NEX|B-matrix)_\d+)", key) is not None


def _gradients(pairs: dict[str, str], count: int) -> Affine:
    rows: list[list[float]] = []
    while len(rows) < count:
        x, y, z = map(float, pairs[f"DWMRI_gradient_{len(rows):04d}"].split())
        repeats = int(pairs.get(f"DWMRI_NEX_{len(rows):04d}", 1))
        if not 0 < repeats <= min(count - len(rows), 10**4):
            raise ValueError
        rows += [[x, y, z]] * repeats
    if f"DWMRI_gradient_{count:04d}" in pairs:
        raise ValueError
    return np.array(rows).T
