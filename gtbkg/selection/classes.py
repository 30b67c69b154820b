"""Choosing the event class, and the model for it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from gtbkg.checks import Checked, within
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.lat.event_class import (
    ALL_TYPES,
    CURRENT_PASS,
    EventClass,
    common_types,
    parse_evclass,
    parse_evtype,
)
from gtbkg.model.components import Model
from gtbkg.model.shipped import shipped_model, shipped_names

# The class that suits most bursts: TRANSIENT020E.
_SUGGESTED = 8
# A model, or for DEFAULT the way to make one for a class that has none shipped.
ModelChoice = Model | Callable[[EventClass], Model | None]


@dataclass(frozen=True)
class ClassSelection(Checked):
    """`irfs` is None to follow the cuts. `evclass` is gtselect's number or a class's name."""

    irfs: str | None = None
    evclass: int | str | None = within(0, 2**31 - 1, reader=parse_evclass)
    evtype: int | None = within(1, 1023, reader=parse_evtype)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.irfs and self.irfs.upper() == "CALDB":
            object.__setattr__(self, "irfs", None)

    def named(self, data_pass: str | None) -> EventClass | None:
        return EventClass.from_irfs(self.irfs, data_pass) if self.irfs else None


def choose_class(
    asked: ClassSelection, found: EventClass, source: str, hint: EventClass | None = None
) -> EventClass:
    """Apply irfs, evclass and evtype on top of the class that `source` was cut to.

    What none of them says is taken from `hint`.
    """
    named = asked.named(found.pass_version)
    fallback = named or hint or EventClass(None if asked.evclass is None else CURRENT_PASS)
    chosen = replace(found, pass_version=found.pass_version or fallback.pass_version)
    if asked.evclass is not None:
        chosen = _with_class(chosen, asked.evclass, source)
    elif chosen.pass_version == fallback.pass_version and fallback.mask:
        # A name recuts a file that holds its class; a model only settles which of several is meant.
        is_held = chosen.stricter(fallback.mask) == fallback.mask
        if chosen.mask is None or (is_held and (named or chosen.is_mixed)):
            chosen = replace(chosen, mask=fallback.mask)
    if chosen.is_mixed:
        problem = f"irfs={asked.irfs} is not among the classes" if named else "Choose one class"
        raise ParameterError(
            f"evclass: {source} holds several event classes. {problem}{_offer(chosen)}"
        )

    if asked.evtype is not None:
        chosen = _with_types(chosen, asked.evtype, f"evtype={asked.evtype}", source)
    if named and named.types != ALL_TYPES:
        chosen = _with_types(chosen, named.types, f"irfs={asked.irfs}", source)
    return chosen


def check_irfs(asked: ClassSelection, chosen: EventClass, source: str) -> None:
    """Refuse IRFs of another pass or class. Pass 6 data may borrow any: the CALDB has none."""
    named = asked.named(chosen.pass_version)
    if named and chosen.pass_version != "P6" and replace(named, types=chosen.types) != chosen:
        raise ParameterError(
            f"irfs={asked.irfs} is for {named} events, but those of {source} are {chosen}. "
            "Leave irfs out, or give a file that holds that class."
        )


def choose_model(
    model: ModelChoice, asked: ClassSelection, found: EventClass | None, source: str
) -> Model:
    """`model`, which must be for exactly the selected events, or else the shipped one for them.

    `found` is None where there is no file of events.
    """
    hint = model.event_class if isinstance(model, Model) else None
    types = hint.types if hint and asked.evtype is None else ALL_TYPES
    chosen = choose_class(asked, found or EventClass(types=types), source, hint)
    check_irfs(asked, chosen, source)
    if not isinstance(model, Model):
        return _default_model(chosen, source, model)
    if chosen != model.event_class:
        raise ModelError(
            f"calfile '{model.name}' models {model.event_class} events, but those of {source} are "
            f"{chosen}. Give a model for these events, or select the model's with evclass and evtype."
        )
    return model


def _default_model(
    chosen: EventClass, source: str, derive: Callable[[EventClass], Model | None]
) -> Model:
    if chosen.mask is None:
        raise ModelError(
            f"calfile=DEFAULT: {source} does not say which event class to model. Give irfs "
            "(such as P8R3_SOURCE_V3), evclass or calfile."
        )
    model = shipped_model("calfile", chosen) or derive(chosen)
    if model is None:
        raise ModelError(
            f"calfile=DEFAULT: no model is shipped for the {chosen} events of {source}, and "
            "$FERMI_DIR has no isotropic template to derive one from. Build one with "
            "gtbkgcalib and give it as calfile, or use one of these selections: "
            f"{', '.join(shipped_names())}."
        )
    return model


def _offer(found: EventClass) -> str:
    classes = found.inner_classes
    listed = ", ".join(f"{c.class_name} ({c.evclass})" for c in classes)
    has_usual = found.is_pass_8 and any(c.mask == _SUGGESTED for c in classes)
    return f": {listed}." + f" For a burst, add evclass={_SUGGESTED}." * has_usual


def _with_class(found: EventClass, evclass: int | str, source: str) -> EventClass:
    wanted = found.mask_of(evclass) if isinstance(evclass, int) else None
    with contextlib.suppress(ParameterError):
        named = EventClass.from_irfs(str(evclass), found.pass_version)
        wanted = named.mask if named.pass_version == found.pass_version else None
    both = found.stricter(wanted) if wanted else None
    if both is None:
        raise ParameterError(
            f"evclass={evclass} with the {found} events of {source} leaves no standard class. "
            f"Leave evclass out, or give a class that the file holds{_offer(found)}"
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
