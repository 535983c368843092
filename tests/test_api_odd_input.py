"""Arrays and options as they turn up: each gives a sound result, or one clear error."""

import inspect

import numpy as np
import pytest
from core_support import assert_close, blobs, every_filter, every_variant, for_each, given, stepped

import anisodiff
from anisodiff.backends import BACKENDS
from anisodiff.core.options import options_of
from anisodiff.methods import METHODS

IMAGE = np.round(blobs((9, 10, 11)) / 3).clip(0, 127)


def assert_sound(result, image):
    assert (result.dtype, result.shape) == (np.float32, image.shape)
    assert image.min() <= result.min() <= result.max() <= image.max()


@pytest.mark.parametrize(
    "form",
    [
        *(IMAGE.astype(kind) for kind in ("i1", "u1", ">i2", "u8", "f2", ">f4", "f8", "g")),
        IMAGE.tolist(),
        np.asfortranarray(IMAGE),
        IMAGE[::-1].copy()[::-1],
        np.repeat(IMAGE, 2, axis=1)[:, ::2],
        np.frombuffer(b"." + IMAGE.tobytes(), np.float32, offset=1).reshape(IMAGE.shape),
    ],
)
def test_any_type_and_layout_gives_the_same(form):
    result = stepped("eed", form)
    assert_sound(result, IMAGE)
    assert_close(result, stepped("eed", IMAGE))
    assert_close(form, IMAGE, 0)


def test_booleans_and_broadcast_arrays_are_filtered():
    for image in (IMAGE > 50, np.broadcast_to(IMAGE[0], IMAGE.shape)):
        assert_close(stepped("pm", image), stepped("pm", np.array(image, float)))


@every_filter
@pytest.mark.parametrize(
    "shape",
    [
        (1,),
        (2,),
        (3,),
        (1, 1, 1, 3),
        (2, 2),
        (1, 9),
        (2, 2, 2),
        (3, 3, 3),
        (2, 30, 3),
        (9, 1, 8, 2),
    ],
    ids=str,
)
@pytest.mark.slow
def test_tiny_arrays_are_filtered(name, shape):
    for options in ({}, {"noise": 20}, {"iterations": 3, "slicewise": True}):
        assert_sound(anisodiff.denoise(blobs(shape), name, **options).data, blobs(shape))


@every_filter
def test_an_axis_of_one_voxel_is_no_axis(name):
    image = blobs((23, 28))
    expected = stepped(name, image, (1, 1.3))
    for axis in range(3):
        result = stepped(name, np.expand_dims(image, axis), np.insert([1, 1.3], axis, 0.01))
        assert_close(result.squeeze(), expected, 0)


@every_filter
@pytest.mark.parametrize("spacing", [(0.4, 0.4, 5), (0.1, 0.1, 1000), (1e-3, 1, 1)], ids=str)
@pytest.mark.slow
def test_any_shape_of_voxel_is_filtered(name, spacing):
    image = blobs((22, 24, 5))
    result = anisodiff.denoise(image, name, spacing).data
    assert_sound(result, image)
    # Across thick slices the image changes least, so that is the direction which ced follows.
    assert np.abs(result - image).mean() > (0.05 if name == "ced" else 0.5)


@every_variant
@pytest.mark.parametrize("backend", BACKENDS)
def test_extreme_values_give_a_finite_result(name, options, backend):
    used = given(name, **options)
    extremes = {"k": (1e-300, 1e300), "weight": (0, 1e-300, 1e300), "sigma": (0,), "rho": (1e-9,)}
    extremes |= {"fidelity": (1e-300, 1e12), "noise": (0,)}
    if "model" in options and name == "tv":
        del extremes["weight"]
    for key in used.keys() & extremes.keys():
        for value in extremes[key]:
            changed = options | {key: value, "iterations": 2}
            assert np.isfinite(stepped(name, IMAGE, backend=backend, **changed)).all(), (key, value)


