"""Compiling loops with numba and spreading them over the cores. Import this only for big jobs."""

import os
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_LIMIT: list[int] = []


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code if there is anywhere to keep it."""
    # numba notices edits to a function's own file only, but keeps its code under this name.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


@cache
def _sources_digest() -> str:
    """Of the modules whose constants and functions the loops of other modules compile in."""
    names = "model/terms", "model/coordinates", "estimate/window", "estimate/patterns_compiled"
    paths = (Path(__file__).parent / f"{name}.py" for name in (*names, "calibrate/joint/cells"))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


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
