"""Finding, merging and saving a tool's .par files along PFILES."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from gtbkg.errors import OutputError, ParameterError, warn
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.tools.par.par_file import ParFile, can_store
from gtbkg.utils.resources import shipped


@cache
def packaged(tool: str) -> ParFile:
    """Return the tool's .par file as it came with this release."""
    path = shipped("pfiles") / f"{tool}.par"
    return ParFile.parse(path.read_text("utf-8"), str(path))


@dataclass(frozen=True)
class ParStore:
    """A tool's current parameters, and where learned values are saved, if anywhere."""

    current: ParFile
    save_path: str | None

    @classmethod
    def find(cls, tool: str) -> ParStore:
        """Return a tool's parameters from PFILES: the system file's, with the local file's values."""
        name = f"{tool}.par"
        local_side, _, system_side = os.environ.get("PFILES", _usual_folder()).partition(";")
        local_dirs, system_dirs = (
            list(filter(None, side.split(":"))) for side in (local_side, system_side)
        )
        local, system = _first(local_dirs, name), _first(system_dirs, name)
        if local is None and system is None:
            local = _first(["."], name)

        current = packaged(tool)
        if system is not None:
            # A system file from an older release lacks the parameters added since.
            found = ParFile.read(system)
            _check_types(found, current, system)
            newer = [p for key, p in current.parameters.items() if key not in found.parameters]
            current = ParFile((*found.lines, *newer))
        if local is not None:
            is_stale = os.path.getmtime(system or shipped("pfiles") / name) > os.path.getmtime(
                local
            )
            current = _merged(current, ParFile.read(local), is_stale)
        return cls(current, local or next((os.path.join(d, name) for d in local_dirs), None))

    def learn(self, values: Mapping[str, str]) -> None:
        """Save these values. The file is replaced in one step, so parallel runs never see it torn."""
        storable = {name: value for name, value in values.items() if can_store(value)}
        if self.save_path is None or not storable:
            return
        content = str(self.current.with_values(storable)).encode(errors="surrogateescape")
        try:
            write_outputs({Output("parameter file", self.save_path): content})
        except OutputError as error:
            warn(f"The parameters were not learned: {error}")


def _usual_folder() -> str:
    folder = os.path.expanduser("~/pfiles")
    return folder if os.path.isdir(folder) else ""


def _first(folders: list[str], name: str) -> str | None:
    paths = (os.path.join(folder, name) for folder in folders)
    return next((path for path in paths if os.path.isfile(path)), None)


def _check_types(found: ParFile, own: ParFile, path: str) -> None:
    for name in found.parameters.keys() & own.parameters.keys():
        if found.parameters[name].kind != own.parameters[name].kind:
            raise ParameterError(
                f"parameter file '{path}' gives {name} the type {found.parameters[name].type}, "
                f"not {own.parameters[name].type}. Correct it, or install gtbkg again."
            )


def _merged(system: ParFile, local: ParFile, is_stale: bool) -> ParFile:
    """The system's parameters with the local values, and the local comments."""
    values = {
        name: local.parameters[name].value
        for name, parameter in system.parameters.items()
        if name in local.parameters and not (is_stale and parameter.is_hidden)
    }
    comments = [line for line in local.lines if isinstance(line, str) and line not in system.lines]
    return ParFile((*comments, *system.with_values(values).lines))
