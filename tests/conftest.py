import os

# Each worker has one core, on which the idle threads of numpy's BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import warnings
from pathlib import Path

import pytest
from cli_support import write_nifti
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real scans, which is not part of the project."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    for folder in (os.environ.get("ANISODIFF_TEST_DATA"), beside):
        if folder and Path(folder).is_dir():
            return Path(folder)
    pytest.skip("no real scans: set ANISODIFF_TEST_DATA to their folder")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(request, tmp_path, monkeypatch):
    if request.path.parent.name in ("cli", "batch", "pipeline"):
        monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _no_warning_leaks(request):
    with warnings.catch_warnings():
        is_strict = not request.node.get_closest_marker("filterwarnings")
        if is_strict and request.path.parent.name in (
            "tests",
            "tuning",
            "solver",
            "methods",
            "backends",
            "noise",
            "series",
        ):
            warnings.simplefilter("error")
            # The sharp edges of the test images are more than ced's set time leaves whole.
            warnings.filterwarnings("ignore", "the first choice removed anatomy")
        yield


@pytest.fixture(autouse=True)
def _kernels_check_their_indices(request, monkeypatch):
    if request.path.parent.name in ("backends", "methods", "solver"):
        monkeypatch.setattr("anisodiff.backends.compiled.compiler.CHECKS_BOUNDS", True)


@pytest.fixture
def scan():
    return write_nifti("scan.nii.gz")
