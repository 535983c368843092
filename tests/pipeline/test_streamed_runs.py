"""Runs whose scan lies in temporary files: the same outputs, within the limit, and nothing left."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cli_support import COMMAND, QUICK, ball, contents, files, run, write_nifti
from dicom_factory import DOWN, NORMAL, ct, padded, write
from phase_support import acquired

import anisodiff
from anisodiff.core import scratch, streaming
from anisodiff.evaluation import phantoms
from anisodiff.segmentation import body, components, surface, tiles
from anisodiff.solver import memory

MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""
# The run signals itself at the third call of a method, since from outside it could end too soon.
SIGNALLED = """
import itertools, pkgutil, signal, sys
from anisodiff.cli import main
from anisodiff.core import scratch
number, owner, name = int(sys.argv.pop()), pkgutil.resolve_name(sys.argv.pop()), sys.argv.pop()
def signalling(*arguments, method=getattr(owner, name), calls=itertools.count(1)):
    if next(calls) == 3:
        print("in files" if scratch.is_in_use() else "in memory", flush=True)
        signal.raise_signal(number)
    return method(*arguments)
setattr(owner, name, signalling)
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


@pytest.fixture
def spill(monkeypatch):
    """Once called, the smallest scan lies in files. It returns the list of their sizes."""
    monkeypatch.setattr(tiles, "TILE", (12, 32, 32))
    for module in (components, surface):
        monkeypatch.setattr(module, "SLAB_VOXELS", 4000)

    def start():
        sizes, new_file = [], scratch._new_file
        monkeypatch.setattr(scratch, "_new_file", lambda size: sizes.append(size) or new_file(size))
        monkeypatch.setattr(scratch, "SMALL", 100)
        monkeypatch.setattr(streaming, "STRETCH", 6000)
        monkeypatch.setattr(body, "_AT_ONCE", 5000)
        monkeypatch.setattr(memory, "largest_in_memory", lambda _: 0)
        return sizes

    return start


def plain():
    write_nifti("inside.nii", (ball(1) > 90).astype(np.uint8))
    write_nifti("map.nii", np.abs(ball(2)) / 10)
    return write_nifti("a.nii.gz", np.abs(ball()))


def spoilt():
    data = ball()
    data[3, 4, 5], data[9, 9, 9] = np.nan, 1e30
    return write_nifti("a.nii", data)


def series():
    return write_nifti("a.nii", np.stack([ball(0), 0 * ball(), ball(1), ball(2)], axis=3))


def echoes_with_phase():
    scan = acquired((90, 50), (24, 22, 12))[2].astype(np.complex64)
    return write_nifti("a.nii", scan)


def angiogram():
    anisodiff.save(
        anisodiff.Volume(phantoms.make("vessels", shape=(40, 40, 30)).noisy, np.eye(4)), "a.nrrd"
    )
    return "a.nrrd"


def tilted_ct():
    radius = np.hypot(*(np.mgrid[:32, :32] - 15.5))[..., None].repeat(12, axis=2)
    values = np.select([radius < 6, radius < 12, radius < 15], [400, 40, -1000], -3024)
    values += (radius < 15) * np.random.default_rng(0).integers(-9, 9, radius.shape)
    return write(
        Path("ct"), padded(ct(values.astype(np.int16), direction=NORMAL + 0.3 * DOWN), -3024)
    )


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (plain, "--iso auto --mesh stl --residual --noise-map --save-every 2 --preview --viewer"),
        (plain, "--rician --mask inside.nii --noise map.nii --follow-noise --format mha"),
        (plain, "--slicewise --mask nonzero --iso tissue --mesh ply --dtype input"),
        (spoilt, "--iso 200 --largest 1 --mesh gii"),
        (series, "--joint --iso tissue --format nrrd"),
        (echoes_with_phase, "--mask nonzero --save-every 2"),
        (echoes_with_phase, "--joint --residual"),
        (angiogram, "--iso vessels --mesh obj"),
        (angiogram, "--iso vessels --centrelines --mesh vtp --preview"),
        (tilted_ct, "--resample --iso vessels --format mgz"),
    ],
)
def test_files_give_the_bytes_that_memory_gives(make, options, spill):
    def outputs():
        run("pm", source, *QUICK, "-o", f"out/b{ending}", *options.split())
        found = contents("out", "*")
        del found[Path("b_report.json")]
        shutil.rmtree("out")
        return found

    source = make()
    ending = "." + (options.partition("--format ")[2] or "nii.gz")
    expected, sizes = outputs(), spill()
    assert outputs() == expected
    assert len(sizes) >= 2


