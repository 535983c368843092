import pytest

from anisodiff.batch import summary
from anisodiff.core.options import options_of
from anisodiff.methods import METHODS


@pytest.mark.parametrize("name", summary._EARLY)
def test_the_early_columns_are_options_of_their_filter(name):
    early = f"{summary._SHARED} {summary._EARLY[name]}".split()
    assert early == [option for option in options_of(METHODS[name]) if option in early]
