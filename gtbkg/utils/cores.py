"""Spreading work over the processor's cores, with threads."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_LIMIT: ContextVar[int | None] = ContextVar("core_limit", default=None)


@contextmanager
def limited_cores(count: int | None) -> Iterator[None]:
    """Let this block's work use `count` cores, or all if None. Other threads keep their own limit."""
    token = _LIMIT.set(count)
    try:
        yield
    finally:
        _LIMIT.reset(token)


def available_cores() -> int:
    """Return the limit of `limited_cores`, or else the number of cores that this process may use."""
    if limit := _LIMIT.get():
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `work(item)` for each item, in order, computed by a thread for each available core.

    Use it round numpy calls and compiled loops, which release the GIL. numba's own thread pools
    do not survive a fork, ignore Ctrl-C, and may abort when two Python threads enter them.
    """
    items = list(items)
    if len(items) < 2 or available_cores() < 2:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    pool, is_interrupted = ThreadPoolExecutor(available_cores()), False
    try:
        started = [pool.submit(copy_context().run, work, item) for item in items]
        return [task.result() for task in started]
    except KeyboardInterrupt:
        # Items under way cannot be stopped, and may take long.
        is_interrupted = True
        raise
    finally:
        pool.shutdown(wait=not is_interrupted, cancel_futures=True)
