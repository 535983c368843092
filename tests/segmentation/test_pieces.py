import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from anisodiff.segmentation import pieces


@given(
    st.tuples(*[st.integers(1, 14)] * 3),
    st.sampled_from([0, 0.05, 0.1, 0.2, 0.6, 1]),
    st.sampled_from([1, 300, 10_000]),
)
def test_the_pieces_are_scipys_in_slabs_of_any_size(shape, share, slab):
    mask = np.random.default_rng(slab).random(shape) < share
    labels, count = ndimage.label(mask, np.ones((3, 3, 3)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "SLAB_VOXELS", slab)
        found = pieces.Pieces(mask)
    assert found.count == count
    assert [found.at(tuple(voxel)) + 1 for voxel in np.argwhere(mask)] == labels[mask].tolist()


def test_a_long_chain_in_any_order_is_one_group():
    chain = np.random.default_rng(0).permutation(5000)
    count, groups = pieces._merged(np.array([chain[:-1], chain[1:]]), 5001)
    assert (count, groups.tolist()) == (2, [0] * 5000 + [1])
