"""gtbkgfetch: from a trigger's name to its data, and to its circular."""

from gtbkg.api.fetch import fetch_data
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgfetch", fetch_data, words)
