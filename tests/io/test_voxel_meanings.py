"""Vectors, labels, units and spaces: what a header says of its numbers is not lost."""

import gzip
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from cli_support import ball
from format_support import AFFINE, DATA, ITK_ENDINGS, SERIES, assert_same_in_itk, itk_image, nrrd

from anisodiff import io
from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.labels import label_warnings
from anisodiff.io.meshes import write_mesh
from anisodiff.io.registry import FORMATS
from anisodiff.io.saving import write_mask
from anisodiff.io.sources import space_of
from anisodiff.segmentation.surface import isosurface


def with_intent(path, data, *intent):
    image = nib.Nifti1Image(data, AFFINE)
    image.header.set_intent(*intent)
    nib.save(image, path)
    return io.load(path)


def test_a_vector_image_stays_one_in_every_format_that_has_them(tmp_path):
    sitk.WriteImage(itk_image(SERIES, vector=True), tmp_path / "a.nii")
    volume = io.load(tmp_path / "a.nii")
    for ending in (".nii", *ITK_ENDINGS):
        io.save(volume, tmp_path / f"b{ending}")
        assert_same_in_itk(tmp_path / f"b{ending}", itk_image(SERIES, vector=True))
    with pytest.raises(ScanError, match="vectors, which MGH cannot hold"):
        io.save(volume, tmp_path / "b.mgz")
    io.save(volume.with_data(DATA), tmp_path / "c.nii")
    assert_same_in_itk(tmp_path / "c.nii", itk_image())
    write_mask(FORMATS["nifti"], volume, SERIES > 50, tmp_path / "m.nii")
    assert nib.load(tmp_path / "m.nii").shape == SERIES.shape


@pytest.mark.parametrize(("intent", "count"), [((1005, (3,)), 6), ((1006, ()), 3)])
def test_tensors_and_displacements_stay_in_their_format(tmp_path, intent, count):
    data = np.stack([DATA] * count, -1)[:, :, :, None]
    image = nib.Nifti1Image(data, AFFINE)
    image.header["intent_code"], image.header["intent_p1"] = intent[0], sum(intent[1])
    nib.save(image, tmp_path / "a.nii")
    volume = io.load(tmp_path / "a.nii")
    for moved in (volume, replace(volume, affine=np.eye(4))):
        io.save(moved, tmp_path / "b.nii")
        result = nib.load(tmp_path / "b.nii")
        assert result.shape == data.shape
        assert (result.header["intent_code"], result.header["intent_p1"]) == (
            intent[0],
            sum(intent[1]),
        )
    with pytest.raises(ScanError, match="order and signs"):
        io.save(volume, tmp_path / "b.nrrd")


def test_a_nrrd_tensor_keeps_its_kind_and_frame(tmp_path):
    fields = {"kinds": "3D-symmetric-matrix space space space", "space": "RAS"}
    fields |= {"measurement_frame": "(0,1,0) (1,0,0) (0,0,1)"}
    fields |= {"space_directions": "none (1,0,0) (0,1,0) (0,0,1)"}
    path = nrrd(tmp_path / "a.nrrd", data=np.stack([DATA + n for n in range(6)]), **fields)
    io.save(io.load(path), tmp_path / "b.nrrd", dtype="input")
    written = gzip.decompress((tmp_path / "b.nrrd").read_bytes().partition(b"\n\n")[2])
    assert written == path.read_bytes().partition(b"\n\n")[2]
    for text in ("3D-symmetric-matrix", fields["measurement_frame"], "right-anterior-superior"):
        assert text.encode() in (tmp_path / "b.nrrd").read_bytes()


@pytest.mark.parametrize("unit", ["hz", "ppm", "msec"])
def test_the_unit_of_the_fourth_axis_is_kept_on_any_grid(tmp_path, unit):
    image = nib.Nifti1Image(SERIES, AFFINE)
    image.header.set_xyzt_units("micron", unit)
    image.header["pixdim"][4] = 40
    nib.save(image, tmp_path / "a.nii")
    volume = io.load(tmp_path / "a.nii")
    for moved, length in ((volume, "micron"), (replace(volume, affine=np.eye(4)), "mm")):
        io.save(moved, tmp_path / "b.nii")
        header = nib.load(tmp_path / "b.nii").header
        assert (*header.get_xyzt_units(), header["pixdim"][4]) == (length, unit, 40)


def test_a_declared_label_map_is_warned_of(tmp_path):
    nib.save(nib.Nifti1Image(DATA, AFFINE), tmp_path / "sub-1_dseg.nii")
    for volume in (
        with_intent(tmp_path / "a.nii", DATA, "label"),
        io.load(nrrd(tmp_path / "a.seg.nrrd", pairs={"Segment0_ID": "Segment_1"})),
        io.load(tmp_path / "sub-1_dseg.nii"),
    ):
        assert "is a label map" in label_warnings(volume)[0]


def test_a_label_map_is_known_by_its_flat_patches():
    def is_warned_of(data):
        return bool(label_warnings(Volume(data, AFFINE)))

    parcels = np.kron(np.random.default_rng(0).integers(1, 2000, (9, 9, 9)), np.ones((5, 5, 5)))
    assert is_warned_of(parcels)
    assert is_warned_of(ball(noise=0) > 200)
    scan = np.rint(ball())
    assert not is_warned_of(scan)
    assert not is_warned_of(np.where(scan > 200, scan, 0))
    assert not is_warned_of(np.clip(scan, 110, 290))
    assert not is_warned_of(np.repeat(scan, 2, axis=0))
    assert not is_warned_of(np.full((4, 4, 4), 7))
    assert not is_warned_of(np.full((1, 4, 4), np.nan))


@pytest.mark.parametrize(("sform", "qform", "space"), [(4, 1, 4), (0, 3, 3), (2, 0, 2), (0, 0, 0)])
def test_a_gifti_mesh_names_the_space_of_the_form_that_was_used(tmp_path, sform, qform, space):
    image = nib.Nifti1Image(ball(), None)
    image.set_sform(AFFINE, sform)
    image.set_qform(AFFINE, qform)
    nib.save(image, tmp_path / "a.nii")
    volume = io.load(tmp_path / "a.nii")
    mesh = isosurface(volume.data, volume.affine, 200, volume.data >= 200)
    write_mesh(mesh, tmp_path / "a.gii", "gii", space_of(volume))
    system = nib.load(tmp_path / "a.gii").darrays[0].coordsys
    assert (system.dataspace, system.xformspace) == (space, space)
