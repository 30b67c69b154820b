"""gtbkgsearch: search a trigger's sky map for a transient, and set upper limits."""

from gtbkg.api.search import search_transients
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgsearch", search_transients, words)
