"""No filter depends on the order or the directions of the axes."""

import numpy as np
import pytest
from core_support import SPACING, VARIANTS, assert_close, blobs, for_each, given, noise

import anisodiff
from anisodiff.methods import METHODS, mcm, tensor

SHAPE = (11, 13, 12)
# One flip of each axis, a swap and a rotation: together they make all 48 ways to lay out a volume.
TURNS = [((0, 1, 2), (axis,)) for axis in range(3)] + [((1, 0, 2), ()), ((2, 0, 1), (0, 1, 2))]
_BANK = {"length": 2, "width": 1, "angles": 8}
_GUIDE = {"k": 15, "sigma": 0.7, "rho": 1, "iterations": 3}
CASES = [
    *((name, given(name, **options)) for name, options in VARIANTS),
    *(
        (name, {"iterations": 3, "backend": "numpy", **options})
        for name, options in [
            ("pm", {"conductance": 1}),
            ("mcde", {"conductance": 1}),
            ("mcde", {"k": 30}),
            ("daa", _BANK),
            ("daa", {"model": "direct", **_BANK}),
            ("tv", {"model": "descent", "k": 5, "weight": 12}),
            ("krissian", {"k": 10, "sigma": 0.7, "h1": 0.3}),
            *(("mcm", {"model": model, **_GUIDE, **_BANK}) for model in mcm.MODELS),
            *(("tensor", {"model": model, **_GUIDE}) for model in tensor.WEIGHTS),
        ]
    ),
]


def test_every_filter_has_a_case():
    assert {name for name, _ in CASES} == set(METHODS)


@for_each(CASES)
@pytest.mark.parametrize("masked", [False, True], ids=["whole", "masked"])
@pytest.mark.slow
def test_a_flipped_or_transposed_scan_gives_that_of_the_result(name, options, masked):
    function, image = getattr(anisodiff, name), blobs(SHAPE)
    if masked:
        image = np.where(noise(SHAPE, seed=4) > -25, image, np.nan)
    expected = function(image, SPACING, **options)
    assert np.nanmean(np.abs(expected - image)) > 0.5
    in_plane = METHODS[name](**options).method().in_plane
    for order, flips in TURNS[-1 - in_plane :] if masked else TURNS:
        if in_plane and order[2] != 2:  # the third axis is the one that counts slices
            continue
        # A copy, since a view would be turned back into the order of its memory.
        turned = np.flip(image, flips).transpose(order).copy()
        result = function(turned, np.take(SPACING, order), **options)
        assert_close(result, np.flip(expected, flips).transpose(order), 0.05)
