import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from anisodiff.segmentation import components


@given(
    st.tuples(*[st.integers(1, 14)] * 3),
    st.sampled_from([0, 0.05, 0.1, 0.2, 0.6, 1]),
    st.sampled_from([1, 300, 10_000]),
    st.booleans(),
    st.sampled_from([0, 0.5]),
)
def test_the_components_are_scipys_in_slabs_of_any_size(shape, share, slab, faces_only, sparse):
    mask = np.random.default_rng(slab).random(shape) < share
    labels, count = ndimage.label(mask, None if faces_only else np.ones((3, 3, 3)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(components, "SLAB_VOXELS", slab)
        patch.setattr(components, "_SPARSE", sparse)
        found = components.ConnectedComponents(mask, faces_only=faces_only)
    assert found.count == count
    assert (found.at(np.nonzero(mask)) + 1).tolist() == labels[mask].tolist()


def test_a_path_that_winds_through_many_slabs_is_one_component(monkeypatch):
    monkeypatch.setattr(components, "SLAB_VOXELS", 1)
    mask = np.zeros((20, 1, 41), bool)
    mask[:, 0, ::2] = mask[0, 0, 1::4] = mask[-1, 0, 3::4] = True
    assert components.ConnectedComponents(mask).sizes().tolist() == [mask.sum()]
