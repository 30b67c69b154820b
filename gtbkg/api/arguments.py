"""A public function's arguments, turned into the checked settings that the library takes."""

import functools
import inspect
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from typing import Any, ParamSpec, TypeVar, get_args

from gtbkg.api.bin_arrays import bins_from_array, is_list_of_dates
from gtbkg.errors import InputError, ParameterError, Remarks
from gtbkg.files.fits_input import is_lle_file
from gtbkg.files.inputs import InputFile, input_file, input_files, paths_read
from gtbkg.files.outputs import PLOT_FORMATS, Output, check_outputs
from gtbkg.io.run import Run
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.shipped import named_model
from gtbkg.utils import values
from gtbkg.utils.checks import Checked, Declaration, rejection, required, within

Settings = TypeVar("Settings", bound=Checked)
Signature = ParamSpec("Signature")
Result = TypeVar("Result")


def public(function: Callable[Signature, Result]) -> Callable[Signature, Result]:
    """Wrap a tool's function so that None, INDEF or none give a keyword's default.

    An unknown keyword raises a ParameterError that names it.
    """
    known = inspect.signature(function).parameters

    def means_default(name: str, value: object) -> bool:
        if name not in known:
            raise ParameterError(f"{function.__name__} has no parameter '{name}'. See its help.")
        # calfile=none and infile=none mean no model, and not the default one.
        is_word = isinstance(value, str) and known[name].default != "DEFAULT"
        is_undefined = value is None or (is_word and values.leaves_unset(name, str(value)))
        return is_undefined and known[name].default is not inspect.Parameter.empty

    @functools.wraps(function)
    def call(*args: Signature.args, **keywords: Signature.kwargs) -> Result:
        for name in [name for name, value in keywords.items() if means_default(name, value)]:
            del keywords[name]
        return function(*args, **keywords)

    return call


@dataclass(frozen=True)
class _Standard(Checked):
    chatter: int = within(0, 4, default=0)
    clobber: bool = True
    debug: bool = False
    gui: bool = False
    mode: str = "ql"


