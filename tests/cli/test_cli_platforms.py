"""What differs on other systems and on Python 3.14, as far as Linux can show it."""

import ctypes
import errno
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pydicom
import pytest
from cli_support import COMMAND, QUICK, ROOT, files, run, summary, voxels, write_dicom, write_nifti
from packaging.requirements import Requirement

from anisodiff.backends.compiled import cache
from anisodiff.core import scratch
from anisodiff.core.errors import ScanError

WITHOUT_POSIX = """
import multiprocessing.resource_tracker, os, signal, sys, psutil
# The standard library and psutil have their own code for Windows.
multiprocessing.resource_tracker._HAVE_SIGMASK = False
for name in "fork getuid geteuid killpg posix_fallocate sched_getaffinity setsid".split():
    delattr(os, name)
for name in "SIGHUP SIGKILL SIGALRM SIGPIPE alarm pthread_kill pthread_sigmask setitimer".split():
    delattr(signal, name)
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
"""


def piped(encoding, *arguments, **variables):
    environment = os.environ | {"PYTHONIOENCODING": encoding} | variables
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, env=environment)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_the_help_spells_out_what_a_pipe_cannot_encode(encoding):
    done = piped(encoding, "eed", "--help")
    assert done.returncode == 0
    assert "∇" in run("eed", "--help").stdout
    assert b"grad " in done.stdout
    assert b"\\u" not in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="Windows itself shows this")
def test_a_batch_needs_no_call_that_only_posix_has():
    write_nifti("study/σ 頭.nii.gz")
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(WITHOUT_POSIX)
    path = os.pathsep.join(map(str, (Path("site").absolute(), ROOT)))
    arguments = ("batch", "pm", "study", "-o", "out", *QUICK, "--iso", 200, "--format", "mha")
    assert b"study/sigma \\u982d.nii.gz" in piped("cp1252", *arguments, "--dry-run").stdout
    done = piped("cp1252", *arguments, PYTHONPATH=path)
    assert b"sitecustomize" not in done.stderr
    assert [row["status"] for row in summary("out")] == ["done"], done.stderr


def test_without_highdicom_only_a_dicom_mask_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "highdicom", None)
    arguments = ("pm", write_dicom("tof"), "-o", "out/tof", "--format", "dicom", *QUICK)
    assert "anisodiff[seg]" in run(*arguments, "--iso", 200, code=1).stderr
    assert not Path("out").exists()
    run(*arguments)
    assert "tof_report.json" in files("out")


def forbid_new_code():
    """What systemd's MemoryDenyWriteExecute does. It needs Linux 6.3."""
    set_mdwe, refuse_exec_gain = 65, 1
    if ctypes.CDLL(None).prctl(set_mdwe, refuse_exec_gain, 0, 0, 0):
        os._exit(77)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prctl")
def test_where_no_memory_may_become_code_numpy_filters_and_says_so(scan):
    def hardened(*arguments):
        return subprocess.run(
            [*COMMAND, *arguments], capture_output=True, text=True, preexec_fn=forbid_new_code
        )

    done = hardened("eed", str(scan), "-o", "a.nii", "--json")
    if done.returncode == 77:
        pytest.skip("this Linux cannot forbid it")
    assert "does not let memory become code" in done.stderr
    assert json.loads(done.stdout)["backend"] == "numpy"
    run("eed", scan, "-o", "b.nii", "--backend", "numpy")
    np.testing.assert_array_equal(voxels("a.nii"), voxels("b.nii"))
    assert hardened("eed", str(scan), "-o", "c.nii", "-n", "0").returncode == 0
    done = hardened("compile", "heat")
    assert (done.returncode, "no kernel can run" in done.stderr) == (1, True)


@pytest.mark.parametrize("name", ["dl", "DLFCN"])
def test_a_folder_with_the_name_of_a_module_that_gdcm_seeks_does_no_harm(name):
    pytest.importorskip("jpeg_ls")
    for path in write_dicom("tof").iterdir():  # so that the decoder's process is started too
        image = pydicom.dcmread(path)
        image.compress(pydicom.uid.JPEGLSLossless, generate_instance_uid=False)
        image.save_as(path)
    Path(name).mkdir()
    path = os.pathsep.join(map(str, (Path.cwd(), ROOT)))
    done = piped("utf-8", "pm", "tof", "-k", 20, "-n", 1, "-o", "a.mgz", PYTHONPATH=path)
    assert done.returncode == 0, done.stderr
    code = f"import {name} as m, anisodiff; anisodiff.load('tof'); assert __import__('{name}') is m"
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"PYTHONPATH": path})


def test_on_windows_a_folder_that_cannot_be_written_is_tried_once(tmp_path, monkeypatch):
    tried = []

    def refuse(path, flags, mode):
        tried.append(flags & os.O_TEMPORARY)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "O_TEMPORARY", getattr(os, "O_TEMPORARY", os.O_APPEND), raising=False)
    monkeypatch.setattr(cache, "_folders", lambda: [(tmp_path, True)])
    with scratch.beside(tmp_path / "a.nii", 0):
        assert scratch.on_disk((9,), np.float32).tolist() == [0] * 9
        monkeypatch.setattr(os, "open", refuse)
        with pytest.raises(ScanError, match="Access is denied"):
            scratch.on_disk((9,), np.float32)
    assert cache.cache_folder.__wrapped__() is None
    assert tried == [os.O_TEMPORARY] * 2


@pytest.mark.parametrize(
    ("system", "processor", "newest"),
    [("darwin", "x86_64", "0.45.1"), ("darwin", "arm64", "0.50.0"), ("linux", "x86_64", "0.50.0")],
)
def test_an_intel_mac_gets_the_last_llvmlite_with_a_wheel_for_it(system, processor, newest):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    machine, allowed = {"sys_platform": system, "platform_machine": processor}, {"0.45.1", "0.50.0"}
    for needed in map(Requirement, project["dependencies"]):
        if needed.name == "llvmlite" and (not needed.marker or needed.marker.evaluate(machine)):
            allowed = set(needed.specifier.filter(allowed))
    assert max(allowed) == newest
