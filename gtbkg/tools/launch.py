"""The executables' entry points: what suits a process of our own, set before anything is imported."""

import gc
import os
import sys
from importlib import import_module

from gtbkg.helper import allow_forking


def _launch(tool: str) -> int:
    # Our matrices are too small for BLAS threads to repay starting, and jobs often run side by side.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting garbage among freshly imported modules finds none, at a tenth of a short run's time.
    gc.disable()
    try:
        main = import_module(f"gtbkg.tools.{tool}").main
    except KeyboardInterrupt:
        sys.exit("Caught KeyboardInterrupt at the top level: interrupted before starting.")
    allow_forking()
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    status: int = main()
    gc.freeze()
    return status


def gtbkgest() -> int:
    return _launch("gtbkgest")


def gtbkgburst() -> int:
    return _launch("gtbkgburst")


def gtbkgcalib() -> int:
    return _launch("gtbkgcalib")


def gtbkgval() -> int:
    return _launch("gtbkgval")


def gtbkgsim() -> int:
    return _launch("gtbkgsim")
