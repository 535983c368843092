import bz2
import gzip
import re
import subprocess
import sys
import tracemalloc
from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest
from dicom_factory import VOXELS, affine, assert_refused, assert_scan
from scipy.spatial.transform import Rotation

from anisodiff import io
from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.alignment import load_mask
from anisodiff.io.registry import FORMATS
from anisodiff.io.saving import write_mask


def saved(path, data=VOXELS, kind=nib.Nifti1Image, order="<", **fields):
    """A file by nibabel, with header fields then overwritten past its corrections."""
    header = kind.header_class(endianness=order)
    header.set_data_dtype(data.dtype)
    image = kind(data, affine(), header)
    image.set_qform(affine(), 1)
    nib.save(image, path)
    if fields:
        with path.open("r+b") as file:
            header = kind.header_class.from_fileobj(file)
            for name, value in fields.items():
                header[name] = value
            file.seek(0)
            file.write(header.binaryblock)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nib.Nifti1Image, "a.nii"),
        (nib.Nifti2Image, "a.nii.gz"),
        (nib.Nifti1Pair, "a.hdr"),
        (nib.Nifti2Pair, "a.img.gz"),
    ],
)
def test_versions_pairs_and_byte_orders(tmp_path, kind, name, order):
    volume = io.load(saved(tmp_path / name, kind=kind, order=order))
    assert_scan(volume)
    assert set(volume.files) == set(tmp_path.iterdir())
    io.save(volume, tmp_path / "out.nii.gz", dtype="input")
    image = nib.load(tmp_path / "out.nii.gz")
    assert image.header["sizeof_hdr"] == kind.header_class.sizeof_hdr
    assert image.get_data_dtype() == np.int16
    np.testing.assert_array_equal(image.dataobj, VOXELS)
    np.testing.assert_allclose(image.get_qform(), affine(), atol=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_voxel_types_and_scaling(tmp_path, dtype):
    stored = (VOXELS % 100).astype(dtype)
    assert_scan(
        io.load(saved(tmp_path / "a.nii", stored, scl_slope=0.25, scl_inter=-3)), stored / 4 - 3
    )


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("name", ["Tête [1] 50%.NII.GZ", "b.nii", "scan"])
def test_compression_is_detected_by_content(tmp_path, pack, name):
    (tmp_path / name).write_bytes(pack(saved(tmp_path / "a.nii").read_bytes()))
    assert_scan(io.load(tmp_path / name))


def test_pair_in_mixed_case(tmp_path):
    saved(tmp_path / "a.hdr", kind=nib.Nifti1Pair).rename(tmp_path / "a.HDR")
    assert_scan(io.load(tmp_path / "a.img"))
    (tmp_path / "a.img").unlink()
    assert_refused(tmp_path / "a.HDR", ".img file is missing")


@pytest.mark.parametrize(
    "fields",
    [
        {"sform_code": 0, "srow_x": 9},
        {"qform_code": 0, "quatern_b": 9},
        {"srow_x": np.nan},
        {"scl_slope": 0, "scl_inter": 5},
    ],
)
def test_one_usable_form_is_enough(tmp_path, fields):
    io.save(io.load(saved(tmp_path / "a.nii", **fields)), tmp_path / "b.nii")
    assert_scan(io.load(tmp_path / "b.nii"))


def test_no_form_is_a_warning(tmp_path):
    volume = io.load(saved(tmp_path / "a.nii", sform_code=0, qform_code=0))
    assert volume.spacing == (0.5, 0.75, 2)
    assert "neither qform nor sform" in volume.warnings[0]


def test_quaternions_agree_with_nibabel_both_ways(tmp_path):
    rotations = [*Rotation.random(10, 3).as_matrix(), *Rotation.create_group("O").as_matrix()]
    for rotation, handedness in product(rotations, (1, -1)):
        matrix = nib.affines.from_matvec(rotation * (0.5, 1, 2 * handedness), (1, 2, 3))
        io.save(Volume(VOXELS, matrix), tmp_path / "a.nii")
        image = nib.load(tmp_path / "a.nii")
        np.testing.assert_allclose(image.get_qform(), matrix, atol=1e-4)
        image.set_sform(None, 0)
        nib.save(image, tmp_path / "b.nii")
        assert_scan(io.load(tmp_path / "b.nii"), expected=matrix)
        assert io.load(tmp_path / "a.nii").warnings == ()


def sform_fields(matrix):
    return dict(zip(("srow_x", "srow_y", "srow_z"), matrix[:3], strict=True))


@pytest.mark.parametrize("qform_code", [0, 1])
def test_an_sform_without_the_voxel_size(tmp_path, qform_code):
    bare = sform_fields(affine() / (0.5, 0.75, 2, 1))
    volume = io.load(saved(tmp_path / "a.nii", qform_code=qform_code, **bare))
    assert_scan(volume)
    assert "sform lacks the voxel size of 0.5×0.75×2 mm" in volume.warnings[0]
    io.save(volume, tmp_path / "b.nii")
    np.testing.assert_allclose(nib.load(tmp_path / "b.nii").affine, affine(), atol=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (nib.affines.from_matvec(np.eye(3), (3, 0, 4)), "up to 5 mm apart"),
        (nib.affines.from_matvec(Rotation.from_euler("z", 0.1).as_matrix()), "mm apart"),
        (np.diag([-1, 1, 1, 1]), "left and right"),
        (np.diag([1.1, 1.1, 1.1, 1]), "voxels of 0.55×0.825×2.2 mm"),
    ],
)
def test_forms_that_differ_say_which_was_used(tmp_path, change, words):
    volume = io.load(saved(tmp_path / "a.nii", **sform_fields(change @ affine())))
    assert_scan(volume, expected=change @ affine())
    (warning,) = volume.warnings
    assert words in warning
    assert "the sform was used" in warning