@every_filter
@pytest.mark.parametrize("noise", [1e-300, 1e-6, 1e6, 1e300])
@pytest.mark.slow
def test_any_noise_level_can_be_given(name, noise):
    assert_sound(anisodiff.denoise(IMAGE, name, noise=noise).data, IMAGE)  # the check may warn


@every_filter
@pytest.mark.parametrize("largest", [3.4e38, 1e-42])
@pytest.mark.slow
def test_the_ends_of_float32_are_filtered(name, largest):
    image = np.float32((IMAGE / 64.0 - 1).astype(float) * largest)
    assert_sound(getattr(anisodiff, name)(image), image)


@pytest.mark.parametrize("name", ["pm", "catte", "eed", "krissian"])
def test_with_a_huge_k_a_filter_is_linear(name):
    smooth = anisodiff.heat(blobs((20, 22, 18)), time=3)
    result = stepped(name, smooth, k=1e30, iterations=10, dt=0.1)
    assert_close(result, anisodiff.heat(smooth, time=1, dt=0.1), 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": 3.0}, "1 to 4 axes"),
        ({"data": np.zeros((2,) * 5)}, "1 to 4 axes"),
        ({"data": np.zeros((0, 3))}, "some voxels"),
        ({"data": np.ones(4, "m8[s]")}, "real numbers"),
        ({"data": "scan.nii"}, "real numbers"),
        ({"data": [[1, 2], [3]]}, "must be an array"),
        ({"data": [1e300, 0]}, "too large"),
        ({"spacing": (1, 1)}, "1 or 3 voxel sizes"),
        ({"spacing": "thin"}, "1 or 3 voxel sizes"),
        ({"spacing": (1, 0, 1)}, "positive and finite"),
        ({"spacing": (1, np.nan, 1)}, "positive and finite"),
        ({"mask": np.ones((9, 10))}, "mask has the shape"),
        ({"mask": np.full(IMAGE.shape, "in")}, "mask must be real numbers"),
        ({"mask": [[1, 2], [3]]}, "mask must be an array"),
        ({"k": 0}, "above 0"),
        ({"k": np.nan}, "above 0"),
        ({"k": True}, "above 0"),
        ({"k": "auto"}, "noise or histogram"),
        ({"k": np.ones(3)}, "above 0"),
        ({"iterations": 2.5}, "whole number"),
        ({"iterations": -1}, "whole number"),
        ({"iterations": 1, "time": 1}, "not both"),
        ({"time": 1e300}, "more than 1,000,000 steps"),
        ({"dt": 1e-320, "time": 1}, "more than 1,000,000 steps"),
        ({"rician": "no"}, "true or false"),
        ({"rician": np.ones(3)}, "true or false"),
        ({"sigma": 50}, "wider than the volume"),
        ({"diffusivity": "gauss"}, "exp, rational"),
        ({"backend": "gpu"}, "compiled or numpy"),
        ({"threads": 0}, "1 or more"),
        ({"max_memory": "lots"}, "such as 4G"),
        ({"max_memory": "infG"}, "such as 4G"),
        ({"blur": 1, "fidelity": 0}, "cannot then be 0"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(anisodiff.ParameterError, match=message):
        anisodiff.catte(**{"data": IMAGE} | arguments)


@for_each(
    [("tv", {"k": 1}), ("tv", {"model": "flow", "blur": 1}), ("krissian", {"raw_gradient": True})]
)
def test_an_option_of_another_model_is_refused(name, options):
    with pytest.raises(anisodiff.ParameterError, match="to --model"):
        getattr(anisodiff, name)(IMAGE, **options)


def test_an_unknown_keyword_is_named_with_the_known_ones():
    with pytest.raises(TypeError, match=r"pm\(\) has no option 'kappa'.* k, "):
        anisodiff.pm(IMAGE, kappa=3)


@pytest.mark.parametrize("name", METHODS)
def test_the_signature_shows_every_option_with_its_default(name):
    parameters = inspect.signature(getattr(anisodiff, name)).parameters
    defaults = {key: option.default for key, option in options_of(METHODS[name]).items()}
    assert {key: parameters[key].default for key in list(parameters)[3:]} == defaults
