"""gtbkgburst: a burst's numbers from its download."""

from gtbkg.api.burst import analyze_burst
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgburst", analyze_burst, words)
