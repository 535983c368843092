"""What holds for every filter: symmetry, stability, and the loop's ways to split the work."""

import numpy as np
import pytest
from core_support import (
    SPACING,
    assert_close,
    blobs,
    every_filter,
    every_variant,
    given,
    phantom,
    planned,
    stepped,
)

import anisodiff
from anisodiff.solver.loop import Flow
from anisodiff.stages.chain import filtered

SHAPE = (11, 13, 12)


def turned(array):
    """A copy, since a view would be turned back into the order of its memory."""
    return np.ascontiguousarray(array[::-1, :, ::-1].transpose(2, 0, 1))


@every_filter
@pytest.mark.slow
def test_with_no_options_a_turned_scan_gives_the_turned_result(name):
    image = phantom("head").noisy
    expected = turned(anisodiff.denoise(image, name, SPACING).data)
    found = anisodiff.denoise(turned(image), name, np.roll(SPACING, 1)).data
    assert_close(found, expected, 1e-3 * np.ptp(image))
    assert image.min() <= expected.min() < expected.max() <= image.max()


@every_filter
@pytest.mark.parametrize("spacing", [(1, 1, 1), (0.4, 0.4, 5)])
@pytest.mark.slow
def test_two_thousand_steps_do_not_blow_up(name, spacing):
    """On the loop itself, since the filters clip their result."""
    plan = planned(name, blobs(SHAPE), spacing, **given(name))
    flow = Flow(*plan)
    flow.advance_to(2000)
    result = flow.voxels / plan[0].scale
    assert blobs(SHAPE).min() - 0.01 <= result.min() <= result.max() <= blobs(SHAPE).max() + 0.01
    if name != "shock":
        assert result.mean() == pytest.approx(blobs(SHAPE).mean(), rel=1e-4)


@pytest.mark.parametrize("name", ["eed", "krissian", "ced"])
def test_a_tensor_step_at_its_bound_never_adds_variance(name):
    plan = planned(name, blobs(SHAPE), **given(name, dt=0.5))
    flow = Flow(*plan)
    for _ in range(50):
        before = flow.voxels.var(dtype=float)
        flow.advance()
        assert flow.voxels.var(dtype=float) <= before * (1 + 1e-6)


@every_variant
def test_snapshots_equal_shorter_runs(name, options):
    plan, work = planned(name, blobs(SHAPE), **given(name, iterations=7, **options)), []
    snapshots = filtered(*plan, work.append, 3)[1]
    assert list(snapshots) == [3, 6]
    assert sum(work) == 7
    for step, snapshot in snapshots.items():
        assert_close(snapshot, stepped(name, blobs(SHAPE), iterations=step, **options), 0)


@every_variant
def test_slicewise_equals_a_call_for_each_slice(name, options):
    image = blobs((14, 17, 3))
    slices = [stepped(name, image[..., z], SPACING[:2], **options) for z in range(3)]
    assert_close(stepped(name, image, SPACING, slicewise=True, **options), np.dstack(slices), 0.01)


@every_variant
def test_four_axes_equal_a_call_for_each_volume(name, options):
    series = blobs((*SHAPE, 3)) * np.float32([1, 0.3, 4])
    volumes = [stepped(name, series[..., t], SPACING, **options) for t in range(3)]
    assert_close(stepped(name, series, SPACING, **options), np.stack(volumes, -1), 0.01)


@every_filter
def test_no_steps_give_a_copy(name):
    result = getattr(anisodiff, name)(blobs(SHAPE), iterations=0)
    assert_close(result, blobs(SHAPE), 0)
    assert not np.shares_memory(result, blobs(SHAPE))
