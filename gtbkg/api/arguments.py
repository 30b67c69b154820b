"""Users' arguments, turned into the checked settings and the open files that the library takes."""

import os
from dataclasses import Field, fields
from typing import Any, TypeVar, get_args

from gtbkg.api.bin_arrays import bins_from_array, is_list_of_dates
from gtbkg.errors import InputError, ParameterError
from gtbkg.files.fits_input import is_lle_file
from gtbkg.files.inputs import InputFile, input_file, input_files
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.shipped import named_model
from gtbkg.utils import values
from gtbkg.utils.checks import Checked, Declaration, rejection, required

Settings = TypeVar("Settings", bound=Checked)


def settings(kind: type[Settings], **given: object) -> Settings:
    """Return the dataclass `kind`, from arguments as a user gives them. None leaves a field's default."""
    items = {item.name: item for item in fields(kind)}
    return kind(**{name: _converted(items[name], x) for name, x in given.items() if x is not None})


def _converted(item: Field[Any], value: object) -> object:  # Any: a field may have any type.
    name = item.name
    types = item.type, *get_args(item.type)
    declared = Declaration.of(item)
    if declared.reader:
        return declared.reader(value)
    if Bins in types and (not is_text(value) or is_list_of_dates(value)):
        return bins_from_array(name, value, declared)
    if InputFile in types:
        return one_file(name, value, declared.may_be_text)
    if bool in types:
        return values.flag(name, value)
    if int in types:
        return values.whole(name, value)
    if float in types:
        return values.number(name, value, declared.unit)
    # Only a choice must have a value, and a choice ignores case.
    word = values.text(name, value)
    return word if type(None) in types else str(word).upper()


def one_file(name: str, value: object, may_be_text: bool = False) -> InputFile | None:
    """Return the one input file that an argument names, or None if it is undefined."""
    path = values.text(name, value)
    return input_file(name, path, not may_be_text) if path else None


def event_files(name: str, value: object) -> list[InputFile]:
    """Return the FT1 files or counts maps that an argument names, without opening them."""
    if isinstance(value, Events):
        return [part.file for part in value.files]
    return input_files(name, path) if (path := values.text(name, value)) else []


def open_events(name: str, value: object) -> Events | None:
    """Return an argument's FT1 files as one observation, or None if it is undefined."""
    if isinstance(value, Events):
        return value
    return Events.open(files).with_lost_cuts() if (files := event_files(name, value)) else None


def lle_files(evfile: object) -> list[InputFile]:
    """Return the files of evfile if the first is an LLE file, and otherwise none."""
    # A file that cannot be read is reported later, once the other parameters have been checked.
    try:
        files = [] if isinstance(evfile, Events) else event_files("evfile", evfile)
        return files if files and is_lle_file(files[0]) else []
    except InputError:
        return []


def open_ft2(scfile: object) -> Ft2 | None:
    """Return scfile as FT2 files or as rows already loaded, or None if it is undefined."""
    if isinstance(scfile, Spacecraft):
        return scfile
    return input_files("scfile", path) if (path := values.text("scfile", scfile)) else None


def open_model(name: str, value: object) -> Model | None:
    """Return the background model that an argument names, or None for DEFAULT."""
    if isinstance(value, Model):
        return value
    path = required(name, values.text(name, value), "to name a model file, or DEFAULT")
    return None if path.upper() == "DEFAULT" else named_model(name, path)


def position(
    ra: object, dec: object, center: Any
) -> dict[str, object]:  # Any: as the user gave it.
    """Return the arguments ra and dec, from those or from `center`."""
    if center is None:
        return {"ra": ra, "dec": dec}
    if ra is not None or dec is not None:
        raise ParameterError("center and ra, dec each give the position. Give only one.")
    if not hasattr(center, "icrs") or center.size != 1:
        raise rejection("center", center, "a SkyCoord of one position")
    return {"ra": center.icrs.ra.deg, "dec": center.icrs.dec.deg}


def event_name(name: object) -> str | None:
    """Return the argument `name` as one line, or None if it is undefined."""
    return " ".join((values.text("name", name) or "").split()) or None


def is_text(value: object) -> bool:
    """Return whether an argument is a word or a path, or a list of those."""
    parts = value if isinstance(value, list | tuple) and len(value) else [value]
    return all(isinstance(part, str | bytes | os.PathLike) for part in parts)