def test_slices_that_run_across_the_file_are_filtered_alike(spill):
    anisodiff.save(anisodiff.Volume(ball(), np.eye(4), slice_axis=0), "a.nii")
    arguments = ("pm", "a.nii", *QUICK, "--slicewise", "--mask", "nonzero", "-o")
    run(*arguments, "b.nii")
    spill()
    run(*arguments, "c.nii")
    assert Path("b.nii").read_bytes() == Path("c.nii").read_bytes()


def test_a_disk_without_room_for_input_and_result_is_refused_first(scan, spill, monkeypatch):
    sizes, usage = spill(), shutil.disk_usage(".")._replace(free=int(1.5 * ball().nbytes))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    error = run("pm", scan, *QUICK, "-o", "out/a.nii", code=1).stderr
    assert f"scan.nii.gz: cannot keep temporary files in {Path.cwd()}: they need" in error
    assert (sizes, files()) == ([], ["scan.nii.gz"])


def test_a_mesh_that_passes_the_limit_is_refused_and_leaves_nothing(scan):
    arguments = ("mask", scan, "--iso", 100, "-o", "m.nii", "--max-memory", "401M")
    assert "scan.nii.gz: the mesh needs 40" in run(*arguments, "--mesh", "obj", code=1).stderr
    assert files() == ["scan.nii.gz"]
    run(*arguments)


@pytest.mark.skipif(sys.platform != "linux", reason="others give pages back when they choose")
def test_a_scan_that_cannot_be_held_twice_stays_within_the_limit():
    write_nifti("a.nii", np.tile(ball(shape=(64, 64, 64)).astype(np.int16), (4, 4, 12)))
    options = ("-k", 20, "-n", 2, "--iso", "auto", "--max-memory", "480M", "-q")
    command = [sys.executable, "-c", MEASURE, *COMMAND, "pm", "a.nii", "-o", "b.nii", *options]
    peak = subprocess.run(list(map(str, command)), check=True, capture_output=True).stdout
    assert int(peak) < 480 * 2**20
    assert files() == ["a.nii", "b.nii", "b_mask.nii", "b_report.json"]
    for name in files():
        Path(name).unlink()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("number", "owner", "method"),
    [
        (signal.SIGINT, "anisodiff.solver.loop:Flow", "advance"),
        (signal.SIGTERM, "anisodiff.io.formats.shared.gzipping:ThreadPoolExecutor", "submit"),
    ],
    ids=["SIGINT while filtering", "SIGTERM while writing"],
)
def test_a_signal_leaves_no_temporary_or_half_written_file(number, owner, method, tmp_path):
    write_nifti("a.nii", np.tile(ball(shape=(32, 32, 32)).astype(np.int16), (1, 1, 130)))
    Path("b.nii.gz").write_bytes(b"older")
    options = ("-n", 1, "--backend", "numpy", "--max-memory", "480M", "--threads", 2, "-q")
    arguments = ("heat", "a.nii", "-o", "b.nii.gz", *options, method, owner, int(number))
    result = subprocess.run(
        [sys.executable, "-c", SIGNALLED, *map(str, arguments)],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
    )
    assert (result.returncode, result.stdout, result.stderr) == (-number, b"in files\n", b"")
    assert sorted(path.name for path in Path().iterdir()) == ["a.nii", "b.nii.gz"]
    assert Path("b.nii.gz").read_bytes() == b"older"
