"""Decorators that compile loops with numba.

Importing numba takes as long as a whole short estimate, so only JOINT and the `*_compiled.py` modules
import this one at their top, and only large jobs import those.
The loops release the GIL: see `on_all_cores`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.extending import register_jitable

from gtbkg.utils.resources import sources_digest

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_INNER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Return `function` compiled at its first call, and cached on disk if a folder is writable."""
    # A loop compiles in other files' constants and functions, but numba notices edits only to its
    # own. The cache goes by the function's name, so that is made to change with any source file.
    function.__qualname__ += f"_{sources_digest()}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Return `function` compiled for other compiled loops to call. It must create no arrays.

    numba then need not count references to arrays, which makes some loops three times as slow.
    """
    options: dict[str, Any] = {}
    # The options are private, so a release of numba may lack any of them, or their list.
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        options = {name: x for name, x in _INNER_OPTIONS.items() if hasattr(CPUTargetOptions, name)}
    return numba.njit(**options, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Return `function` compiled into the body of each compiled loop that calls it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def share_with_compiled(*functions: Callable[..., Any]) -> None:
    """Let compiled loops call these numpy functions on scalars, so that each formula is written once."""
    for function in functions:
        register_jitable(fastmath=True, error_model="numpy")(function)
