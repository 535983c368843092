"""Between a NIfTI header's qform, sform and units, and one affine in mm."""

from itertools import product
from pathlib import Path

import numpy as np

from anisodiff.core.arrays import Affine
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import is_sheared, spans_space
from anisodiff.io.formats.nifti.header import Header, is_nifti
from anisodiff.io.formats.shared.placement import check_affine, time_step
from anisodiff.io.sources import UNKNOWN_SPACE

# Scanner, aligned to another scan, Talairach, MNI 152 and another template.
_KNOWN_SPACES = range(1, 6)
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_SECONDS_PER_UNIT = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
_MM, _SECONDS = 2, 8
# Two voxel sizes that differ by less than this share are one size, rounded.
_SAME_SIZE = 0.005
# In radians. A float32 quaternion near a half turn gives its rotation no better than this.
_QFORM_ROUNDING = 2e-3


def read_affine(header: Header, shape: tuple[int, ...], path: Path) -> tuple[Affine, list[str]]:
    """The sform, else the qform, else the voxel sizes alone, and what was odd about them.

    A form that cannot be used is switched off in `header`, so that no output inherits it.
    """
    forms = {"sform": _sform(header, shape), "qform": _qform(header, shape)}
    declared = [name for name in forms if header[f"{name}_code"] > 0]
    usable = [name for name in declared if spans_space(forms[name])]
    warnings: list[str] = []
    millimetres = _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
    if usable:
        affine, warnings = _best_form(header, shape, {n: forms[n] for n in usable}, millimetres)
    else:
        affine = np.diag([*_voxel_sizes(header, shape), 1.0])
        if declared or not spans_space(affine):
            raise ScanError(
                f"{path}: the header's voxel sizes or orientation are zero or not numbers. "
                "Convert the scan again, or repair its pixdim, qform and sform."
            )
        cause = "The header has neither qform nor sform"
        if not is_nifti(header):
            cause = "The file is Analyze 7.5, which does not record its orientation reliably"
        warnings.append(f"{cause}, so left, right and the position are unknown.")
    for name in sorted(set(declared) - set(usable)):
        header[f"{name}_code"] = 0
        warnings.append(f"The header's {name} is invalid; its {usable[0]} was used.")
    affine[:3] *= millimetres
    return affine, warnings + check_affine(affine, path)


def read_space(header: Header) -> int:
    """The code of the form that `read_affine` has used."""
    code = int(header["sform_code"] if header["sform_code"] > 0 else header["qform_code"])
    return code if code in _KNOWN_SPACES else UNKNOWN_SPACE


def keep_fourth_axis(header: Header, source: Header) -> None:
    """Give `header` the step, the start and the unit, which need not be one of time."""
    header["pixdim"][4], header["toffset"] = source["pixdim"][4], source["toffset"]
    header["xyzt_units"] = int(header["xyzt_units"]) & 7 | int(source["xyzt_units"]) & 56


def read_time_step(header: Header) -> float | None:
    """Seconds between volumes, if the fourth axis is time."""
    unit = _SECONDS_PER_UNIT.get(int(header["xyzt_units"]) & 56, 0.0)
    return time_step(float(header["pixdim"][4]) * unit)


def write_affine(header: Header, affine: Affine, space: int) -> None:
    """Set both forms, but no qform for a sheared grid, which a qform would misplace."""
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    rotation = affine[:3, :3] / sizes
    handedness = np.sign(np.linalg.det(rotation))
    header["pixdim"][:4] = (handedness, *sizes)
    header["xyzt_units"] = _MM | _SECONDS
    header["srow"], header["sform_code"] = affine[:3], space
    if not is_sheared(affine):
        header["quatern"] = _quaternion(rotation * (1, 1, handedness))
        header["qoffset"], header["qform_code"] = affine[:3, 3], space


