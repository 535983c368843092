"""Compiled kernels are kept between processes, wherever they can be."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from anisodiff.backends.compiled import cache, compiler

SCRIPT = """
import logging, anisodiff
logging.basicConfig(level=logging.INFO)
print(anisodiff.heat([0, 0, 8, 0, 0], iterations=1, dt=0.25).tolist())
"""


def start(folder, variable="ANISODIFF_CACHE_DIR"):
    others = {k: v for k, v in os.environ.items() if not k.endswith("_CACHE_DIR")}
    return subprocess.Popen(
        [sys.executable, "-W", "error", "-c", SCRIPT],
        env=others | {variable: str(folder)},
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
    assert not compiled(start(tmp_path, "NUMBA_CACHE_DIR"))

    (kernel, *_) = sorted(tmp_path.rglob("*.kernel"))
    kernel.write_bytes(kernel.read_bytes()[:100])
    assert compiled(start(tmp_path))
    assert not compiled(start(tmp_path, "NUMBA_CACHE_DIR"))


def test_threads_that_ask_at_once_compile_a_kernel_once():
    traces, together = [], threading.Barrier(16)

    def kernel(out):
        traces.append(out)
        time.sleep(0.05)  # lets every other thread arrive
        out[0] = 7

    def work(_):
        together.wait()
        compiler.run(kernel, out := np.zeros(1, np.int64))
        return out[0]

    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(work, range(16))) == [7] * 16
    assert len(traces) == 1


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """No home, and a cache that nobody can write to, root included: it lies under a file."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("ANISODIFF_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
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
    monkeypatch.setattr(cache, "_folders", lambda: [(tmp_path / x, False) for x in ("absent", "")])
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


@pytest.fixture(params=["home", "XDG_CACHE_HOME", "temporary"])
def kernel(request, homeless, monkeypatch):
    """A stored kernel, in a folder that the user did not name for it."""
    if request.param == "home":
        Path.home().mkdir()
    elif request.param == "XDG_CACHE_HOME":
        monkeypatch.setenv("XDG_CACHE_HOME", str(homeless.parent / "xdg"))
    monkeypatch.setattr(cache, "cache_folder", cache.cache_folder.__wrapped__)
    umask = os.umask(0)
    try:
        cache.store("recipe", b"code")
    finally:
        os.umask(umask)
    assert cache.fetch("recipe") == b"code"
    (path,) = cache.cache_folder().iterdir()
    return path


STRANGER = 54321  # the number of no user and no group
needs_root = pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file away")


@pytest.mark.parametrize("part", ["file", "folder"])
@pytest.mark.parametrize(
    ("owner", "group", "mode"),
    [
        (-1, -1, 0o757),
        pytest.param(STRANGER, -1, 0o755, marks=needs_root),
        pytest.param(-1, STRANGER, 0o775, marks=needs_root),
    ],
    ids=["anyone can write", "another owns", "a group can write"],
)
def test_no_code_is_loaded_that_another_user_could_have_changed(kernel, part, owner, group, mode):
    path = kernel if part == "file" else kernel.parent
    os.chown(path, owner, group)
    path.chmod(mode)
    assert cache.fetch("recipe") is None
    assert (cache.cache_folder() == kernel.parent) == (part == "file")
    cache.store("recipe", b"anew")
    assert cache.fetch("recipe") == (cache.cache_folder() and b"anew")


@needs_root
def test_a_link_that_another_user_made_is_not_followed(kernel):
    folder = kernel.parent
    folder.symlink_to(folder.rename(folder.with_name("elsewhere")))
    assert cache.fetch("recipe") == b"code"
    os.lchown(folder, STRANGER, -1)
    assert cache.fetch("recipe") is None


@needs_root
@pytest.mark.parametrize("kernel", ["home", "XDG_CACHE_HOME"], indirect=True)
def test_any_user_loads_from_a_folder_of_roots(kernel, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: STRANGER)
    assert cache.fetch("recipe") == b"code"


@needs_root
def test_the_users_own_group_may_write(kernel):
    for path in (kernel, kernel.parent):
        path.chmod(0o775)
    assert cache.fetch("recipe") == b"code"


@pytest.mark.parametrize("variable", ["ANISODIFF_CACHE_DIR", "NUMBA_CACHE_DIR"])
@pytest.mark.parametrize("kernel", ["home"], indirect=True)
def test_a_folder_that_the_user_names_may_be_shared(kernel, variable, monkeypatch):
    for path in (kernel, kernel.parent):
        path.chmod(0o777)
    assert cache.fetch("recipe") is None
    monkeypatch.setenv(variable, str(kernel.parent.parent))
    assert cache.fetch("recipe") == b"code"
