"""Compiled kernels are kept between processes, wherever they can be."""

import ast
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from anisodiff.backends.compiled import cache, compiler

SCRIPT = """
import logging, sys, anisodiff
logging.basicConfig(level=logging.INFO)
print(anisodiff.heat([0, 0, 8, 0, 0], iterations=1, dt=0.25).tolist())
if "numba.np.linalg" in sys.modules:
    logging.info("the compiler was set up")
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
    assert "compiling" in messages or "was set up" not in messages
    return "compiling" in messages


def test_first_runs_at_once_fill_the_cache_and_damage_heals(tmp_path):
    runs = [start(tmp_path) for _ in range(2)]
    assert sum(map(compiled, runs)) > 0
    assert not compiled(start(tmp_path))

    (index, _), (_, code) = (sorted(tmp_path.rglob(kind)) for kind in ("*.nbi", "*.nbc"))
    index.write_bytes(b"\x80\x63 not a pickle of any known protocol")
    code.write_bytes(code.read_bytes()[:100])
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
    assert cache.cache_folder.__wrapped__().parent == homeless
    assert homeless.stat().st_mode & 0o777 == 0o700
    assert not Path.home().exists()


def test_a_folder_that_others_can_write_to_is_not_used(homeless):
    homeless.mkdir()
    homeless.chmod(0o777)
    assert cache.cache_folder.__wrapped__() is None


def _halved(x):
    return 0.5 * x


@pytest.mark.parametrize("folder", [None, "file/gone"], ids=["none", "lost since"])
def test_a_kernel_runs_without_a_cache(folder, homeless, monkeypatch):
    monkeypatch.setattr(compiler, "cache_folder", lambda: folder and homeless.parent / folder)
    assert compiler.kernel(_halved, folder)(3.0) == 1.5


def inlined_files():
    """Every file that calls an operator or holds a kernel, and all that those import.

    The core holds types and errors, which a kernel cannot use.
    """
    found, waiting = set(), list(cache.PACKAGE.rglob("*.py"))
    waiting = [p for p in waiting if "pointwise import" in p.read_text() or "compiled" in p.parts]
    while waiting:
        if (path := waiting.pop()) in found or "core" in path.relative_to(cache.PACKAGE).parts:
            continue
        found.add(path)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("anisodiff"):
                module = cache.PACKAGE.joinpath(*node.module.split(".")[1:])
                files = [module.with_suffix(".py"), *(module / f"{n.name}.py" for n in node.names)]
                waiting += filter(Path.exists, files)
    return sorted(path.relative_to(cache.PACKAGE) for path in found)


def test_the_fingerprint_covers_every_file_that_a_kernel_can_inline(tmp_path, monkeypatch):
    files = inlined_files()
    assert {"algebra.py", "eed.py", "stencils.py"} <= {path.name for path in files}
    copy = shutil.copytree(cache.PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(cache, "PACKAGE", copy)
    for path in files:
        before = cache._fingerprint.__wrapped__()
        (copy / path).write_bytes((copy / path).read_bytes() + b"#")
        assert cache._fingerprint.__wrapped__() != before, path
