"""gtbkgcalib: fit a background model."""

from threadpoolctl import threadpool_limits

from gtbkg.api.calibrate import calibrate_model
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    # BLAS's idle threads spin, and its sums depend on their number.
    with threadpool_limits(1):
        return run_tool("gtbkgcalib", calibrate_model, words)
