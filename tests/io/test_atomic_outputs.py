import errno
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import pytest
from cli_support import write_nifti
from dicom_factory import series, write

from anisodiff import io
from anisodiff.core.errors import ScanError
from anisodiff.io import temporaries
from anisodiff.io.atomic import Outputs, check_targets
from anisodiff.io.temporaries import sweep, temporary_name


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def write_three(folder, error=None):
    with Outputs() as outputs:
        outputs.stage(folder / "old.txt").write_bytes(b"new")
        (outputs.stage(folder / "a" / "series", is_folder=True) / "1.dcm").write_bytes(b"new")
        outputs.stage(folder / "main.nii.gz").write_bytes(b"new")
        if error:
            raise error


def test_outputs_appear_together(tmp_path):
    (tmp_path / "old.txt").write_bytes(b"old")
    write_three(tmp_path)
    files = {name: content for name, content in contents(tmp_path).items() if content}
    assert files == dict.fromkeys(("old.txt", "a/series/1.dcm", "main.nii.gz"), b"new")


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit, ValueError])
def test_an_exception_leaves_everything_as_it_was(tmp_path, error):
    (tmp_path / "old.txt").write_bytes(b"old")
    with pytest.raises(error):
        write_three(tmp_path, error)
    assert contents(tmp_path) == {"old.txt": b"old"}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_failed_last_rename_restores_older_outputs(tmp_path, monkeypatch, has_links):
    def fail(*_, **__):
        raise OSError(errno.EIO, "Input/output error")

    def replace(path, target):
        return (fail if target.name == "main.nii.gz" else os.replace)(path, target)

    (tmp_path / "old.txt").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(os, "link", os.link if has_links else fail)
    with pytest.raises(ScanError, match=r"main\.nii\.gz: Input/output error"):
        write_three(tmp_path)
    assert contents(tmp_path) == {"old.txt": b"old"}


@pytest.mark.parametrize(
    ("name", "format"), [("out.nii", "nifti"), ("out.nii.gz", "nifti"), ("out", "dicom")]
)
def test_a_full_disk_keeps_the_older_output(tmp_path, name, format):
    resource = pytest.importorskip("resource")
    volume = io.load(write(tmp_path / "in", series()))
    io.save(volume, tmp_path / name, format=format)
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(ScanError, match=f"Cannot write .*{name}: File too large"):
            io.save(volume.with_data(volume.data + 1), tmp_path / name, format=format)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("in/scan.nii", "is an input"),
        ("soft.nii", "is an input"),
        ("hard.nii", "is an input"),
        ("linked/scan.nii", "is an input"),
        ("new/../in/scan.nii", "is an input"),
        ("in", "is a folder"),
        ("hard.nii/out.nii", "Not a directory"),
        ("new/" + "x" * 300, "too long"),
    ],
)
def test_bad_targets_are_found_early(tmp_path, target, cause):
    scan = tmp_path / "in" / "scan.nii"
    scan.parent.mkdir()
    scan.write_bytes(b"scan")
    (tmp_path / "soft.nii").symlink_to(scan)
    (tmp_path / "hard.nii").hardlink_to(scan)
    (tmp_path / "linked").symlink_to(scan.parent)
    before = contents(tmp_path)
    with pytest.raises(ScanError, match=cause):
        check_targets([tmp_path / "fine" / "a.nii", tmp_path / target], [scan])
    with pytest.raises(ScanError, match="holds the input"):
        check_targets([], [scan], folders=[tmp_path / "linked"])
    assert contents(tmp_path) == before


def test_another_hosts_files_go_with_a_shared_target_or_after_a_day(tmp_path, monkeypatch):
    for host, names in {"0000000a": ("a.nii", "a_mask.nii"), "0000000b": ("b.nii",)}.items():
        with monkeypatch.context() as elsewhere:
            elsewhere.setattr(temporaries, "_host", lambda host=host: host)
            for name in names:
                temporary_name(tmp_path / name).write_text(name)
    (tmp_path / ".anisodiff-notes").write_text("the user's")
    sweep([tmp_path / "c.nii"])
    assert len(contents(tmp_path)) == 4
    sweep([tmp_path / "a.nii"])
    assert sorted(contents(tmp_path).values()) == [b"b.nii", b"the user's"]
    tomorrow = time.time() + 25 * 3600
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    sweep([tmp_path / "c.nii"])
    assert list(contents(tmp_path).values()) == [b"the user's"]


def test_a_scan_that_a_killed_run_unzipped_is_cleared_by_the_next(tmp_path, monkeypatch):
    (room := tmp_path / "tmp").mkdir()
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write_nifti(tmp_path / "a.nii"), "a.nii")
    code = (
        "import os; from anisodiff import io; from anisodiff.io import unzipping;"
        "unzipping.load = lambda _: os._exit(0); io.load_found(io.find_scans('a.zip')[0])"
    )
    environment = os.environ | {"TMPDIR": str(room)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    assert list(room.rglob("a.nii"))
    monkeypatch.setattr(tempfile, "tempdir", str(room))
    io.load_found(io.find_scans(tmp_path / "a.zip")[0])
    assert contents(room) == {}


def test_what_a_killed_run_left_is_swept_but_not_a_live_run(tmp_path):
    code = (
        "import os; from anisodiff.io.atomic import Outputs;"
        "[Outputs().stage(name).write_text('half') for name in ('a.nii', 'b.nii')]; os._exit(0)"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as killed:
        os.waitid(os.P_PID, killed.pid, os.WEXITED | os.WNOWAIT)  # ended, but still listed
        live = Outputs().stage(tmp_path / "a.nii")
        live.write_text("live")
        sweep([tmp_path / "a.nii"])
    assert sorted(contents(tmp_path).values()) == [b"live"]
    assert live.name.startswith(".")
    assert live.suffix == ".nii"