@pytest.mark.parametrize("kind", [nib.AnalyzeImage, nib.Spm99AnalyzeImage, nib.Spm2AnalyzeImage])
@pytest.mark.parametrize(("order", "name"), [("<", "a.hdr"), (">", "a.img.gz")])
def test_analyze(tmp_path, kind, order, name):
    header = kind.header_class(endianness=order)
    header.set_data_dtype(np.int16)
    header["orient"], header["descrip"] = b"\3", b"Subject"
    data = VOXELS if kind is nib.AnalyzeImage else VOXELS / 7  # SPM stores a slope
    kind(data, np.diag([-0.5, 0.75, 2, 1]), header).to_filename(tmp_path / name)
    theirs, volume = nib.load(tmp_path / name), io.load(tmp_path / name)
    assert_scan(volume, theirs.get_fdata(), np.diag([0.5, 0.75, 2, 1]))
    assert re.search("Analyze.*left, right and the position are unknown", volume.warnings[0])
    assert len(io.find_scans(tmp_path)) == 1
    io.save(volume, tmp_path / "b.nii")
    result = nib.load(tmp_path / "b.nii")
    assert result.header["qform_code"] == result.header["sform_code"] == 0
    assert result.header.get_zooms() == theirs.header.get_zooms()
    assert b"Subject" not in (tmp_path / "b.nii").read_bytes()


def test_analyze_as_old_programs_wrote_it(tmp_path):
    header = nib.AnalyzeHeader()
    header["dim"], header["pixdim"] = (4, 12, 10, 5, 0, 0, 0, 0), (0, -0.05, 0.075, 0.2, 0, 0, 0, 0)
    header["vox_units"], header["datatype"], header["bitpix"] = b"cm", 132, 16
    (tmp_path / "a.hdr").write_bytes(header.binaryblock)
    assert_refused(tmp_path / "a.hdr", ".img file is missing")
    (tmp_path / "a.img").write_bytes(VOXELS.tobytes("F"))
    assert_scan(io.load(tmp_path / "a.hdr"), VOXELS, np.diag([0.5, 0.75, 2, 1]))


@pytest.mark.parametrize(("unit", "mm"), [(1, 1000), (3, 0.001)])
def test_metres_and_microns(tmp_path, unit, mm):
    volume = io.load(saved(tmp_path / "a.nii", xyzt_units=unit))
    np.testing.assert_allclose(volume.affine[:3], affine()[:3] * mm, rtol=1e-5)
    io.save(volume, tmp_path / "b.nii")
    np.testing.assert_array_equal(io.load(tmp_path / "b.nii").affine, volume.affine)


@pytest.mark.parametrize(
    ("stored", "loaded"),
    [((12, 50), (12, 50, 1)), ((12, 10, 5, 1, 1), (12, 10, 5)), ((6, 10, 5, 1, 2), (6, 10, 5, 2))],
)
def test_axes_of_one(tmp_path, stored, loaded):
    volume = io.load(saved(tmp_path / "a.nii", VOXELS.reshape(stored)))
    assert_scan(volume, VOXELS.reshape(loaded))
    io.save(volume, tmp_path / "b.nii")
    assert nib.load(tmp_path / "b.nii").shape == stored


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_nan_and_extreme_intensities_pass_through(tmp_path, scale):
    data = np.where(VOXELS < 100, np.nan, VOXELS * scale)
    assert_scan(io.load(saved(tmp_path / "a.nii", data)), data)


@pytest.mark.parametrize(
    ("data", "fields", "cause"),
    [
        (VOXELS * 1e200j, {}, "range of float32"),
        (np.zeros((3, 3, 3), [(c, "u1") for c in "RGB"]), {}, "colour"),
        (np.zeros((2, 2, 2, 2, 2)), {}, "more than four"),
        (VOXELS * 1e200, {}, "range of float32"),
        (VOXELS * 1e-200, {}, "range of float32"),
        (VOXELS, {"dim": [3, 30000, 30000, 30000, 1, 1, 1, 1]}, "limit"),
        (VOXELS, {"dim": [3, 1000, 1000, 1000, 1, 1, 1, 1]}, "truncated"),
        (VOXELS, {"dim": [3, 0, 4, 4, 1, 1, 1, 1]}, "dimensions"),
        (VOXELS, {"sform_code": 0, "pixdim": 0}, "voxel sizes"),
        (VOXELS, {"magic": b""}, "Analyze"),
    ],
)
def test_refusals_name_their_cause(tmp_path, data, fields, cause):
    path = saved(tmp_path / "a.nii", data, **fields)
    assert_refused(path, cause)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_refused(path, cause)


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "empty"), (b"<html>Log in</html>", "web page")]
)
def test_failed_downloads(tmp_path, content, cause):
    (tmp_path / "a.nii.gz").write_bytes(content)
    assert_refused(tmp_path / "a.nii.gz", cause)


