"""gtbkgsim: draw simulated events from a model."""

from gtbkg.api.simulate import simulate_events
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgsim", simulate_events, words)
