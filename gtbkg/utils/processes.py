"""A pool of worker processes that stops at once on Ctrl-C and never outlives its parent."""

from __future__ import annotations

import _thread
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait

from gtbkg.errors import GtbkgError
from gtbkg.utils.cores import limited_cores

# Forking spares each worker its imports, and scripts the need for a __main__ guard. It is safe
# only on Linux. Naming the method leaves the host program free to choose its own.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# Seconds that an interrupted task has to remove its temporary files.
_GRACE = 0.5
_NEEDS_GUARD = (
    "nproc: the worker processes could not start. On this system each begins by importing your "
    'script, so put its work under `if __name__ == "__main__":`, or give nproc=1.'
)
# In a worker: whether a task is running, and whether the parent has called the work off.
_IS_BUSY, _IS_STOPPED = threading.Event(), threading.Event()


def can_start_processes() -> bool:
    """Return False in a worker of the host program's own pool of threads or daemon processes.

    A fork would copy locks that the other threads hold, and a daemon may have no children.
    """
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and not multiprocessing.current_process().daemon


@contextmanager
def process_pool(processes: int, cores_each: int) -> Iterator[Callable[..., Future]]:
    """Start worker processes, and give the function `submit(work, *arguments)` that uses them.

    When the block ends by an exception, tasks under way are interrupted rather than awaited.
    """
    context = multiprocessing.get_context(START_METHOD)
    stop_signal, stop_sender = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, _prepare_worker, (stop_signal,))
    try:
        try:
            pool.submit(os.getpid).result()
        except RuntimeError:
            # Both the parent's BrokenProcessPool and the refusal in a worker that is still starting.
            raise GtbkgError(_NEEDS_GUARD) from None
        yield lambda work, *arguments: pool.submit(_run_task, cores_each, work, *arguments)
    except BaseException as error:
        stop_sender.send_bytes(b"stop")
        if isinstance(error, BrokenProcessPool):
            raise GtbkgError(
                "nproc: a worker process was killed, most likely for lack of memory. "
                "Give a smaller nproc."
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        stop_signal.close()
        stop_sender.close()


def _prepare_worker(stop_signal: Connection) -> None:
    signal.signal(signal.SIGINT, _interrupt_task)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_watch_parent, args=(stop_signal,), daemon=True).start()
    from threadpoolctl import threadpool_limits

    # The workers fill the cores already, and BLAS's idle threads spin.
    threadpool_limits(1)


def _run_task(cores: int, work: Callable[..., object], *arguments: object) -> object:
    _IS_BUSY.set()
    try:
        _interrupt_task()
        with limited_cores(cores):
            return work(*arguments)
    finally:
        _IS_BUSY.clear()


def _interrupt_task(*_: object) -> None:
    """A terminal sends Ctrl-C to the workers too, but it is for the parent to decide on it."""
    if _IS_STOPPED.is_set() and _IS_BUSY.is_set():
        _IS_BUSY.clear()
        raise KeyboardInterrupt


def _watch_parent(stop_signal: Connection) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([stop_signal, parent.sentinel])
    _IS_STOPPED.set()
    _thread.interrupt_main()
    time.sleep(_GRACE)
    os._exit(1)
