"""Gathering a tool's parameters: from the command line, .par files and prompts."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from gtbkg.api.recorded_trigger import recorded_trigger
from gtbkg.errors import ParameterError
from gtbkg.tools.par.command_line import parse_command_line
from gtbkg.tools.par.parameter import Parameter, Value
from gtbkg.tools.par.pfiles import ParStore, packaged
from gtbkg.utils.checks import Declaration
from gtbkg.utils.values import leaves_unset, text

# What an earlier run left in these is of another burst, so `source`, `trigfile` and the files' headers
# come first.
_OF_THE_BURST = ("trigtime", "ra", "dec")


def from_command_line(
    tool: str, words: list[str], declarations: Mapping[str, Declaration]
) -> tuple[dict[str, Value], Callable[[], None]]:
    """Return every parameter's value, prompting where needed, and a function that learns them.

    Call that function only once the run has succeeded. `declarations` have the numbers' units.
    """
    declared = defaultdict(Declaration, declarations)
    store = ParStore.find(tool)
    parameters = store.current.parameters
    given = parse_command_line(tool, words, parameters)
    for name, typed in given.items():
        parameters[name].parse(typed, declared[name])

    mode = given.get("mode", parameters["mode"].value)
    if not mode or set(mode.lower()) - set("ahql"):
        raise ParameterError(f"mode={mode} is not allowed. Give ql, q, hl or h.")
    texts = {name: given.get(name, parameter.value) for name, parameter in parameters.items()}
    asked = [
        name
        for name, parameter in parameters.items()
        if "h" not in parameter.effective_mode(mode) and "HEADASNOQUERY" not in os.environ
    ]
    prompted = [
        name for name, default in packaged(tool).parameters.items() if not default.is_hidden
    ]
    missing = [name for name in _OF_THE_BURST if name in prompted and name not in given]
    is_named = bool(missing) and any(
        parameters[name].parse(texts[name]) for name in ("source", "trigfile")
    )
    unused = missing if is_named else []
    texts |= dict.fromkeys(unused, "INDEF")
    recorded: dict[str, str] = {}
    for name, parameter in parameters.items():
        # The files have been named by now, since they come first.
        if missing and name == missing[0] and not is_named:
            recorded = _recorded(texts, missing)
            texts |= recorded
        if name in asked and name not in (*given, *unused):
            texts[name] = _ask(
                replace(parameter, value=texts[name]), declared[name], name in recorded
            )

    values = {}
    for name, default in packaged(tool).parameters.items():
        value = parameters[name].parse(texts[name], declared[name])
        # An undefined number, choice or AUTO means the default, but an undefined file is left out.
        is_auto = default.value == "AUTO" and leaves_unset(name, texts[name])
        has_default = default.type in "ir" or default.choices or is_auto
        values[name] = default.parse(default.value) if value is None and has_default else value
    learned = {
        name: parameter.plain(texts[name], declared[name])
        for name, parameter in parameters.items()
        if "l" in parameter.effective_mode(mode) and name not in unused
    }
    return values, lambda: store.learn(learned)


def _recorded(texts: dict[str, str], names: list[str]) -> dict[str, str]:
    """Those of these parameters that evfile or tbinfile records, as text."""
    trigger = recorded_trigger(*(text(name, texts[name]) for name in ("evfile", "tbinfile")))
    values = (trigger.time, *(trigger.position or (None, None)))
    found = dict(zip(_OF_THE_BURST, values, strict=True))
    return {name: repr(found[name]) for name in names if found[name] is not None}


def _ask(parameter: Parameter, declared: Declaration, is_recorded: bool) -> str:
    """The answer to a prompt. A value that the files record stands if there is nobody to answer."""
    allowed = f" ({parameter.allowed}) " if parameter.allowed else ""
    while True:
        print(f"{parameter.prompt}{allowed}[{parameter.value}] ", end="", flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        if not line:
            print()
            if is_recorded:
                return parameter.value
            raise ParameterError(
                f"{parameter.name} was asked for, but the input ended. Give it on the command "
                "line, or add mode=h to use the stored value."
            )
        answer = line.strip().strip("\"'") if line.strip() else parameter.value
        try:
            parameter.parse(answer, declared)
        except ParameterError as error:
            print(error, file=sys.stderr)
        else:
            return answer
