"""Running tasks on a Dask cluster whose workers see the same files."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from anisodiff.batch.tasks import Outcome, Outcomes, Task
from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.core.machine import format_size, usable_cpus

try:
    import distributed
except ImportError:
    raise ParameterError("--scheduler needs Dask: pip install 'anisodiff[cluster]'") from None

_LOG = logging.getLogger("anisodiff")
_POLL_SECONDS = 1  # how soon a worker that joins gets a scan
_FETCH_SECONDS = 5
_TRIES = 3
_ALL_DIED = "every worker that tried it died. Give the workers more memory."
# A scan uses all of its worker's threads, and the libraries that read and draw it keep state.
_ONE_AT_A_TIME = threading.Lock()
# Dask pauses a worker at 80% of its memory limit, and kills it at 95%.
_SHARE_OF_LIMIT = 0.8


def run_on_cluster(tasks: Sequence[Task], address: str, jobs: int | None) -> Outcomes:
    """Yield each task as it ends. Closing the generator stops those that are running.

    Each scan is sent to a worker that has none. Left to itself, the scheduler counts a worker with
    spare threads as idle, and from 20 workers up deals tasks in turn, so that one scan would wait
    behind another. The scan of a worker that dies is therefore ours to send again.
    """
    waiting, running = deque(tasks), dict[str, tuple[Any, Task]]()
    deaths, told = Counter[Task](), False
    with _connect(address) as client:
        while waiting or running:
            present, ready = _workers(client, address)
            if not present and not told:
                _LOG.warning("waiting for a worker to join %s", address)
            told = not present
            for worker, (future, task) in list(running.items()):
                if future.done() and (outcome := _outcome(future, task)):
                    del running[worker]
                    yield task, outcome
                elif worker not in present:
                    del running[worker]
                    future.cancel()
                    deaths[task] += 1
                    if deaths[task] < _TRIES:
                        waiting.appendleft(task)
                    else:
                        yield task, task.lost(_ALL_DIED)
            for worker in ready:
                if waiting and worker not in running and len(running) < (jobs or len(present)):
                    task = waiting.popleft()
                    running[worker] = client.submit(_run, task, pure=False, workers=[worker]), task
            if waiting or running:
                _wait([future for future, _ in running.values()])


def _wait(futures: list[Any]) -> None:
    if not futures:
        time.sleep(_POLL_SECONDS)
        return
    with suppress(TimeoutError, distributed.client.FuturesCancelledError):
        distributed.wait(futures, _POLL_SECONDS, return_when="FIRST_COMPLETED")


def _connect(address: str) -> Any:
    where = "scheduler_file" if Path(address).is_file() else "address"
    try:
        return distributed.Client(**{where: address})
    except ValueError as error:
        raise ParameterError(
            f"--scheduler {address}: {error}. Give a scheduler file, or an address such as "
            "tcp://node1:8786."
        ) from error
    except OSError as error:
        raise ScanError(
            f"{address}: no Dask scheduler answers. Check the address, and that it is running."
        ) from error


def _workers(client: Any, address: str) -> tuple[set[str], list[str]]:
    """All the workers, and those that are neither paused nor leaving."""
    with suppress(OSError, RuntimeError, AttributeError):  # each a way of Dask to say "closed"
        ready = list(client.sync(client.scheduler.ncores_running))
        present = set(client.nthreads())
        return present, [worker for worker in ready if worker in present]
    raise ScanError(f"{address}: the scheduler is gone. Start it, and run again to do the rest.")


def _outcome(future: Any, task: Task) -> Outcome | None:
    """None if it does not arrive. Dask would wait for ever for a worker that died holding it."""
    try:
        outcome: Outcome = future.result(_FETCH_SECONDS)
    except distributed.KilledWorker:
        return task.lost(_ALL_DIED)
    except (Exception, distributed.CancelledError) as error:
        if isinstance(error, TimeoutError) and future.status != "error":
            return None
        return task.lost(
            f"the cluster could not run it ({type(error).__name__}: {error}). "
            "Check that it is running, with this version of anisodiff on every worker."
        )
    return outcome


def _run(task: Task) -> Outcome:
    worker = distributed.get_worker()
    threads = task.recipe.method.threads or min(worker.state.nthreads, usable_cpus())
    own = int(_SHARE_OF_LIMIT * (worker.memory_manager.memory_limit or 0))
    limit = min(filter(None, (own, task.recipe.max_memory)), default=None)
    state = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(_done: float = 0, _total: int = 0) -> None:
        # Dask cannot end a thread. It only marks the task, once the client that wanted it is gone.
        if state.state in ("cancelled", "released", "forgotten"):
            raise ScanError("the batch was stopped")

    with _ONE_AT_A_TIME:
        stop_if_cancelled()
        outcome = task.run(threads, limit, stop_if_cancelled)
    if limit == own and "--max-memory" in outcome.error:
        whose = f"the {format_size(own)} that its worker's --memory-limit allows"
        return replace(outcome, error=outcome.error.replace("--max-memory", whose))
    return outcome
