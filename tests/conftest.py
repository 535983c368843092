import os

# Each worker has one core, on which the idle threads of numpy's BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import warnings
import zlib
from collections import defaultdict
from pathlib import Path

import pytest
from cli_support import write_nifti
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run every case of the slow tests")


def pytest_collection_modifyitems(config, items):
    """Of each slow test, keep a fixed draw of its cases."""
    if config.getoption("--all"):
        return
    cases, dropped = defaultdict(list), set()
    for item in items:
        if marker := item.get_closest_marker("slow"):
            cases[item.function, marker.kwargs["keep"]].append(item)
    for (_, keep), group in cases.items():
        dropped.update(sorted(group, key=lambda item: zlib.crc32(item.name.encode()))[keep:])
    config.hook.pytest_deselected(items=list(dropped))
    items[:] = [item for item in items if item not in dropped]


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


@pytest.fixture
def scan():
    return write_nifti("scan.nii.gz")
