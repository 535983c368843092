"""Images and lists of volumes, in and out of the Python functions."""

import nibabel as nib
import numpy as np
import pytest
from cli_support import AFFINE, ball

import anisodiff

GIVEN = {"k": 20, "iterations": 3, "noise": 10}
ECHOES = [ball(seed) * share for seed, share in enumerate((1, 0.8, 0.6))]


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.MGHImage])
def test_an_image_comes_back_as_one_of_its_kind_and_is_saved_unrounded(kind, tmp_path):
    image = kind(ball().astype("i2"), AFFINE)
    result = anisodiff.pm(image, **GIVEN)
    assert type(result) is kind
    assert image.get_data_dtype().kind == "i"
    nib.save(result, path := tmp_path / ("a.mgz" if kind is nib.MGHImage else "a.nii"))
    np.testing.assert_allclose(nib.load(path).affine, AFFINE, atol=1e-5)
    expected = anisodiff.pm(ball().astype("i2"), (1, 1, 2), **GIVEN)
    np.testing.assert_array_equal(nib.load(path).get_fdata(), expected)


def test_an_image_brings_its_units_its_slices_and_its_scaling(tmp_path):
    image = nib.Nifti1Image(ball(), AFFINE @ np.diag([1000, 1000, 1000, 1]), dtype="i2")
    image.header.set_xyzt_units("micron")
    image.header.set_dim_info(slice=0)
    nib.save(image, path := tmp_path / "a.nii")
    expected = anisodiff.denoise(anisodiff.load(path), "pm", slicewise=True, **GIVEN).data
    result = anisodiff.pm(nib.load(path), slicewise=True, **GIVEN)
    np.testing.assert_allclose(result.get_fdata(), expected, atol=1e-3)


def test_a_mask_and_a_phase_may_be_images_on_the_same_grid():
    arrays = {"mask": (ball() > 90).astype("u1"), "phase": ball(1) / 100}
    images = {name: nib.Nifti1Image(each, AFFINE) for name, each in arrays.items()}
    scan = nib.Nifti1Image(ball(), AFFINE)
    expected = anisodiff.pm(ball(), (1, 1, 2), **arrays, **GIVEN)
    np.testing.assert_array_equal(anisodiff.pm(scan, **images, **GIVEN).get_fdata(), expected)
    with pytest.raises(anisodiff.ParameterError, match="phase has an image whose affine"):
        anisodiff.pm(scan, phase=nib.Nifti1Image(ball(), np.eye(4)))


def test_a_list_of_volumes_is_a_series():
    whole = anisodiff.denoise(np.stack(ECHOES, -1), "pm", (1, 1, 2), joint=True, **GIVEN).data
    arrays = anisodiff.pm(ECHOES, (1, 1, 2), joint=True, **GIVEN)
    np.testing.assert_allclose(np.stack(list(arrays), -1), whole, atol=0.01)
    images = [nib.Nifti1Image(each, AFFINE) for each in (ECHOES[0], np.stack(ECHOES[1:], -1))]
    first, rest = anisodiff.pm(images, joint=True, **GIVEN)
    np.testing.assert_allclose(first.get_fdata(), whole[..., 0], atol=0.01)
    np.testing.assert_allclose(rest.get_fdata(), whole[..., 1:], atol=0.01)
    volumes = anisodiff.pm([anisodiff.Volume(e, AFFINE) for e in ECHOES], joint=True, **GIVEN)
    np.testing.assert_allclose(volumes[2].data, whole[..., 2], atol=0.01)


def test_a_list_of_slices_is_still_one_volume():
    np.testing.assert_array_equal(
        anisodiff.pm(list(ball()), **GIVEN), anisodiff.pm(ball(), **GIVEN)
    )


def test_volumes_of_other_shapes_are_refused():
    with pytest.raises(anisodiff.ParameterError, match="volumes of one shape"):
        anisodiff.pm([ball(), ball()[1:]])
