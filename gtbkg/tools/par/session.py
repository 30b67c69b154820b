"""Gathering a tool's parameters: from the command line, .par files and prompts, or from Python."""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

from gtbkg.errors import ParameterError
from gtbkg.parameters import Parameters
from gtbkg.tools.par.command_line import parse_command_line
from gtbkg.tools.par.parameter import Parameter
from gtbkg.tools.par.pfiles import ParStore, packaged


def from_command_line(tool: str, words: list[str]) -> tuple[Parameters, Callable[[], None]]:
    """The values, and a function to learn them with once the run has shown them to be good."""
    store = ParStore.find(tool)
    parameters = store.current.parameters
    given = parse_command_line(tool, words, parameters)
    for name, text in given.items():
        parameters[name].parse(text)

    mode = given.get("mode", parameters["mode"].value)
    if not mode or set(mode.lower()) - set("ahql"):
        raise ParameterError(f"mode={mode} is not allowed. Give ql, q, hl or h.")
    texts = {name: given.get(name, parameter.value) for name, parameter in parameters.items()}
    for name, parameter in parameters.items():
        effective = parameter.effective_mode(mode)
        is_asked = "h" not in effective and name not in given
        if is_asked and "HEADASNOQUERY" not in os.environ:
            texts[name] = _ask(parameter)

    learned = {name: texts[name] for name, p in parameters.items() if "l" in p.effective_mode(mode)}
    return _parsed(tool, parameters, texts), lambda: store.learn(learned)


def from_python(tool: str, values: Mapping[str, Any]) -> Parameters:
    """Check keyword arguments against the packaged .par file, which supplies the defaults."""
    parameters = packaged(tool).parameters
    for name in values.keys() - parameters.keys():
        raise ParameterError(f"{tool} has no parameter '{name}'. See {tool} --help.")
    texts = {name: parameter.value for name, parameter in parameters.items()}
    texts |= {name: _as_text(value) for name, value in values.items() if value is not None}
    return _parsed(tool, parameters, texts)


def _as_text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, list | tuple):
        return "\n".join(map(_as_text, value))
    # The shortest text of a single-precision number is not the same number.
    return str(value.item() if hasattr(value, "item") else value)


def _parsed(tool: str, parameters: dict[str, Parameter], texts: dict[str, str]) -> Parameters:
    values = {name: parameter.parse(texts[name]) for name, parameter in parameters.items()}
    # An undefined number or choice means the default, for one that has a default.
    for name, default in packaged(tool).parameters.items():
        if values[name] is None and (default.type in "ir" or default.choices):
            values[name] = default.parse(default.value)
    return Parameters(**values)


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
