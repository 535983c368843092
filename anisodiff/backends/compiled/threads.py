"""Sharing a kernel's range among threads."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import numpy as np

from anisodiff.backends.compiled.compiler import address
from anisodiff.backends.grid import LANES, Field

LEAST_VALUES = 200_000  # in a part of the work, so that the call itself costs little


def buffer(size: int) -> Field:
    """Zeros for one thread to work in. They start on a cache line."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-(address(memory) // memory.itemsize) % LANES :][:size]


@cache
def _pool(workers: int, _process: int, _caller: bool) -> ThreadPoolExecutor:
    """Per process, since a forked child has none of its parent's threads; and per kind of caller,
    so that a run beside the main thread's does not queue behind it."""
    return ThreadPoolExecutor(workers, thread_name_prefix="anisodiff")


def share(
    work: Callable[[int, int], object], count: int, threads: int, least: int | None = None
) -> None:
    """Call `work(first, last)` on parts of `range(count)`, which depend on the arguments alone.

    Processors differ in speed, so a thread that is free takes the next part. The parts shrink
    towards `least`, which is what makes a start worth its cost. Without it there is one each.
    """
    if (threads := min(threads, count)) <= 1:
        work(0, count)
        return
    # Threads may share the iterator of a list, though not a generator.
    parts = iter(list(_parts(count, threads, min(least or count, math.ceil(count / threads)))))

    def run() -> None:
        for part in parts:
            work(*part)

    owner = os.getpid(), threading.current_thread() is threading.main_thread()
    others = [_pool(threads - 1, *owner).submit(run) for _ in range(threads - 1)]
    try:
        run()
    finally:
        list(parts)  # after an error, no further part starts
        wait(others)
    for other in others:
        other.result()


def _parts(count: int, threads: int, least: int) -> Iterator[tuple[int, int]]:
    first = 0
    while first < count:
        last = min(first + max(2 * (count - first) // (3 * threads), least), count)
        yield first, last
        first = last
