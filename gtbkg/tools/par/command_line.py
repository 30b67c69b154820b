"""The Fermitools' command line: bare values in order, and name=value."""

import re

from gtbkg.errors import ParameterError
from gtbkg.tools.par.parameter import Parameter

_ASSIGNMENT = re.compile(r"\s*([A-Za-z_]\w*)\s*=(.*)", re.DOTALL | re.ASCII)
_SWITCH = re.compile(r"([A-Za-z_]\w*)([+-])", re.ASCII)
# A shortened name keeps its meaning when parameters are added. New ones go after these in the .par
# file, so they need no entry here; offrad and offfile were put elsewhere.
_LAST_ORIGINAL = {
    "gtbkgest": "link",
    "gtbkgburst": "plotfile",
    "gtbkgsearch": "plotfile",
    "gtbkgcalib": "plotfile",
    "gtbkgval": "plotfile",
    "gtbkgsim": "repoint",
}
_ADDED_EARLIER = {"offrad", "offfile"}
_STANDARD = {"chatter", "clobber", "debug", "gui", "mode"}


def parse_command_line(
    tool: str, words: list[str], parameters: dict[str, Parameter]
) -> dict[str, str]:
    """Return the text that the command line gives for each parameter, by its full name."""
    positional = [name for name, parameter in parameters.items() if not parameter.is_hidden]
    given: dict[str, str] = {}
    for key, value in _items(words):
        if key is None and not positional:
            raise ParameterError(
                f"'{value}' is one value too many. Write it as name=value; if it is part of a "
                "path with spaces, or a glob that matched several files, put it in quotes."
            )
        name = positional.pop(0) if key is None else full_name(tool, key, parameters)
        if name in given:
            raise ParameterError(
                f"{name} is duplicated on the command line ('{given[name]}' and '{value}'). Bare "
                "values always fill the parameters from the first; quote any path with spaces."
            )
        given[name] = _unquoted(value)
    return given


def full_name(tool: str, key: str, parameters: dict[str, Parameter]) -> str:
    """Return the parameter that a name, or a unique start of one, stands for."""
    key = key.lower()
    matches = [key] if key in parameters else [name for name in parameters if name.startswith(key)]
    names, last = list(parameters), _LAST_ORIGINAL.get(tool)
    added = set(names[names.index(last) + 1 :]) - _STANDARD if last in parameters else set()
    matches = [name for name in matches if name not in added | _ADDED_EARLIER] or matches
    if len(matches) > 1:
        raise ParameterError(f"'{key}' is ambiguous. Write one of {', '.join(matches)}.")
    if not matches:
        raise ParameterError(
            f"{tool} has no parameter '{key}' (unknown name). See {tool} --help; if a script "
            f"passed it from an old parameter file, run punlearn {tool}."
        )
    return matches[0]


def _items(words: list[str]) -> list[tuple[str | None, str]]:
    """(name, value) pairs, with None as the name of a bare value."""
    items: list[tuple[str | None, str]] = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        if _starts_with_equals(rest) and "=" not in word:
            word += rest.pop(0)
        if match := _ASSIGNMENT.fullmatch(word):
            # "name=" takes the next word as its value, unless that begins another assignment.
            takes_next = not match[2] and rest and not _is_named(rest)
            items.append((match[1], rest.pop(0) if takes_next else match[2]))
        elif match := _SWITCH.fullmatch(word):
            items.append((match[1], "yes" if match[2] == "+" else "no"))
        elif word.startswith("--"):
            raise ParameterError(f"'{word}' is not an option. Write name=value, or see --help.")
        else:
            items.append((None, word))
    return items


def _starts_with_equals(words: list[str]) -> bool:
    return bool(words) and words[0].startswith("=")


def _is_named(words: list[str]) -> bool:
    return bool(
        _ASSIGNMENT.fullmatch(words[0]) or _SWITCH.fullmatch(words[0])
    ) or _starts_with_equals(words[1:])


def _unquoted(value: str) -> str:
    value = value.strip()
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
    return value[1:-1] if is_quoted else value
