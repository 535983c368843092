"""Running tasks on this machine, in worker processes that share its cores and memory.

The standard library's pools do not serve: one killed worker breaks them, or hangs them.
"""

import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import connection, resource_tracker
from typing import Any, Self

from anisodiff.batch.tasks import Outcome, Outcomes, Task
from anisodiff.core.machine import free_memory, usable_cpus
from anisodiff.io.temporaries import sweep
from anisodiff.pipeline.interrupts import ending_cleanly, signal_self
from anisodiff.solver.memory import FIXED_BYTES, ample_bytes

_LOG = logging.getLogger("anisodiff")
_LEAST_BYTES_PER_JOB = FIXED_BYTES + 2**26


@dataclass(frozen=True)
class Shares:
    """How the threads and the bytes of memory are divided among the jobs."""

    jobs: int
    threads: int
    memory: int

    @classmethod
    def of(cls, scans: int, jobs: int | None, threads: int | None, memory: int | None) -> Self:
        threads, free = threads or usable_cpus(), free_memory()
        memory = max(1, min(memory or free, free))
        room = max(1, min(threads, memory // _LEAST_BYTES_PER_JOB))
        if jobs is not None and room < min(jobs, scans):
            limit = "threads" if room == threads else "memory"
            _LOG.info("running %d job(s), not %d, to stay within the %s", room, jobs, limit)
        return cls(max(1, min(jobs or room, room, scans)), threads, memory)

    def allowance(self, task: Task) -> tuple[int, int]:
        """The threads and the bytes for a task. One too large for its share takes more of both."""
        need = ample_bytes(task.recipe.method, task.voxels)
        memory = min(max(need, self.memory // self.jobs), self.memory)
        return max(self.threads // self.jobs, self.threads * memory // self.memory), memory


def run_locally(tasks: Sequence[Task], shares: Shares) -> Outcomes:
    """Yield each task as it ends. Closing the generator stops the workers."""
    waiting, pool, told = deque(tasks), _Pool(shares), set[str]()
    try:
        while waiting or pool.busy:
            while waiting and pool.start(waiting[0]):
                waiting.popleft()
            worker = pool.next_to_speak()
            task, message = worker.task, worker.receive()
            if isinstance(message, Outcome):
                pool.release(worker)
                yield task, message
            elif message not in told:
                told.add(message)
                _LOG.info("%s", message)
    finally:
        pool.stop()


class _Worker:
    task: Task
    memory: int

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _without_ctrl_c():
            self.process.start()

    def send(self, task: Task, threads: int, memory: int) -> None:
        self.task, self.memory = task, memory
        with suppress(OSError):  # `receive` finds that it died
            self.pipe.send((task, threads, memory))

    def receive(self) -> Outcome | str:
        """The outcome of its task, or something that it logged."""
        try:
            message: Outcome | str = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            code = self.process.exitcode or 0
            how = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
            return self.task.lost(
                f"its worker {how}. Run again; if memory ran out, lower --jobs or --max-memory."
            )
        return message


# Windows cannot wait on more than 63 pipes.
_MOST_WORKERS = 61 if os.name == "nt" else 2**16


class _Pool:
    def __init__(self, shares: Shares) -> None:
        self._shares = shares
        self._idle: list[_Worker] = []
        self.busy: list[_Worker] = []

    def start(self, task: Task) -> bool:
        """Hand the task to a worker, if there is room for it."""
        threads, memory = self._shares.allowance(task)
        spare = self._shares.memory - memory - sum(worker.memory for worker in self.busy)
        if len(self.busy) == min(self._shares.jobs, _MOST_WORKERS) or spare < 0:
            return False
        # An idle worker holds memory too.
        kept = [w for w in self._idle if w.process.is_alive()][: 1 + spare // FIXED_BYTES]
        _stop([worker for worker in self._idle if worker not in kept])
        self._idle = kept
        self.busy.append(kept.pop() if kept else _Worker())
        self.busy[-1].send(task, threads, memory)
        return True

    def next_to_speak(self) -> _Worker:
        ready = connection.wait([worker.pipe for worker in self.busy])
        return next(worker for worker in self.busy if worker.pipe in ready)

    def release(self, worker: _Worker) -> None:
        self.busy.remove(worker)
        self._idle.append(worker)

    def stop(self) -> None:
        for worker in self.busy:
            worker.process.terminate()
        _stop(self.busy + self._idle)
        # Windows gives a worker no chance to clean up.
        sweep(worker.task.names.report for worker in self.busy)


def _stop(workers: list[_Worker]) -> None:
    for worker in workers:
        worker.pipe.close()
    for worker in workers:
        worker.process.join()


@contextmanager
def _without_ctrl_c() -> Iterator[None]:
    """A worker started in here never sees Ctrl-C, not even while it imports. We stop it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # or its own start would undo the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(pipe: Any) -> None:
    """The life of a worker."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            with suppress(OSError):
                pipe.send(record.getMessage())

    _LOG.setLevel(logging.INFO)
    _LOG.addHandler(Forward())
    with ending_cleanly(), suppress(EOFError, ConnectionError):
        threading.Thread(target=_end_with_parent, daemon=True).start()
        while True:
            task, threads, memory = pipe.recv()
            pipe.send(task.run(threads, memory))
    gc.freeze()  # spares the exit its collections


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        signal_self(signal.SIGTERM)
