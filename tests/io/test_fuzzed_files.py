"""A short, seeded run of tools/fuzz.py."""

from itertools import islice

import pytest

from tools import fuzz


@pytest.mark.parametrize("kind", fuzz.KINDS)
@pytest.mark.slow
def test_a_damaged_file_is_refused_or_read_faithfully(tmp_path, kind):
    rounds = {"reports": 15, "sidecars": 40}.get(kind, 120)
    outcomes = {trial() for _, trial in islice(fuzz.trials(kind, tmp_path, 0), rounds)}
    assert outcomes == {True, False}
