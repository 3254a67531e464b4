"""One thread pool for all kernels. Unlike Numba's own, it survives fork and concurrent callers."""

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from anynoise_backends import container

_TASK_COST = 1 << 17
"""Roughly the nanoseconds of work below which waking another thread does not pay."""
_LONGEST_TASK = 1 << 22

_MOST_THREADS = 1024

_local = threading.local()
_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    # Threads start on demand, so the ceiling costs nothing.
    _pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="anynoise")


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def thread_count() -> int:
    """The threads that a call from here may use."""
    if getattr(_local, "serial", False):
        return 1
    setting = os.environ.get("ANYNOISE_NUM_THREADS", "").strip()
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, container.cpu_quota() or cores)
    if not setting.isdecimal() or int(setting) < 1:
        raise ValueError(f"ANYNOISE_NUM_THREADS must be a positive whole number; got {setting!r}")
    if int(setting) > _MOST_THREADS:
        raise ValueError(f"ANYNOISE_NUM_THREADS must be at most {_MOST_THREADS:,}; got {setting}")
    return int(setting)


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Keep this thread's calls on this thread, because something above it is already parallel."""
    before = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = before


def run(task: Callable[[int], None], count: int) -> None:
    """Call ``task`` on 0 to ``count - 1``. The caller works too, and an error or Ctrl-C stops everyone."""
    helpers = min(thread_count(), count) - 1 if count > 1 else 0
    if not helpers:
        for index in range(count):
            task(index)
        return
    # Each thread starts on its own stretch, so that two do not fault in the same fresh page,
    # and then helps the others.
    bounds = [count * thread // (helpers + 1) for thread in range(helpers + 2)]
    stretches = [iter(range(*pair)) for pair in itertools.pairwise(bounds)]
    failed = threading.Event()
    lent = [task]

    def work(thread: int) -> None:
        try:
            with serial():
                for index in itertools.chain(*stretches[thread:], *stretches[:thread]):
                    if failed.is_set():
                        return
                    lent[0](index)
        except BaseException:
            failed.set()
            raise

    futures = [_pool.submit(work, thread + 1) for thread in range(helpers)]
    try:
        work(0)
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    # A cancelled job stays in the pool's queue until a thread wakes, and must not hold the task's arrays meanwhile.
    lent.clear()


def run_ranges(
    kernel: Callable[..., None], total: int, cost: float, *args: Any, align: int = 1, scratch: int | None = None
) -> None:
    """Call ``kernel(begin, end, *args)`` over ``total`` items that each take about ``cost`` nanoseconds.

    With ``scratch``, each call also gets that many zeros of the type of the last argument. A kernel must
    not allocate its own: Numba frees an array after its last mention, even while pointers into it live.
    """

    if scratch is None and total * cost <= 2 * _TASK_COST:
        kernel(0, total, *args)
        return

    def task(begin: int, end: int) -> None:
        room = () if scratch is None else (np.zeros(scratch + 16, args[-1].dtype),)
        kernel(begin, end, *args, *room)

    # Tasks are short enough to share out evenly, and to let Python see a Ctrl-C.
    shares = 1 if (count := thread_count()) == 1 else 3 * count
    task_cost = min(max(total * cost / shares, _TASK_COST), _LONGEST_TASK)
    size = -(-max(int(task_cost / max(cost, 1)), 1) // align) * align
    run(lambda index: task(index * size, min(total, (index + 1) * size)), -(-total // size))
