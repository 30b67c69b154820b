"""Choosing the event class, and the model for it."""

from dataclasses import replace

from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.files.inputs import input_file
from gtbkg.lat.event_class import ALL_TYPES, EventClass, common_types
from gtbkg.model.components import Model
from gtbkg.model.file_format import read_model
from gtbkg.model.shipped import shipped_model, shipped_names
from gtbkg.parameters import Parameters

_CURRENT_PASS = "P8R3"


def named_irfs(p: Parameters) -> str | None:
    name = p.get("irfs", "CALDB")
    return None if name.upper() in ("CALDB", "INDEF") else str(name)


def choose_class(
    p: Parameters, found: EventClass, source: str, hint: EventClass | None = None
) -> EventClass:
    """Apply irfs, evclass and evtype on top of the class that `source` was cut to.

    What none of them says is taken from `hint`.
    """
    irfs = named_irfs(p)
    named = EventClass.from_irfs(irfs) if irfs else None
    fallback = named or hint or EventClass(_CURRENT_PASS if p.given("evclass") else None)
    chosen = replace(found, pass_version=found.pass_version or fallback.pass_version)
    if p.given("evclass"):
        chosen = _with_class(chosen, p.evclass, source)
    if chosen.mask is None and chosen.pass_version == fallback.pass_version:
        chosen = replace(chosen, mask=fallback.mask)

    if p.given("evtype"):
        chosen = _with_types(chosen, p.evtype, f"evtype={p.evtype}", source)
    if named and named.types != ALL_TYPES:
        chosen = _with_types(chosen, named.types, f"irfs={irfs}", source)
    return chosen


def check_irfs(p: Parameters, chosen: EventClass, source: str) -> None:
    """Refuse IRFs of another pass or class. Pass 6 data may borrow any: the CALDB has none."""
    irfs = named_irfs(p)
    if irfs and chosen.pass_version != "P6":
        named = EventClass.from_irfs(irfs)
        if (named.pass_version, named.mask) != (chosen.pass_version, chosen.mask):
            raise ParameterError(
                f"irfs={irfs} is for {named} events, but those of {source} are {chosen}. "
                "Leave irfs out, or select that class with evclass."
            )


def choose_model(p: Parameters, found: EventClass, source: str) -> tuple[Model, EventClass]:
    """The model that calfile names, which must be for exactly the selected events."""
    calfile = p.required("calfile", "to name a model file, or DEFAULT")
    if calfile.upper() == "DEFAULT":
        chosen = choose_class(p, found, source)
        check_irfs(p, chosen, source)
        return _default_model(chosen, source), chosen

    file = input_file("calfile", calfile)
    model = read_model(file)
    if source == "evfile=none" and not p.given("evtype"):
        found = replace(found, types=model.event_class.types)
    chosen = choose_class(p, found, source, model.event_class)
    check_irfs(p, chosen, source)
    if chosen != model.event_class:
        raise ModelError(
            f"{file} models {model.event_class} events, but those of {source} are {chosen}. "
            "Give a model for these events, or select the model's with evclass and evtype."
        )
    return model, chosen


def _default_model(chosen: EventClass, source: str) -> Model:
    if chosen.mask is None:
        raise ModelError(
            f"calfile=DEFAULT: {source} does not say which event class to model. Give irfs "
            "(such as P8R3_SOURCE_V3), evclass or calfile."
        )
    file = shipped_model("calfile", chosen)
    if file is None:
        raise ModelError(
            f"calfile=DEFAULT: no model is shipped for the {chosen} events of {source}. Build "
            "one with gtbkgcalib and give it as calfile, or use one of these selections: "
            f"{', '.join(shipped_names())}."
        )
    return read_model(file)


def _with_class(found: EventClass, evclass: int, source: str) -> EventClass:
    wanted = found.mask_of(evclass)
    both = found.stricter(wanted) if wanted else None
    if both is None:
        raise ParameterError(
            f"evclass={evclass} with the {found} events of {source} leaves no standard class. "
            "Leave evclass out, or give a class inside the file's."
        )
    if both != wanted:
        warn(f"evclass={evclass} asks for more than {source} holds; using its {found} events.")
    return replace(found, mask=both)


def _with_types(found: EventClass, wanted: int, setting: str, source: str) -> EventClass:
    both = common_types(found.types, wanted)
    if both is None:
        raise ParameterError(
            f"{setting} with the {found} events of {source} leaves no event types of a single "
            "partition. Give types that the file holds: FRONT and BACK, or PSF, or EDISP."
        )
    if both != common_types(ALL_TYPES, wanted):
        warn(f"{setting} asks for more than {source} holds; using its types only.")
    return replace(found, types=both)