def test_geometry_is_kept_and_stale_or_personal_fields_are_not(tmp_path):
    kept = {"xyzt_units": 18, "dim_info": 1 << 4, "sform_code": 4, "toffset": 3, "qoffset_x": 77}
    dropped = {"descrip": b"Subject", "aux_file": b"Subject", "cal_max": 9, "intent_code": 1002}
    path = saved(
        tmp_path / "a.nii",
        np.stack([VOXELS] * 2, -1),
        scl_slope=2,
        scl_inter=0,
        pixdim=[1, 0.5, 0.75, 2, 800, 1, 1, 1],
        **kept,
        **dropped,
    )
    volume = io.load(path)
    assert (volume.slice_axis, volume.time_step) == (0, 0.8)
    io.save(volume, tmp_path / "b.nii")
    before, after = nib.load(path), nib.load(tmp_path / "b.nii")
    for name in (*kept, "pixdim", "qform_code", "quatern_b", "srow_y"):
        np.testing.assert_array_equal(after.header[name], before.header[name])
    np.testing.assert_array_equal(after.dataobj.get_unscaled(), before.get_fdata())
    assert after.header["cal_max"] == after.header["intent_code"] == 0
    assert b"Subject" not in (tmp_path / "b.nii").read_bytes()


def test_input_dtype_rounds_and_clips(tmp_path):
    volume = io.load(saved(tmp_path / "a.nii", scl_slope=0.5, scl_inter=10))
    volume.data[:6, 0, 0] = 1.2, 1.3, -1e9, 1e9, np.inf, np.nan
    io.save(volume, tmp_path / "b.nii", dtype="input")
    top = 32767 / 2 + 10
    assert nib.load(tmp_path / "b.nii").get_fdata()[:6, 0, 0].tolist() == [
        1,
        1.5,
        -16374,
        top,
        top,
        0,
    ]


def test_bytes_depend_on_neither_name_nor_time(tmp_path):
    for name in ("a.nii.gz", "other.NII.GZ"):
        io.save(Volume(VOXELS, affine()), tmp_path / name)
    content = (tmp_path / "a.nii.gz").read_bytes()
    assert content == (tmp_path / "other.NII.GZ").read_bytes()
    assert content[3:8] == bytes(5)


def test_an_axis_too_long_for_nifti_1(tmp_path):
    io.save(Volume(np.arange(40000), np.eye(4)), tmp_path / "a.nii")
    np.testing.assert_array_equal(
        nib.load(tmp_path / "a.nii").get_fdata().ravel(), np.arange(40000)
    )


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_no_second_copy_of_the_volume(tmp_path, dtype):
    path = saved(tmp_path / "a.nii", np.ones((256, 256, 160), dtype), scl_slope=2, scl_inter=0)
    path.write_bytes(gzip.compress(path.read_bytes(), 1))
    tracemalloc.start()
    volume = io.load(path)
    io.save(volume, tmp_path / "b.nii.gz", dtype="input")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * volume.data.nbytes


def test_nifti_never_imports_pydicom(tmp_path):
    saved(tmp_path / "a.nii")
    (tmp_path / "report.json").write_text("{}")
    code = (
        "import sys; from anisodiff import io;"
        "io.save(io.load_found(io.find_scans('.')[0]), 'b.nii.gz'); io.list_series('a.nii');"
        "assert not {'pydicom', 'nibabel', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_masks_in_every_axis_order_and_direction(tmp_path):
    volume, mask = Volume(np.stack([VOXELS] * 2, -1), affine()), VOXELS > 900
    write_mask(FORMATS["nifti"], volume, mask, tmp_path / "m.nii")
    image = nib.load(tmp_path / "m.nii")
    assert image.get_data_dtype() == np.uint8
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        nib.save(image.as_reoriented(np.column_stack([order, signs])), tmp_path / "n.nii")
        np.testing.assert_array_equal(load_mask(tmp_path / "n.nii", volume), mask)


@pytest.mark.parametrize(("data", "shift"), [(VOXELS[1:], 0), (VOXELS, 0.3)])
def test_a_mask_on_another_grid_is_refused(tmp_path, data, shift):
    io.save(Volume(data, affine() + shift * np.eye(4, k=3)), tmp_path / "m.nii")
    with pytest.raises(ScanError, match="another grid"):
        load_mask(tmp_path / "m.nii", Volume(VOXELS, affine()))


def test_with_data_checks_the_grid_and_avoids_copies():
    volume = Volume(VOXELS, affine())
    other = np.zeros(VOXELS.shape, np.float32, order="F")
    assert np.shares_memory(volume.with_data(other).data, other)
    with pytest.raises(ParameterError, match="does not fit"):
        volume.with_data(other.T)
