"""A study of 100 scans, with the batch or one of its workers killed midway."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from cli_support import (
    COMMAND,
    QUICK,
    ball,
    contents,
    files,
    run,
    summary,
    wait_for,
    write_dicom,
    write_nifti,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

SCANS, BROKEN, MIDWAY = 60, 3, 6
BATCH = ("batch", "pm", *map(str, QUICK), "--threads", "2")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for n in range(SCANS):
        place = folder / f"site{n % 7}" / f"scan{n}"
        if n % 20 == 1:
            write_dicom(place, n)
            continue
        path = write_nifti(place.with_suffix(".nii.gz" if n % 2 else ".nii"), ball(n, (12, 10, 6)))
        if n % (SCANS // BROKEN) == 0:
            path.write_bytes(path.read_bytes()[:600])
    return folder


@pytest.fixture(scope="module")
def undisturbed(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run(*BATCH, study, "-o", folder, code=1)
    assert len(contents(folder)) == SCANS - BROKEN
    return folder


@contextmanager
def started(*command):
    """A process in a group of its own, of which nothing outlives the test."""
    with Path("log.txt").open("a") as log:
        process = subprocess.Popen(
            command,
            stderr=log,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def midway(study, *options):
    with started(*COMMAND, *BATCH, study, "-o", "out", *options) as batch:
        wait_for(lambda: len(list(Path("out").glob("*/*_pm.nii.gz"))) >= MIDWAY, batch)
        yield batch


def workers_of(batch):
    children = psutil.Process(batch.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def statuses():
    return [row["status"] for row in summary("out")]


def assert_same_as(undisturbed):
    assert statuses().count("failed") == BROKEN
    assert contents("out") == contents(undisturbed)


@pytest.mark.slow
def test_a_killed_batch_is_finished_by_the_next(study, undisturbed):
    with midway(study) as batch:
        workers = workers_of(batch)
        batch.kill()
        wait_for(lambda: all(map(has_ended, workers)))
    assert len(workers) == 2
    run(*BATCH, study, "-o", "out", code=1)
    assert MIDWAY <= statuses().count("skipped") < SCANS - BROKEN
    assert_same_as(undisturbed)
    assert files("out") == files(undisturbed)


def test_a_second_batch_is_refused_the_same_outputs_and_allowed_others(study):
    write_nifti("more/other.nii")
    with midway(study) as batch:
        os.killpg(batch.pid, signal.SIGSTOP)
        assert "another batch is writing" in run(*BATCH, study, "-o", "out", "-n", 3, code=1).stderr
        assert not Path("out/summary.csv").exists()
        run(*BATCH, "more", "-o", "out")
        os.killpg(batch.pid, signal.SIGCONT)
        batch.wait()
    assert statuses().count("done") == SCANS - BROKEN
    assert not any(".anisodiff-" in name for name in files("out"))


def test_a_killed_batch_leaves_no_row_of_a_result_that_it_replaced(study, undisturbed):
    shutil.copytree(undisturbed, "out")
    with started(*COMMAND, *BATCH, study, "-o", "out", "-n", "3") as batch:
        wait_for(lambda: "pending" in statuses(), batch)
    assert {row["iterations"] for row in summary("out")} <= {"", "3"}


def test_a_killed_worker_fails_one_scan(study, undisturbed):
    with midway(study) as batch:
        workers_of(batch)[0].kill()
        assert batch.wait() == 1
    killed = [row for row in summary("out") if "killed by signal 9" in row["error"]]
    assert len(killed) <= 1  # none if it was between two scans
    assert statuses().count("done") >= SCANS - BROKEN - len(killed)
    assert not any(".anisodiff-" in name for name in files("out"))
    run(*BATCH, study, "-o", "out", code=1)
    assert_same_as(undisturbed)


def test_ctrl_c_leaves_a_summary_and_no_partial_file(study):
    with midway(study) as batch:
        workers = workers_of(batch)
        os.killpg(batch.pid, signal.SIGINT)
        assert batch.wait() == -signal.SIGINT
        assert all(map(has_ended, workers))
    assert {"done", "pending"} <= set(statuses())
    assert not any(".anisodiff-" in name for name in files("out"))
    assert "Traceback" not in Path("log.txt").read_text()


CLUSTER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def serve(role):
    common = dict(host="127.0.0.1", dashboard=False, scheduler_file="scheduler.json")
    if role == "scheduler":
        node = Scheduler(port=0, dashboard_address="127.0.0.1:0", **common)
    else:
        node = Worker(nthreads=1, local_directory=".", dashboard_address="127.0.0.1:0", **common)
    async with node:
        await node.finished()

asyncio.run(serve(sys.argv[1]))
"""


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_volumes(study, undisturbed):
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        _, worker, _ = (
            stack.enter_context(started(sys.executable, "-c", CLUSTER, role))
            for role in ("scheduler", "worker", "worker")
        )
        with distributed.Client(scheduler_file="scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            client.run(os.chdir, str(study))  # so that relative paths would go wrong
            address = client.scheduler.address
        with midway(study, "--scheduler", address) as batch:
            worker.kill()
            assert batch.wait(120) == 1
    assert_same_as(undisturbed)
