"""`--box` and `--exclude-point`."""

import nibabel
import numpy as np
import pytest
from drawn_vessels import scanned, tubes
from scipy.spatial.transform import Rotation

import anisodiff

SHAPE = (56, 44, 44)
TRUNK, IN_TRUNK = ((16, 22, -5), (16, 22, 50), 4), (16, 22, 8)
# What touches the trunk, and a point in it.
OTHERS = {
    "a vein alongside": ([((23.5, 22, -5), (23.5, 22, 50), 4)], (24, 22, 30)),
    "a vein across": ([((22.5, -5, 22), (22.5, 50, 22), 3)], (22, 6, 22)),
    "a lump": ([((28.5, 22, 22), (28.5, 22, 23), 9)], (33, 22, 22)),
    "a branch and its twig": (
        [((16, 22, 22), (50, 22, 26), 2), ((40, 22, 25), (44, 40, 30), 1.1)],
        (30, 22, 24),
    ),
    "a vessel apart": ([((40, 22, -5), (44, 22, 50), 3)], (42, 22, 22)),
}


@pytest.mark.parametrize("seed", [None, IN_TRUNK])
@pytest.mark.parametrize("name", OTHERS)
def test_the_structure_at_a_point_goes_and_the_trunk_stays(name, seed):
    trunk, other = tubes([TRUNK], SHAPE), tubes(OTHERS[name][0], SHAPE)
    scan = scanned(60 + 200 * tubes([TRUNK, *OTHERS[name][0]], SHAPE), 5)
    mask = anisodiff.segment(scan, 160, exclude_point=OTHERS[name][1], seed_point=seed)
    assert mask[trunk > 0.8].mean() > 0.97
    assert mask[(other > 0.5) & (trunk < 0.05)].mean() < 0.03


def test_with_no_neck_between_them_each_point_takes_its_own_half():
    scan = scanned(60 + 200 * tubes([TRUNK], SHAPE), 5)
    mask = anisodiff.segment(scan, "vessels", seed_point=IN_TRUNK, exclude_point=(16, 22, 36))
    assert mask[16, 22, :16].all()
    assert not mask[:, :, 26:].any()


def test_a_point_that_is_both_kept_and_dropped_is_refused():
    scan = scanned(60 + 200 * tubes([TRUNK], SHAPE), 5)
    with pytest.raises(anisodiff.ScanError, match="further apart"):
        anisodiff.segment(scan, "vessels", seed_point=IN_TRUNK, exclude_point=IN_TRUNK)


@pytest.mark.parametrize("iso", ["vessels", 160])
def test_a_box_is_along_the_patients_axes_and_moves_no_wall(iso):
    affine = np.eye(4)
    affine[:3] = np.c_[Rotation.from_euler("xz", (25, 40), degrees=True).as_matrix(), (9, -70, 4)]
    scan = anisodiff.Volume(scanned(60 + 200 * tubes([TRUNK], SHAPE), 5), affine)
    middle = nibabel.affines.apply_affine(affine, (16, 22, 22))
    places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(SHAPE), 0, -1))
    expected = anisodiff.segment(scan, iso) & (np.abs(places - middle) <= (30, 30, 7.2)).all(-1)
    corners = [middle + np.array([30, -30, 7.2]), middle + np.array([-30, 30, -7.2])]
    assert 0 < expected.sum() < 0.5 * anisodiff.segment(scan, iso).sum()
    for box in (corners, np.ravel(corners), ", ".join(map(str, np.ravel(corners)))):
        assert np.array_equal(anisodiff.segment(scan, iso, box=box), expected)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"box": (0, 0, 60, 9, 9, 70)}, anisodiff.ScanError, "--box 0,0,60,9,9,70 is outside the"),
        ({"box": (-9, -9, 0, -30, -30, 9)}, anisodiff.ScanError, "LPS"),
        ({"box": (0, 0, 0, 9, 9)}, anisodiff.ParameterError, "two opposite corners"),
        ({"box": (0, 0, 5, 9, 9, 5)}, anisodiff.ParameterError, "differ along each axis"),
        ({"box": (0, 0, 20, 40, 40, 40), "seed_point": IN_TRUNK}, anisodiff.ScanError, "the --box"),
        ({"exclude_point": (0, 0, 99)}, anisodiff.ScanError, "--exclude-point 0,0,99 is outside"),
        ({"exclude_point": (40, 9, 9)}, anisodiff.ScanError, "3 mm from any vessel"),
        ({"sensitivity": 0}, anisodiff.ParameterError, "--sensitivity must be"),
        ({"iso": "auto", "dark": True}, anisodiff.ParameterError, "--dark needs --iso vessels"),
        ({"threads": 0}, anisodiff.ParameterError, "--threads must be"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, error, words):
    scan = scanned(60 + 200 * tubes([TRUNK], SHAPE), 5)
    with pytest.raises(error, match=words):
        anisodiff.segment(scan, **{"iso": "vessels"} | options)


def test_a_box_that_holds_no_vessel_is_named_in_the_warning():
    scan = scanned(60 + 200 * tubes([TRUNK], SHAPE), 5)
    with pytest.warns(anisodiff.AnisodiffWarning, match="empty.*--box"):
        assert not anisodiff.segment(scan, "vessels", box=(40, 0, 0, 50, 9, 9)).any()
