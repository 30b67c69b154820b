"""gtbkgcalib: fit a background model."""

from gtbkg.api.calibrate import calibrate_model
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgcalib", calibrate_model, words)
