"""The models that come with gtbkg."""

from gtbkg.files.inputs import InputFile
from gtbkg.lat.event_class import EventClass
from gtbkg.resources import shipped


def shipped_model(parameter: str, wanted: EventClass | str) -> InputFile | None:
    """The shipped model of this name, or for exactly this pass, class and type, if there is one."""
    name = str(wanted).replace(" ", "_")
    path = shipped("data") / "models" / f"{name}.fits"
    return InputFile(parameter, str(path)) if name in shipped_names() else None


def shipped_names() -> list[str]:
    return sorted(path.stem for path in (shipped("data") / "models").glob("*.fits"))
