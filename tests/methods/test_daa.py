import math

import numpy as np
import pytest
from scipy import ndimage

import anisodiff
from anisodiff.backends import BACKENDS, Grid, operators
from anisodiff.methods.shared.oriented import filter_bank

PAPER = {"length": 10, "width": 1}


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(0, 25, shape).astype(np.float32)


def directions(image, backend="compiled", spacing=(1.0, 1.0), length=10):
    """Those of the highest and the lowest response, as column + i·row."""
    grid = Grid((1, *image.shape), spacing)
    fields = [grid.new() for _ in range(4)]
    bank = filter_bank(length, 1, 72, spacing, half=True)
    operators(backend, grid).extreme_directions(grid.field(image), bank, fields)
    y1, x1, y2, x2 = (grid.voxels(field)[0].astype(float) for field in fields)
    return (x1 + 1j * y1) / np.hypot(x1, y1).clip(1e-30), (x2 + 1j * y2) / np.hypot(x2, y2).clip(
        1e-30
    )


@pytest.mark.parametrize("spacing", [(1.0, 1.0), (0.6, 1.0)])
@pytest.mark.parametrize(("first", "second"), [(20, 110), (0, 180), (205, 260), (37, 170)])
def test_the_bank_finds_both_sides_of_a_corner(first, second, spacing):
    y, x = np.mgrid[-202:203, -202:203]
    angle = np.degrees(np.arctan2(y * spacing[0], x * spacing[1])) % 360
    wedge = ((angle > first) & (angle < second)).reshape(81, 5, 81, 5).mean(axis=(1, 3))
    found = [np.angle(each[40, 40]) for each in directions(wedge, spacing=spacing)]
    for side in (first, second):
        assert min(abs(math.remainder(math.degrees(a) - side, 360)) for a in found) < 4


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_step_is_equation_6_or_with_the_direct_model_equation_5(backend):
    image = noise((20, 24)) / 128
    one, two = directions(image, length=3)
    bisector = (one + two) / abs(one + two)
    axis = 1j * bisector
    rows, columns = np.indices(image.shape)

    def second_derivative(*ways):
        places = ((rows + way.imag, columns + way.real) for way in ways)
        return sum(
            ndimage.map_coordinates(image, at, order=1, mode="nearest") - image for at in places
        )

    mirrored = (axis**2 * way.conjugate() for way in (one, two))
    terms = np.array([second_derivative(*w) for w in ((one, two), mirrored, (axis, -axis))])
    expected = image + 0.3 * np.take_along_axis(terms, abs(terms).argmin(axis=0)[None], 0)[0]
    options = {"length": 3, "width": 1, "iterations": 1, "dt": 0.3, "backend": backend}
    np.testing.assert_allclose(anisodiff.daa(image, **options), expected, atol=1e-4)
    direct = anisodiff.daa(image, model="direct", **options)
    np.testing.assert_allclose(direct, image + 0.3 * terms[0], atol=1e-4)


@pytest.mark.parametrize("refresh", [0, 10])
def test_the_corners_of_a_turned_square_fare_clearly_better_than_under_mcm(refresh):
    y, x = (np.mgrid[:384, :384] - 191.5) / 4
    turned = (x + 1j * y) * np.exp(1j * math.radians(25))
    u, v = (abs(part).reshape(96, 4, 96, 4) for part in (turned.real, turned.imag))
    clean = 100 * (np.maximum(u, v) < 25).mean(axis=(1, 3))
    corners = np.hypot(u - 25, v - 25).mean(axis=(1, 3)) < 4
    noisy, run = clean + noise(clean.shape), {"iterations": 100, "dt": 0.2}
    ours, theirs = (
        np.sqrt(np.mean((result - clean)[corners] ** 2))
        for result in (
            anisodiff.daa(noisy, refresh=refresh, **PAPER, **run),
            anisodiff.mcm(noisy, **run),
        )
    )
    assert ours < 0.65 * theirs


def test_directions_are_recomputed_at_the_step_asked_for():
    def run(image, steps, refresh):
        return anisodiff.daa(image, length=3, width=1, iterations=steps, refresh=refresh)

    image = noise((30, 30))
    np.testing.assert_array_equal(run(image, 6, 3), run(run(image, 3, 0), 3, 0))
    assert np.abs(run(image, 6, 3) - run(image, 6, 0)).max() > 1


def test_slices_and_threads_do_not_affect_one_another():
    volume = np.asfortranarray(noise((300, 13, 3)))  # a row is longer than one run of the kernel
    result = anisodiff.daa(volume, iterations=4, threads=2, **PAPER)
    alone = anisodiff.daa(volume[..., 1], iterations=4, threads=1, **PAPER)
    np.testing.assert_array_equal(result[..., 1], alone)
    reference = anisodiff.daa(volume[..., 1], iterations=4, backend="numpy", **PAPER)
    np.testing.assert_allclose(alone, reference, atol=0.05)


@pytest.mark.parametrize("shape", [(9,), (2, 2), (1, 7, 5), (3, 2, 2)])
@pytest.mark.parametrize("size", [{}, {"length": 1e-30, "width": 1e-30}, {"angles": 4}])
def test_tiny_images_and_filters_stay_finite(shape, size):
    assert np.isfinite(anisodiff.daa(noise(shape), iterations=3, noise=25, **size)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": 30}, "multiple of 4"),
        ({"length": 0}, "--length"),
        ({"length": 1e9}, "shorter or a narrower"),
        ({"refresh": -1}, "--refresh"),
        ({"dt": 0.6}, "stable bound is 0.5"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(anisodiff.ParameterError, match=message):
        anisodiff.daa(noise((20, 20)), iterations=1, **options)
