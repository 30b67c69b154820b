"""Compiling loops with numba and spreading them over the cores. Import this only for big jobs."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_LIMIT: list[int] = []


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code if there is anywhere to keep it."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(inline="always", **_OPTIONS)(function)


def limit_threads(count: int | None) -> None:
    """Use at most this many cores in this process; None is all of them."""
    _LIMIT[:] = [count] if count else []


def available_cores() -> int:
    if _LIMIT:
        return _LIMIT[0]
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Results in order. Threads, unlike numba's own pools, survive a fork and heed Ctrl-C."""
    pool = ThreadPoolExecutor(available_cores())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
