"""Small structures get their contrast back, and noise does not."""

from functools import cache

import numpy as np
import pytest
from core_support import assert_close, denoised
from noise_support import body, normal, rms

import anisodiff
from anisodiff.solver.memory import Slabs
from anisodiff.stages.contrast import RestoreContrast
from benchmarks.contrast import kept, planted
from benchmarks.noise import correlated

SHAPE, SIGMA = (48, 56, 44), 8


@cache
def scene():
    """Tissue with noise; thin lines of z = 18 to add to it; and values that smooth it well."""
    noisy = (body(SHAPE) + SIGMA * normal(SHAPE)).astype(np.float32)
    lines = planted(SHAPE, "line", 0.55, 18 * SIGMA, np.random.default_rng(0))
    return noisy, lines, {"k": 5.0, "sigma": 0.6, "rho": 0.7, "iterations": 6, "noise": SIGMA}


def contrast(name="eed", **options):
    noisy, lines, _ = scene()
    run = getattr(anisodiff, name)
    return kept(lines, run(noisy + sum(lines), **options) - run(noisy, **options))


@pytest.mark.parametrize(
    "options", [{}, {"slicewise": True, "k": 7.0, "iterations": 8}, {"backend": "numpy"}], ids=str
)
def test_lines_keep_their_contrast(options):
    options = scene()[2] | options
    plain, restored = (contrast(restore_contrast=on, **options) for on in (False, True))
    assert plain + 0.05 < restored < 1.05
    assert restored > (0.7 if "slicewise" in options else 0.85)


@pytest.mark.parametrize("kind", ["white", "zero-filled 2x in plane", "Hamming in 3D"])
@pytest.mark.parametrize("steps", [1, 4, 20])
@pytest.mark.parametrize("slicewise", [False, True])
def test_next_to_nothing_is_restored_of_pure_noise(kind, steps, slicewise):
    field = normal(SHAPE, 3) if kind == "white" else correlated(normal(SHAPE, 3), kind)
    options = {"k": 0.6, "sigma": 0.7, "rho": 0.7, "iterations": steps, "slicewise": slicewise}
    plain, restored = (anisodiff.eed(field, restore_contrast=on, **options) for on in (False, True))
    assert rms(restored - plain) < 0.015
    assert np.mean(np.abs(restored - plain) > 0.1) < 3e-3


def test_a_noise_map_keeps_the_loud_side_from_being_restored():
    level = np.broadcast_to(np.linspace(1, 5, SHAPE[0])[:, None, None], SHAPE)
    options = scene()[2] | {"k": 2.0, "noise": level, "follow_noise": True}
    plain, restored = (
        anisodiff.eed(level * normal(SHAPE), restore_contrast=on, **options) for on in (False, True)
    )
    assert rms((restored - plain) / level) < 0.005


@pytest.mark.parametrize(
    ("name", "options", "is_on"),
    [
        ("eed", {}, True),
        ("krissian", {"sigma": 0.7, "strength": 0.8}, True),
        ("eed", {"restore_contrast": False}, False),
        ("eed", {"k": 5}, False),
        ("eed", {"k": "histogram"}, False),
        ("eed", {"stop": "residual"}, False),
        ("krissian", {"iterations": 3}, False),
        ("krissian", {"time": 1}, False),
        ("pm", {}, False),
        ("pm", {"restore_contrast": True}, True),
    ],
    ids=str,
)
def test_it_is_on_only_where_the_filter_chooses_and_the_report_repeats_it(name, options, is_on):
    noisy, lines, _ = scene()
    image = (noisy + sum(lines))[8:36, 8:36, 8:32]
    result = denoised(name, image, **options)
    assert result.parameters["restore_contrast"] is is_on
    assert denoised(name, image, **result.parameters).data.tobytes() == result.data.tobytes()
    earlier = {key: value for key, value in result.parameters.items() if key != "restore_contrast"}
    assert np.array_equal(denoised(name, image, **earlier).data, result.data) is not is_on


@pytest.mark.parametrize("masked", [False, True])
def test_slabs_and_backends_agree(masked, monkeypatch):
    noisy, lines, given = scene()
    image, mask = noisy + sum(lines), body(SHAPE) > 50 if masked else None
    level = np.broadcast_to(np.linspace(6, 10, SHAPE[0])[:, None, None], SHAPE)
    options = given | {"restore_contrast": True, "mask": mask, "noise": level}
    whole = anisodiff.eed(image, **options)
    assert_close(anisodiff.eed(image, backend="numpy", **options), whole, 0.05)
    monkeypatch.setattr(RestoreContrast, "plan", lambda s, p, *_: Slabs(10, s.needs(p).halo))
    np.testing.assert_array_equal(anisodiff.eed(image, **options), whole)


def test_what_lies_outside_a_mask_has_no_effect():
    noisy, lines, given = scene()
    image, mask = noisy + sum(lines), body(SHAPE) > 120
    one, other = (
        anisodiff.eed(np.where(mask, image, outside), mask=mask, restore_contrast=True, **given)
        for outside in (np.nan, 1e6)
    )
    np.testing.assert_array_equal(one[mask], other[mask])
    assert (other[~mask] == 1e6).all()


@pytest.mark.slow
def test_the_components_of_a_series_are_restored():
    _, lines, _ = scene()
    series = body(SHAPE)[..., None] + 2 * SIGMA * normal((*SHAPE, 4))

    def shares(**options):
        run = lambda image: anisodiff.eed(image, joint=True, **options).mean(axis=3)  # noqa: E731
        return kept(lines, run(series + sum(lines)[..., None]) - run(series))

    assert shares() > max(0.9, shares(restore_contrast=False))


def test_it_is_refused_where_it_would_undo_deblurring():
    with pytest.raises(anisodiff.ParameterError, match="bring the blur back"):
        anisodiff.tv(scene()[0], blur=1, restore_contrast=True)
