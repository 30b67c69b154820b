"""The models that come with gtbkg."""

import contextlib
import os
from functools import lru_cache

from gtbkg.errors import ParameterError
from gtbkg.files.inputs import InputFile, input_file
from gtbkg.lat.event_class import EventClass
from gtbkg.model.components import Model
from gtbkg.model.file_format import read_model
from gtbkg.utils.resources import shipped


@lru_cache(2)
def shipped_model(parameter: str, wanted: EventClass) -> Model | None:
    """Return the shipped model for exactly this pass, class and type, or None if there is none.

    `parameter` is the one that an error in reading it names.
    """
    name = str(wanted).replace(" ", "_")
    path = shipped("data") / "models" / f"{name}.fits"
    return read_model(InputFile(parameter, str(path))) if name in shipped_names() else None


def named_model(parameter: str, name: str) -> Model:
    """Return the model in the file `name`, or else the shipped one of that name or those IRFs.

    `parameter` is the one that an error names.
    """
    if not os.path.exists(name):
        with contextlib.suppress(ParameterError):
            if model := shipped_model(parameter, EventClass.from_irfs(name)):
                return model
    return read_model(input_file(parameter, name))


def shipped_names() -> list[str]:
    """Return the shipped models' names, such as P8R3_SOURCE_FRONT, in alphabetical order."""
    return sorted(path.stem for path in (shipped("data") / "models").glob("*.fits"))
