import numpy as np
import pytest
from drawn_vessels import chest

import anisodiff

SCAN, PARTS = chest()
AORTA, OTHER = (36, 43, 10), (16, 40, 10)


@pytest.mark.parametrize("iso", ["vessels", 250])
def test_a_seed_keeps_its_branches_and_does_not_cross_a_bridge_to_bone(iso):
    mask = anisodiff.segment(SCAN, iso, seed_point=AORTA)
    assert mask[PARTS["aorta"]].mean() > 0.95
    assert mask[PARTS["branch"]].mean() > 0.9
    assert not mask[PARTS["vertebra"] | PARTS["other"]].any()


def test_each_seed_keeps_its_vessel_even_from_just_outside_it():
    mask = anisodiff.segment(SCAN, "vessels", seed_point=[AORTA, (12, 40, 10)])
    assert mask[AORTA]
    assert mask[OTHER]


def test_the_points_of_a_volume_are_in_patient_space():
    affine = np.array([[0, -1, 0, 30], [1, 0, 0, -20], [0, 0, 1, 100], [0, 0, 0, 1]])
    point = (affine @ [*OTHER, 1])[:3]
    mask = anisodiff.segment(anisodiff.Volume(SCAN, affine), "vessels", seed_point=point)
    assert mask[OTHER]
    assert not mask[AORTA]


def test_in_a_series_the_contrast_may_arrive_late():
    series = np.stack([np.minimum(SCAN, 60), SCAN], -1)
    mask = anisodiff.segment(series, "vessels", seed_point=AORTA)
    assert mask[..., 1][AORTA]
    assert not mask[..., 0].any()


@pytest.mark.parametrize(
    ("point", "error", "words"),
    [
        ((36, 43, 31), anisodiff.ScanError, "outside the scan, which spans R -0.5 to 71.5"),
        ((-36, -43, 10), anisodiff.ScanError, "LPS"),
        ((55, 30, 10), anisodiff.ScanError, "more than 3 mm from any vessel"),
        ((1, 2), anisodiff.ParameterError, "three numbers"),
        ((1, 2, np.nan), anisodiff.ParameterError, "three numbers"),
    ],
)
def test_a_bad_point_is_refused(point, error, words):
    with pytest.raises(error, match=words):
        anisodiff.segment(SCAN, "vessels", seed_point=point)


def test_where_in_a_vessel_the_seed_lies_does_not_matter():
    seeds = (AORTA, (42, 45, 25), (52, 48, 19))
    first, *others = (anisodiff.segment(SCAN, "vessels", seed_point=seed) for seed in seeds)
    assert all(np.array_equal(first, other) for other in others)
