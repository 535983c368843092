"""How scans are dealt to the workers of a local Dask cluster, and how they are stopped."""

import re
import threading
import time
from contextlib import nullcontext
from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest

from anisodiff.batch.tasks import Outcome
from anisodiff.core.errors import AnisodiffError
from anisodiff.solver import memory

distributed = pytest.importorskip("distributed")
from anisodiff.batch import cluster  # noqa: E402

WORKERS = 21
SEEN = SimpleNamespace()


@dataclass(eq=False)
class Errand:
    """Stands in for a scan. The workers are threads of this process, and so share `SEEN`."""

    action: str
    max_memory: int | None = None
    method: object = field(default_factory=lambda: SimpleNamespace(threads=1))

    @property
    def recipe(self):
        return self

    def run(self, threads, max_memory, progress):
        if self.action == "large":
            try:
                memory.check_fits("the mask", 2**34, max_memory)
            except AnisodiffError as error:
                return Outcome("failed", error=str(error))
        if self.action == "meet":
            SEEN.barrier.wait(60)
        elif self.action == "endless":
            SEEN.started.set()
            try:
                for _ in range(6000):
                    progress(0, 1)
                    time.sleep(0.01)
            finally:
                SEEN.ended.set()
        else:
            SEEN.started.wait(60)
        return Outcome("done", {"worker": distributed.get_worker().address, "limit": max_memory})


def local_cluster(workers, folder):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=4,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
        memory_limit=10**10,
        local_directory=folder,
    )


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with local_cluster(WORKERS, tmp_path_factory.mktemp("dask")) as local:
        yield local.scheduler_address


@pytest.fixture(autouse=True)
def _as_if_in_separate_processes(monkeypatch):
    monkeypatch.setattr(cluster, "_ONE_AT_A_TIME", nullcontext())
    SEEN.barrier = threading.Barrier(WORKERS)
    SEEN.started, SEEN.ended = threading.Event(), threading.Event()


def test_no_scan_waits_behind_another_while_a_worker_idles(address):
    SEEN.started.set()
    # The quick ones put the scheduler's turn out of step with the workers that are free.
    errands = [Errand(action) for _ in range(WORKERS) for action in ("meet", "quick")][:-1]
    outcomes = cluster.run_on_cluster(errands, address, None)
    met = [outcome.report["worker"] for errand, outcome in outcomes if errand.action == "meet"]
    assert len(set(met)) == WORKERS


def test_a_worker_that_dies_holding_an_outcome_stalls_nothing(tmp_path, monkeypatch):
    SEEN.started.set()
    fetch, lost = distributed.Future.result, []

    def fetch_too_late(future, timeout=None):
        if not lost:
            lost.extend(future.client.who_has([future])[future.key])
            local.sync(local.scheduler.remove_worker, lost[0], stimulus_id="died")
        return fetch(future, timeout or 30)

    monkeypatch.setattr(distributed.Future, "result", fetch_too_late)
    monkeypatch.setattr(cluster, "_FETCH_SECONDS", 0.5)
    with local_cluster(2, tmp_path) as local:
        ((_, outcome),) = cluster.run_on_cluster([Errand("quick")], local.scheduler_address, None)
    assert outcome.report["worker"] != lost[0]


def test_a_running_scan_stops_with_its_batch(address):
    outcomes = cluster.run_on_cluster([Errand("endless"), Errand("quick")], address, None)
    assert next(outcomes)[0].action == "quick"
    outcomes.close()
    assert SEEN.ended.wait(30)


def test_a_scan_gets_no_more_memory_than_its_worker_may_use(address):
    SEEN.started.set()
    errands = [Errand("quick", asked) for asked in (None, 10**9, 10**12)]
    limits = {
        e.max_memory: o.report["limit"] for e, o in cluster.run_on_cluster(errands, address, 2)
    }
    assert limits[10**9] == 10**9
    assert limits[None] == limits[10**12] <= 0.8 * 10**10


@pytest.mark.parametrize(("asked", "blamed"), [(None, "--memory-limit"), (10**9, "--max-memory")])
def test_a_scan_that_cannot_fit_names_the_limit_that_holds(address, asked, blamed):
    ((_, outcome),) = cluster.run_on_cluster([Errand("large", asked)], address, None)
    assert re.findall(r"--[a-z-]+", outcome.error) == [blamed]
