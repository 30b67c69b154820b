"""Gathering a tool's parameters: from the command line, .par files and prompts."""

import os
import sys
from collections.abc import Callable

from gtbkg.errors import ParameterError
from gtbkg.tools.par.command_line import parse_command_line
from gtbkg.tools.par.parameter import Parameter, Value
from gtbkg.tools.par.pfiles import ParStore, packaged

# These come from `source` when it names one. What an earlier run left in them is of another source.
_FROM_SOURCE = ("trigtime", "ra", "dec")


def from_command_line(tool: str, words: list[str]) -> tuple[dict[str, Value], Callable[[], None]]:
    """Return every parameter's value, prompting where needed, and a function that learns them.

    Call that function only once the run has succeeded.
    """
    store = ParStore.find(tool)
    parameters = store.current.parameters
    given = parse_command_line(tool, words, parameters)
    for name, text in given.items():
        parameters[name].parse(text)

    mode = given.get("mode", parameters["mode"].value)
    if not mode or set(mode.lower()) - set("ahql"):
        raise ParameterError(f"mode={mode} is not allowed. Give ql, q, hl or h.")
    texts = {name: given.get(name, parameter.value) for name, parameter in parameters.items()}
    is_named = "source" in parameters and parameters["source"].parse(texts["source"]) is not None
    unused = [name for name in _FROM_SOURCE if is_named and name not in given]
    texts |= dict.fromkeys(unused, "INDEF")
    for name, parameter in parameters.items():
        effective = parameter.effective_mode(mode)
        is_asked = "h" not in effective and name not in (*given, *unused)
        if is_asked and "HEADASNOQUERY" not in os.environ:
            texts[name] = _ask(parameter)

    values = {}
    for name, default in packaged(tool).parameters.items():
        value = parameters[name].parse(texts[name])
        # An undefined number or choice means the default, for one that has a default.
        has_default = default.type in "ir" or default.choices
        values[name] = default.parse(default.value) if value is None and has_default else value
    learned = {
        name: parameter.plain(texts[name])
        for name, parameter in parameters.items()
        if "l" in parameter.effective_mode(mode) and name not in unused
    }
    return values, lambda: store.learn(learned)


def _ask(parameter: Parameter) -> str:
    allowed = f" ({parameter.allowed}) " if parameter.allowed else ""
    while True:
        print(f"{parameter.prompt}{allowed}[{parameter.value}] ", end="", flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        if not line:
            print()
            raise ParameterError(
                f"{parameter.name} was asked for, but the input ended. Give it on the command "
                "line, or add mode=h to use the stored value."
            )
        answer = line.strip().strip("\"'") if line.strip() else parameter.value
        try:
            parameter.parse(answer)
        except ParameterError as error:
            print(error, file=sys.stderr)
        else:
            return answer
