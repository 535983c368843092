"""Compiled kernels are kept between processes, wherever they can be."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from anisodiff.backends.compiled import cache, compiler

SCRIPT = """
import logging, anisodiff
logging.basicConfig(level=logging.INFO)
print(anisodiff.heat([0, 0, 8, 0, 0], iterations=1, dt=0.25).tolist())
"""


def start(folder):
    return subprocess.Popen(
        [sys.executable, "-W", "error", "-c", SCRIPT],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def compiled(process):
    output, messages = process.communicate(timeout=300)
    assert output == "[0.0, 2.0, 4.0, 2.0, 0.0]\n", messages
    return "compiling" in messages


def test_first_runs_at_once_fill_the_cache_and_damage_heals(tmp_path):
    runs = [start(tmp_path) for _ in range(2)]
    assert sum(map(compiled, runs)) > 0
    assert not compiled(start(tmp_path))

    (kernel, *_) = sorted(tmp_path.rglob("*.kernel"))
    kernel.write_bytes(kernel.read_bytes()[:100])
    assert compiled(start(tmp_path))
    assert not compiled(start(tmp_path))


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """No home, and a cache that nobody can write to, root included: it lies under a file."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "absent")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"anisodiff-kernels-{os.getuid()}"


def test_with_no_home_the_cache_is_a_private_temporary_folder(homeless):
    assert cache.cache_folder.__wrapped__() == homeless
    assert homeless.stat().st_mode & 0o777 == 0o700
    assert not Path.home().exists()


def test_a_folder_that_others_can_write_to_is_not_used(homeless):
    homeless.mkdir()
    homeless.chmod(0o777)
    assert cache.cache_folder.__wrapped__() is None


def test_a_cache_that_cannot_be_written_is_still_read(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_roots", lambda: [tmp_path / "absent", tmp_path])
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    cache.store("recipe", b"code")
    monkeypatch.setattr(cache, "cache_folder", lambda: None)
    assert cache.fetch("recipe") == b"code"
    assert cache.fetch("another recipe") is None


@pytest.mark.parametrize("folder", [None, "file/gone"], ids=["none", "lost since"])
def test_a_kernel_runs_without_a_cache(folder, homeless, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: folder and homeless.parent / folder)
    out = np.zeros(1, np.int64)
    compiler.run(lambda out: out.__setitem__(0, len(str(folder))), out)
    assert out[0] == len(str(folder))
