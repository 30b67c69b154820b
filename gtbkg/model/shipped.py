"""The models that come with gtbkg."""

import contextlib
import os

from gtbkg.errors import ParameterError
from gtbkg.files.inputs import InputFile, input_file
from gtbkg.lat.event_class import EventClass
from gtbkg.model.components import Model
from gtbkg.model.file_format import read_model
from gtbkg.resources import shipped


def shipped_model(parameter: str, wanted: EventClass) -> Model | None:
    """The shipped model for exactly this pass, class and type, if there is one."""
    name = str(wanted).replace(" ", "_")
    path = shipped("data") / "models" / f"{name}.fits"
    return read_model(InputFile(parameter, str(path))) if name in shipped_names() else None


def named_model(parameter: str, name: str) -> Model:
    """A file, or else a shipped model by its own name or by that of its IRFs."""
    if not os.path.exists(name):
        with contextlib.suppress(ParameterError):
            if model := shipped_model(parameter, EventClass.from_irfs(name)):
                return model
    return read_model(input_file(parameter, name))


def shipped_names() -> list[str]:
    return sorted(path.stem for path in (shipped("data") / "models").glob("*.fits"))
