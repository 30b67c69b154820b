"""Progress bars, which appear only where someone is watching and leave no trace in the process."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

Item = TypeVar("Item")
# Seconds before a bar first appears, so that quick jobs show none.
_DELAY = 2.0


def progress(
    items: Iterable[Item], label: str, shown: bool, unit: str = "it", total: int | None = None
) -> Iterator[Item]:
    """Yield `items`, counting them in a bar on stderr if `shown` and stderr is a terminal.

    `total` is the number of items, for those that have no length.
    """
    if total is None and isinstance(items, Sized):
        total = len(items)
    with progress_counter(label, shown, unit, total) as advance:
        for item in items:
            yield item
            advance()


@contextmanager
def progress_counter(
    label: str, shown: bool, unit: str = "it", total: int | None = None
) -> Iterator[Callable[..., object]]:
    """Give a function that advances a bar by one step or by several, for work that is no loop."""
    if not (shown and _is_watched()):
        yield lambda steps=1: None
        return
    with _bar_class()(
        desc=label, total=total, unit=unit, unit_scale=unit == "B", delay=_DELAY
    ) as bar:
        yield bar.update


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook, and not a pipe or a log file."""
    stream = sys.stderr
    if type(stream).__module__.startswith("ipykernel"):
        return True
    try:
        return stream.isatty()
    except (AttributeError, ValueError):
        return False


@cache
def _bar_class() -> type[tqdm]:
    from tqdm import tqdm

    # tqdm's own class starts a thread, and its lock fixes multiprocessing's start method.
    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar
