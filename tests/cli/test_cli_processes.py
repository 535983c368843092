"""What takes a real process: signals, a terminal, and make."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from cli_support import (
    COMMAND,
    QUICK,
    ROOT,
    ball,
    contents,
    files,
    run,
    voxels,
    write_dicom,
    write_nifti,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")

WITH_COMMAND = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
OPTIONS = " ".join(map(str, QUICK))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_writing_leaves_the_older_outputs(scan, number):
    arguments = ["pm", scan, "-o", "out/a.nii.gz", *QUICK, "--iso", "auto"]
    run(*arguments, "-k", 5)
    before = contents("out", "*")
    # The run signals itself, since from outside it could end before the signal came.
    script = f"""if True:
        import pathlib, signal
        from anisodiff.cli import main
        from anisodiff.pipeline.targets import Targets
        def write_and_signal(*arguments, write=Targets.write_volume):
            write(*arguments)
            if len(list(pathlib.Path("out").glob(".anisodiff-*"))) > 3:
                signal.raise_signal({int(number)})
        Targets.write_volume = write_and_signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        main()
    """
    arguments += ["-n", 10, "--save-every", 1, "--mesh", "stl"]
    result = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True
    )
    assert (result.returncode, result.stderr) == (-number, b"")
    assert contents("out", "*") == before


def test_a_signal_that_a_destructor_swallows_still_ends_the_run():
    script = """if True:
        import signal, time
        from anisodiff.pipeline.interrupts import ending_cleanly
        class Swallows:
            def __del__(self):
                signal.raise_signal(signal.SIGTERM)
        with ending_cleanly():
            Swallows()
            time.sleep(60)
            print("went on", flush=True)
    """
    result = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (result.returncode, result.stdout, result.stderr) == (-signal.SIGTERM, b"", b"")


@pytest.mark.parametrize(("command", "bar"), [("pm", "/4 steps"), ("batch pm -o out", "/1 scans")])
def test_a_terminal_gets_a_progress_bar(scan, command, bar):
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    process = subprocess.Popen([*COMMAND, *command.split(), scan, *OPTIONS.split()], stderr=theirs)
    os.close(theirs)
    shown = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while piece := terminal.read(1024):
            shown += piece
    assert process.wait() == 0
    assert bar in shown.decode()


def make(*options):
    """The outputs of the commands that make ran."""
    command = [
        "make",
        "-f",
        ROOT / "examples/Makefile",
        "-j",
        "3",
        f"FILTER=pm {OPTIONS}",
        *options,
    ]
    environment = WITH_COMMAND | {"MAKEFLAGS": ""}
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    commands = [line.split() for line in lines if line.startswith("anisodiff")]
    return sorted(words[words.index("-o") + 1] for words in commands)


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.slow
def test_the_example_makefile_rebuilds_only_what_changed():
    write_nifti("scans/a.nii.gz")
    first = min(write_dicom("scans/b").iterdir())
    first = first.rename(first.with_name("slice #1: it's.dcm"))
    masks, volumes = ([f"out/{kind}/{n}.nii.gz" for n in "ab"] for kind in ("masks", "volumes"))
    assert make() == masks + volumes
    assert {"a_mesh.stl", "b_mesh.stl"} < set(files("out/masks"))
    assert make() == []
    first.touch()
    assert make() == [masks[1], volumes[1]]
    Path("out/masks/a_mesh.stl").unlink()
    assert make() == [masks[0]]
    assert make("MASK=--iso 200") == masks
    assert (voxels(masks[0]) == (ball() >= 200)).all()


def test_the_example_script_goes_on_after_a_bad_folder():
    Path("scans/a bad one").mkdir(parents=True)
    write_dicom("scans/-b $(x)")
    script = ["sh", ROOT / "examples/filter_dicom_folders.sh", "scans", "out", *OPTIONS.split()]
    result = subprocess.run(script, env=WITH_COMMAND, capture_output=True, text=True)
    assert result.returncode == 1
    assert "a bad one: holds no DICOM" in result.stderr
    assert files("out") == ["-b $(x).nii.gz", "-b $(x)_mask.nii.gz", "-b $(x)_report.json"]
