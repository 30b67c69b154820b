"""Compiling loops with numba. Import this only for big jobs."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import register_jitable

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
# The modules whose constants and functions the loops of other modules compile in.
_COMPILED_IN = (
    "model/terms",
    "model/coordinates",
    "lat/angle_cuts",
    "model/acceptance_sums_compiled",
    *(
        f"calibrate/joint/{name}"
        for name in ("cells", "products", "event_shares", "livetime_counting")
    ),
)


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
    paths = (Path(__file__).parent / f"{name}.py" for name in _COMPILED_IN)
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


def inner(function: Callable[..., Any]) -> Any:
    """For compiled loops to call. It may make no arrays.

    Counting references to them makes some of these loops three times as slow.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(inline="always", **_OPTIONS)(function)


def share_with_compiled(*functions: Callable[..., Any]) -> None:
    """Let compiled loops call these functions of arrays on single numbers."""
    for function in functions:
        register_jitable(fastmath=True, error_model="numpy")(function)


def warm_up() -> None:
    """Load what numba otherwise loads at its first call, without compiling anything."""
    cpu_target.target_context.refresh()
