"""numba is imported beside the reading only where that helps, and it leaves no trace."""

import sys
import threading

import pytest
from cli_support import run, write_dicom

from anisodiff.backends.compiled import startup


@pytest.fixture
def warmed(monkeypatch):
    """The threads that warmed numba up. Each then fails, which must not matter."""
    threads = []

    def fail():
        threads.append(threading.current_thread())
        raise OSError

    monkeypatch.setattr(startup, "warm_up", fail)
    return threads


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize(("options", "code"), [("", 0), ("--mask absent.nii", 1)])
def test_the_loader_ends_with_the_run(scan, warmed, options, code):
    interval = sys.getswitchinterval()
    run("heat", scan, "-n", 1, "--threads", 2, *options.split(), code=code)
    assert [thread.is_alive() for thread in warmed] == [False]
    assert sys.getswitchinterval() == pytest.approx(interval)


def test_nothing_is_loaded_ahead_where_it_would_not_help(scan, warmed):
    for options in ("--threads 1", "--backend numpy", "-n 0"):
        run("heat", scan, "-n", 1, "--threads", 2, *options.split())
    run("heat", write_dicom("series"), "-n", 1, "--threads", 2)
    assert warmed == []
