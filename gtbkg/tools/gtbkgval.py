"""gtbkgval: measure a model's bias and systematic error."""

from gtbkg.api.validate import validate_model
from gtbkg.tools.runner import run_tool


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgval", validate_model, words)