class Arguments:
    """The arguments of one call of a tool's function, by name. Nothing below `api` sees this."""

    def __init__(self, tool: str, given: dict[str, Any]) -> None:  # Any: as the user gave them.
        self._tool, self._given = tool, dict(given)
        self._outputs: list[str] = []
        if given.get("center") is not None:
            self._take_center(self._given.pop("center"))
        if given.get("region") is not None and str(given["roialg"]).upper() == "CIRCLE":
            self._given["roialg"] = "REGION"
        standard = self.settings(_Standard)
        self.chatter, self._clobber = standard.chatter, standard.clobber

    def settings(self, kind: type[Settings]) -> Settings:
        """Return the dataclass `kind`, with each field read from the argument of the same name.

        A field that this tool has no argument for keeps its default.
        """
        found = {
            item.name: self._converted(
                item.name, (item.type, *get_args(item.type)), Declaration.of(item)
            )
            for item in fields(kind)
            if self._given.get(item.name) is not None
        }
        self._given |= {name: x for name, x in found.items() if isinstance(x, int | float)}
        return kind(**found)

    def text(self, name: str) -> str | None:
        """Return the argument as a word or a path, or None if it is undefined."""
        return values.text(name, self._given[name])

    def file(self, name: str) -> InputFile | None:
        """Return the one input file that the argument names, or None if it is undefined."""
        path = self.text(name)
        return input_file(name, path, not Declaration.named(name).may_be_text) if path else None

    def event_files(self, name: str = "evfile") -> list[InputFile]:
        """Return the FT1 files or counts maps that the argument names, without opening them."""
        if isinstance(events := self._given[name], Events):
            return [part.file for part in events.files]
        return input_files(name, path) if (path := self.text(name)) else []

    def events(self, name: str = "evfile") -> Events | None:
        """Return the FT1 files of the argument as one observation, or None if it is undefined."""
        if isinstance(events := self._given[name], Events):
            return events
        return Events.open(files).with_lost_cuts() if (files := self.event_files(name)) else None

    def lle_files(self) -> list[InputFile]:
        """The files of evfile if the first is an LLE file, and otherwise none."""
        if isinstance(self._given["evfile"], Events):
            return []
        # A file that cannot be read is reported later, once the other parameters have been checked.
        try:
            files = self.event_files()
            return files if files and is_lle_file(files[0]) else []
        except InputError:
            return []

    def ft2(self) -> Ft2 | None:
        """Return scfile as FT2 files or as rows already loaded, or None if it is undefined."""
        if isinstance(spacecraft := self._given["scfile"], Spacecraft):
            return spacecraft
        return input_files("scfile", path) if (path := self.text("scfile")) else None

    def model(self, name: str) -> Model | None:
        """Return the background model that the argument names, or None for DEFAULT."""
        if isinstance(model := self._given[name], Model):
            return model
        path = required(name, self.text(name), "to name a model file, or DEFAULT")
        return None if path.upper() == "DEFAULT" else named_model(name, path)

    def outputs(self, **kinds: str | None) -> dict[str, Output]:
        """Return the outputs among these parameters that have a value, checked to be writable.

        Each keyword's value is the kind of FITS file (`files.kinds`) that the output may replace.
        """
        self._outputs = list(kinds)
        named = {n: Output.typed(n, x, self._tool, kinds[n]) for n in kinds if (x := self.text(n))}
        if "plotfile" in named and named["plotfile"].suffix not in PLOT_FORMATS:
            raise ParameterError(
                f"{named['plotfile']} has no known format. End it in .png, .pdf or .svg."
            )
        self.check_outputs(named.values())
        return named

    def check_outputs(self, outputs: Collection[Output], *more_inputs: str) -> None:
        """Refuse outputs that cannot be written, or that are among the inputs."""
        if outputs:
            check_outputs(outputs, [*more_inputs, *self._input_paths()], self._clobber)

    def run(self, remarks: Remarks) -> Run:
        """Return the record of this call, with what `recorded_warnings` collected."""
        inputs = [os.path.abspath(path) for path in self._input_paths()]
        return Run(self._tool, self.record(), remarks.warnings, remarks.notes, inputs)

    def _input_paths(self) -> list[str]:
        paths = []
        for name, value in self._given.items():
            # Any text may be a path, unless it is one of a few fixed words.
            if (
                name not in self._outputs
                and _is_text(value)
                and not Declaration.named(name).choices
            ):
                paths += paths_read(name, self.text(name) or "")
        return paths

    def record(self) -> dict[str, str]:
        """Return the arguments that have a value, as text by name."""
        shown = {
            name: self.text(name) if _is_text(value) else " ".join(str(value).split())[:200]
            for name, value in self._given.items()
            if value is not None
        }
        return {name: words for name, words in shown.items() if words}

    def history(self) -> list[str]:
        """Return a name=value line for each argument that has a value, for HISTORY cards."""
        return [f"{name}={words}" for name, words in self.record().items()]

    def command(self, names: list[str]) -> str:
        """Return these arguments as one line of name=value, with paths cut to their file names."""
        record = self.record()
        return " ".join(f"{n}={os.path.basename(record[n])}" for n in names if n in record)

    def _converted(self, name: str, types: tuple[object, ...], declared: Declaration) -> object:
        value = self._given[name]
        if declared.reader:
            return declared.reader(value)
        if Bins in types and (not _is_text(value) or is_list_of_dates(value)):
            return bins_from_array(name, value, declared)
        if InputFile in types:
            return self.file(name)
        if bool in types:
            return values.flag(name, value)
        if int in types:
            return values.whole(name, value)
        if float in types:
            return values.number(name, value, declared.unit)
        # Only a choice must have a value, and a choice ignores case.
        return self.text(name) if type(None) in types else str(self.text(name)).upper()

    def _take_center(self, center: Any) -> None:  # Any: as the user gave it.
        if self._given["ra"] is not None or self._given["dec"] is not None:
            raise ParameterError("center and ra, dec each give the position. Give only one.")
        if not hasattr(center, "icrs") or center.size != 1:
            raise rejection("center", center, "a SkyCoord of one position")
        self._given |= {"ra": center.icrs.ra.deg, "dec": center.icrs.dec.deg}


def _is_text(value: object) -> bool:
    """Whether it is a word or a path, or a list of those."""
    parts = value if isinstance(value, list | tuple) and len(value) else [value]
    return all(isinstance(part, str | bytes | os.PathLike) for part in parts)
