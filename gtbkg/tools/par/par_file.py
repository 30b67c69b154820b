"""The syntax of a .par file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace

from gtbkg.errors import ParameterError
from gtbkg.files.inputs import InputFile
from gtbkg.files.text_lines import split_lines
from gtbkg.tools.par.parameter import Parameter

_FIELD = re.compile(r"""\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^,]*))(?:,|$)""")
_TYPE = re.compile(r"[birs]|f[renw]*")
_MODE = re.compile(r"[ahql]+")


@dataclass(frozen=True)
class ParFile:
    """Parameters, with the comments and blank lines between them kept as text."""

    lines: tuple[Parameter | str, ...]

    @classmethod
    def read(cls, path: str) -> ParFile:
        """Return the .par file at `path`. A malformed line raises a ParameterError."""
        return cls.parse(InputFile("parameter file", path).text(), path)

    @classmethod
    def parse(cls, text: str, path: str) -> ParFile:
        """Return the .par file that this text holds; `path` only names it in errors."""
        lines = split_lines(text.rstrip())
        return cls(tuple(_parse_line(line, n, path) for n, line in enumerate(lines, start=1)))

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {line.name: line for line in self.lines if isinstance(line, Parameter)}

    def with_values(self, values: Mapping[str, str]) -> ParFile:
        """Return a copy in which these parameters have these values."""

        def updated(line: Parameter | str) -> Parameter | str:
            if isinstance(line, Parameter) and line.name in values:
                return replace(line, value=values[line.name])
            return line

        return ParFile(tuple(map(updated, self.lines)))

    def __str__(self) -> str:
        return "".join(
            f"{line if isinstance(line, str) else _format(line)}\n" for line in self.lines
        )


def can_store(value: str) -> bool:
    """Return whether a value can be saved in a .par file: GtApp splits at any comma, quoted or not."""
    return len(value) < 4000 and value.isprintable() and not any(mark in value for mark in ",\"'")


def _parse_line(line: str, number: int, path: str) -> Parameter | str:
    if not line.strip(", \t") or line.lstrip().startswith("#"):
        return line.strip(", \t")
    fields = [
        next(group for group in match.groups() if group is not None).strip()
        for match in _FIELD.finditer(line)
    ]
    name, kind, mode = (field.lower() for field in [*fields, "", ""][:3])
    is_whole = len(fields) >= 5 and name and _TYPE.fullmatch(kind) and _MODE.fullmatch(mode)
    if not is_whole or not Parameter(name, kind, mode, *fields[3:7]).has_valid_limits:
        raise ParameterError(
            f"parameter file '{path}' line {number} is not name,type,mode,value,min,max,prompt. "
            "Correct it, or delete the file (punlearn) to return to the defaults."
        )
    return Parameter(name, kind, mode, *fields[3:7])


def _format(parameter: Parameter) -> str:
    fields = list(astuple(parameter))
    for position in (3, 6) if parameter.kind == "s" else (6,):
        quote = "'" if '"' in fields[position] else '"'
        fields[position] = quote + fields[position] + quote
    return ",".join(fields)
