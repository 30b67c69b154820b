"""The executables' entry points: what suits a process of our own, set before anything is imported."""

import gc
import os
import signal
import sys
from functools import partial
from importlib import import_module

# Ctrl-C, a batch system's request to stop, and our own repetition of either.
_INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)
_REPEAT = 0.3  # seconds
_RECEIVED: list[int] = []


def _launch(tool: str) -> int:
    # Our matrices are too small for BLAS threads to repay starting, and jobs often run side by side.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting garbage among freshly imported modules finds none, at a tenth of a short run's time.
    gc.disable()
    try:
        _handle_interrupts()
        main = import_module(f"gtbkg.tools.{tool}").main
    except KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, 0)
        sys.exit("Caught KeyboardInterrupt at the top level: interrupted before starting.")
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    status: int = main()
    for number in _INTERRUPTS:
        signal.signal(number, signal.SIG_IGN)
    if status and _RECEIVED:
        # Python would wait for threads that are still in a compiled loop.
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()
    return status


def _handle_interrupts() -> None:
    for number in _INTERRUPTS:
        # A shell has background jobs ignore Ctrl-C.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)


def _interrupt(number: int, _frame: object) -> None:
    """Raise KeyboardInterrupt, unless one is being cleared up after: a second would cut that short."""
    _RECEIVED.append(number)
    # numba's compiler and destructors can swallow the exception, so it is repeated.
    signal.setitimer(signal.ITIMER_REAL, _REPEAT)
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    if not error:
        raise KeyboardInterrupt


gtbkgest = partial(_launch, "gtbkgest")
gtbkgburst = partial(_launch, "gtbkgburst")
gtbkgsearch = partial(_launch, "gtbkgsearch")
gtbkgcalib = partial(_launch, "gtbkgcalib")
gtbkgval = partial(_launch, "gtbkgval")
gtbkgsim = partial(_launch, "gtbkgsim")
gtbkgfetch = partial(_launch, "gtbkgfetch")
