"""Compiling loops with numba. Import this only for big jobs."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}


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


def warm_up() -> None:
    """Load what numba otherwise loads at its first call, without compiling anything."""
    cpu_target.target_context.refresh()
