"""The weights of `tensor`, and what it, `mcm` and `daa` must all do in every model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core_support import force_slabs, planned

import anisodiff
from anisodiff.backends import Grid, operators
from anisodiff.evaluation import metrics, phantoms
from anisodiff.methods.mcm import MODELS
from anisodiff.methods.tensor import WEIGHTS
from anisodiff.solver.loop import Flow
from anisodiff.stages import chain

VARIANTS = [
    *(("mcm", {"model": model}) for model in MODELS),
    *(("tensor", {"model": model}) for model in WEIGHTS),
    ("daa", {"refresh": 0}),
    ("daa", {"refresh": 2}),
]
every_variant = pytest.mark.parametrize(
    ("name", "options"), VARIANTS, ids=[f"{n}-{next(iter(o.values()))}" for n, o in VARIANTS]
)
SPACING = (1.0, 1.2, 1.5)


@pytest.fixture(scope="module")
def volume():
    return phantoms.make("vessels", shape=(24, 20, 12)).noisy


def filtered(name, *arguments, **options):
    return getattr(anisodiff, name)(*arguments, **({"iterations": 5, "noise": 20} | options))


def assert_same(a, b):
    """But for the odd voxel where rounding makes `daa` pick another of its three terms."""
    assert np.mean(np.abs(a - b) > 0.02) < 0.002


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize(
    ("options", "across", "along"),
    [
        ({"model": "dts"}, np.exp(-(1.5**2) / 2), 1),
        ({"model": "beltrami"}, 1 / 2.5, 1),
        ({"model": "trace"}, 1 / 2.5, 2.5**-0.5),
        ({"model": "trace", "along_power": 0.3, "across_power": 1.7}, 2.5**-1.7, 2.5**-0.3),
        ({"model": "pcc"}, np.exp(-1.5), 1),
    ],
)
def test_the_weights_across_and_along_an_oblique_slope(axes, options, across, along):
    """On a slope with λ₁ = 1.5·k², a faint parabola in either direction rises at its weight."""
    normal, tangent = {2: ((3, 4), (4, -3)), 3: ((1, 2, 2), (2, 1, -2))}[axes]
    position = np.moveaxis(np.indices((13,) * axes) - 6, 0, -1) / np.linalg.norm(normal)
    for way, weight in ((normal, across), (tangent, along)):
        image = position @ normal + 0.005 * (position @ way) ** 2
        result = anisodiff.tensor(
            image, k=1.5**-0.5, sigma=0, rho=0, iterations=1, dt=0.1, **options
        )
        assert result[(6,) * axes] == pytest.approx(0.1 * 0.01 * weight, rel=2e-3)


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"model": "dts"}, lambda a, b: (np.exp(-a * a / 2), 1)),
        ({"model": "beltrami"}, lambda a, b: (1 / (1 + a), 1 / (1 + b))),
        ({"model": "pcc", "corner_ratio": 1.5}, lambda a, b: (np.exp(-a), np.exp(-b / 1.5**2))),
    ],
)
def test_the_weights_where_both_eigenvalues_count(options, weights):
    """At the foot of (p·x² + q·y²)/2, the structure tensor is ρ²·diag(p², q²)."""
    y, x = np.mgrid[-12:13, -12:13]
    result = anisodiff.tensor(x**2 + y**2 / 2, k=4, sigma=0, rho=2, iterations=1, dt=0.1, **options)
    first, second = weights(1, 1 / 4)
    assert result[12, 12] == pytest.approx(0.1 * (2 * first + second), rel=0.02)


def test_trace_may_not_smooth_more_across_an_edge():
    with pytest.raises(anisodiff.ParameterError, match="--along-power"):
        anisodiff.tensor(np.eye(5), model="trace", along_power=2)


@every_variant
@pytest.mark.parametrize("slicewise", [False, True])
@pytest.mark.slow
def test_the_backends_agree(name, options, slicewise, volume):
    given = options | {"slicewise": slicewise} | ({} if name == "daa" else {"k": 15})
    a, b = (
        filtered(name, volume, SPACING, backend=each, **given) for each in ("compiled", "numpy")
    )
    assert np.abs(a - volume).mean() > 1
    assert_same(a, b)


@every_variant
@pytest.mark.slow
def test_the_result_follows_voxel_size_intensity_and_axis_order(name, options, volume):
    expected = filtered(name, volume, SPACING, **options)
    other = np.ascontiguousarray(3 * volume[::-1].transpose(1, 0, 2) + 50)
    result = filtered(name, other, (0.36, 0.3, 0.45), noise=60, **options)
    assert_same((result.transpose(1, 0, 2)[::-1] - 50) / 3, expected)


@every_variant
@pytest.mark.slow
def test_what_lies_outside_a_mask_has_no_effect(name, options, volume):
    mask = np.indices(volume.shape).sum(axis=0) < 32
    a, b = (filtered(name, np.where(mask, volume, far), mask=mask, **options) for far in (0, 900))
    np.testing.assert_array_equal(a[mask], b[mask])
    assert (b[~mask] == 900).all()


@every_variant
def test_slabs_give_the_same_as_the_whole(name, options, monkeypatch):
    data = np.random.default_rng(0).normal(0, 20, (12, 14, 70)).astype(np.float32, order="F")
    given = options | ({} if name == "daa" else {"k": 10})
    plan = planned(name, data, iterations=7, noise=20, **given)
    whole, _ = chain.filtered(*plan)
    assert force_slabs(plan, monkeypatch)[1].planes < 20
    np.testing.assert_array_equal(chain.filtered(*plan)[0], whole)


@every_variant
def test_no_step_makes_a_new_extreme(name, options, volume):
    """On the loop itself and at the largest stable step, since the filters clip their result."""
    problem, parameters, request = planned(name, volume, SPACING, iterations=1, **options)
    at_bound = replace(parameters, dt=parameters.method.stable_step(problem.spacing))
    flow = Flow(problem, at_bound, request)
    start = flow.voxels.copy()
    for _ in range(25):
        low, high = flow.voxels.min(), flow.voxels.max()
        flow.advance()
        assert low - 1e-6 <= flow.voxels.min() <= flow.voxels.max() <= high + 1e-6
    assert flow.voxels.std() < start.std()


@every_variant
def test_the_workspace_covers_the_fields_in_use(name, options, volume, monkeypatch):
    problem, parameters, _ = planned(name, volume, iterations=1, noise=20, **options)
    grid, fields, new = Grid(volume.shape, problem.spacing), [], Grid.new
    monkeypatch.setattr(Grid, "new", lambda self: fields.append(self) or new(self))
    parameters.scheme().stepper(operators("numpy", grid), None)
    assert len(fields) <= parameters.scheme().workspace <= len(fields) + 1


@every_variant
def test_with_no_options_a_real_brain_gets_cleaner(name, options, real_data):
    clean = brain(real_data)
    noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape).astype(np.float32)
    result = getattr(anisodiff, name)(noisy, **options)
    assert metrics.rmse(clean, result) < 6


@cache
def brain(folder):
    return anisodiff.load(folder / "nifti" / "brain_t1.nii.gz").data[40:100, 60:120, 80:96].copy()