def _best_form(
    header: Header, shape: tuple[int, ...], forms: dict[str, Affine], millimetres: float
) -> tuple[Affine, list[str]]:
    """One of the usable `forms`, and how it differs from the rest of the header."""
    if "sform" not in forms:
        return forms["qform"], []
    sform, sizes = forms["sform"], _voxel_sizes(header, shape)
    lengths = np.linalg.norm(sform[:3, :3], axis=0)
    counts = (np.array(shape[:3]) > 1) & (sizes > 0) & np.isfinite(sizes)
    differ = (np.abs(lengths - sizes) > _SAME_SIZE * lengths)[counts].any()
    if differ and np.allclose(lengths, 1, atol=1e-4):
        start = f"The header's sform lacks the voxel size of {_in_words(sizes * millimetres)}"
        if "qform" in forms:
            header["sform_code"] = 0
            return forms["qform"], [f"{start}; its qform was used."]
        sform[:3, :3] *= np.where((sizes > 0) & np.isfinite(sizes), sizes, 1)
        header["srow"] = sform[:3]
        return sform, [f"{start}, which was taken from pixdim. The position may be wrong."]
    if differ:
        return sform, [
            f"The header's sform has voxels of {_in_words(lengths * millimetres)}, and its pixdim "
            f"and any qform {_in_words(sizes * millimetres)}; the sform was used."
        ]
    if "qform" not in forms:
        return sform, []
    others = "the sform was used. Programs built on ITK may use the qform."
    if np.linalg.det(sform) * np.linalg.det(forms["qform"]) < 0:
        return sform, [f"The qform and sform disagree on left and right; {others}"]
    corners = np.array(list(product(*((0, size - 1) for size in shape[:3]), (1,))))
    apart = np.linalg.norm(corners @ (sform - forms["qform"]).T, axis=1).max()
    if apart <= lengths.min() / 10 + _QFORM_ROUNDING * np.linalg.norm(lengths * shape[:3]):
        return sform, []
    return sform, [
        f"The qform and sform place the scan up to {apart * millimetres:.3g} mm apart; {others}"
    ]


def _in_words(sizes: Affine) -> str:
    return "×".join(f"{size:.4g}" for size in sizes) + " mm"


def _voxel_sizes(header: Header, shape: tuple[int, ...]) -> Affine:
    sizes: Affine = np.abs(header["pixdim"][1:4].astype(np.float64))
    # Writers of 2D images often leave the size along the unused axis unset.
    sizes[(np.array(shape[:3]) == 1) & ~(sizes > 0)] = 1
    return sizes


def _sform(header: Header, shape: tuple[int, ...]) -> Affine:
    affine = np.eye(4)
    affine[:3] = header["srow"]
    if shape[2] == 1 and not affine[:3, 2].any():
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / np.linalg.norm(normal)
    return affine


def _qform(header: Header, shape: tuple[int, ...]) -> Affine:
    vector = header["quatern"].astype(np.float64)
    remainder = 1 - vector @ vector
    if remainder < -1e-3:
        return np.zeros((4, 4))
    # Below float32's resolution, the remainder is the rounding of a half turn.
    scalar = np.sqrt(remainder) if remainder > 3e-7 else 0.0
    cross = np.cross(np.eye(3), vector)
    rotation = np.eye(3) + 2 * (scalar * cross + cross @ cross) / (scalar**2 + vector @ vector)
    handedness = -1 if header["pixdim"][0] < 0 else 1
    affine = np.eye(4)
    affine[:3, :3] = rotation * _voxel_sizes(header, shape) * (1, 1, handedness)
    affine[:3, 3] = header["qoffset"]
    return affine


def _quaternion(rotation: Affine) -> Affine:
    """The vector part of the nearest rotation's quaternion, stable at half turns too."""
    trace = np.trace(rotation)
    skew = rotation - rotation.T
    form = np.empty((4, 4))
    form[0, 0] = trace
    form[0, 1:] = form[1:, 0] = skew[2, 1], skew[0, 2], skew[1, 0]
    form[1:, 1:] = rotation + rotation.T - trace * np.eye(3)
    quaternion = np.linalg.eigh(form).eigenvectors[:, -1]
    vector: Affine = quaternion[1:] * (-1 if quaternion[0] < 0 else 1)
    return vector
