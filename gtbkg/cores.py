"""Spreading work over the processor's cores."""

import os
from collections.abc import Callable, Iterable
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_LIMIT: list[int] = []


def limit_threads(count: int | None) -> None:
    """Use at most this many cores in this process; None is all of them."""
    _LIMIT[:] = [count] if count else []


def available_cores() -> int:
    if _LIMIT:
        return _LIMIT[0]
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Results in order. Threads, unlike numba's own pools, survive a fork and heed Ctrl-C."""
    items = list(items)
    if len(items) < 2 or available_cores() < 2:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(available_cores())
    try:
        started = [pool.submit(copy_context().run, work, item) for item in items]
        return [task.result() for task in started]
    finally:
        pool.shutdown(cancel_futures=True)
