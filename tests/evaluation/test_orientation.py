import itertools

import numpy as np
from nibabel import orientations
from scipy.spatial.transform import Rotation

from anisodiff.evaluation.display.orientation import Orientation

SERIES = np.arange(120).reshape(3, 4, 5, 2)


def affines():
    """Each of the 48 orientations: straight, and oblique with a tilted gantry."""
    rng = np.random.default_rng(0)
    for order in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            askew = Rotation.from_rotvec(rng.uniform(-0.3, 0.3, 3)).as_matrix()
            for directions in (np.eye(3), askew @ [[1, 0, 0], [0, 1, 0.3], [0, 0, 1]]):
                affine = np.eye(4)
                affine[:3, :3] = directions[:, order] * signs * (0.5, 1, 6)
                yield affine


def test_a_scan_is_turned_as_nibabel_turns_it():
    for affine in affines():
        orientation, theirs = Orientation.of(affine), orientations.io_orientation(affine)
        assert np.array_equal(
            orientation.to_ras(SERIES), orientations.apply_orientation(SERIES, theirs)
        )
        assert np.array_equal(
            orientation.to_stored((3, 4, 5)), orientations.inv_ornt_aff(theirs, (3, 4, 5))
        )


def test_axes_half_way_between_two_of_the_patients_take_one_each():
    affine = np.array([[1, -1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    assert sorted(Orientation.of(affine).order) == [0, 1, 2]
