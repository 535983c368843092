"""Sharing a kernel's range among threads."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import numpy as np

from anisodiff.backends.compiled.compiler import address
from anisodiff.backends.grid import LANES, Field


def buffer(size: int) -> Field:
    """Zeros for one thread to work in. They start on a cache line."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-(address(memory) // memory.itemsize) % LANES :][:size]


@cache
def _pool(workers: int, _process: int, _caller: bool) -> ThreadPoolExecutor:
    """Per process, since a forked child has none of its parent's threads; and per kind of caller,
    so that a run beside the main thread's does not queue behind it."""
    return ThreadPoolExecutor(workers, thread_name_prefix="anisodiff")


def share(work: Callable[[int, int], object], count: int, threads: int) -> None:
    """Call `work(first, last)` on consecutive parts of `range(count)`, one per thread."""
    if (parts := min(threads, count)) <= 1:
        work(0, count)
        return

    def run(part: int) -> None:
        work(count * part // parts, count * (part + 1) // parts)

    owner = os.getpid(), threading.current_thread() is threading.main_thread()
    others = [_pool(threads - 1, *owner).submit(run, part) for part in range(1, parts)]
    try:
        run(0)
    finally:
        wait(others)
    for other in others:
        other.result()
