"""gtbkgest: predict the background."""

from gtbkg.api.estimate import estimate_background
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgest", estimate_background, words)
