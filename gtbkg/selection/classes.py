"""Choosing the event class, and the model for it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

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
from gtbkg.utils.checks import Checked, within

# The class that suits most bursts: TRANSIENT020E.
_BURST_EVCLASS = 8
# A model, or for DEFAULT the way to make one for a class that has none shipped.
ModelChoice = Model | Callable[[EventClass], Model | None]


@dataclass(frozen=True)
class ClassSelection(Checked):
    """The parameters that choose the event class and type.

    `irfs` is None to follow the cuts. `evclass` is gtselect's number or a class's name.
    """

    irfs: str | None = None
    evclass: int | str | None = within(0, 2**31 - 1, reader=parse_evclass)
    evtype: int | None = within(1, 1023, reader=parse_evtype)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.irfs and self.irfs.upper() == "CALDB":
            object.__setattr__(self, "irfs", None)

    def named(self, data_pass: str | None) -> EventClass | None:
        """Return the class that `irfs` names, or None. `data_pass` completes a name with no pass."""
        return EventClass.from_irfs(self.irfs, data_pass) if self.irfs else None


def choose_class(
    parameters: ClassSelection,
    file_class: EventClass,
    file_name: str,
    model_class: EventClass | None = None,
) -> EventClass:
    """Return the class and types left when irfs, evclass and evtype apply on top of the file's.

    What neither the file nor the parameters say is taken from `model_class`.
    """
    named = parameters.named(file_class.pass_version)
    fallback = (
        named or model_class or EventClass(None if parameters.evclass is None else CURRENT_PASS)
    )
    chosen = replace(file_class, pass_version=file_class.pass_version or fallback.pass_version)
    if parameters.evclass is not None:
        chosen = _with_class(chosen, parameters.evclass, file_name)
    elif chosen.pass_version == fallback.pass_version and fallback.mask:
        # A name recuts a file that holds its class; a model only settles which of several is meant.
        is_held = chosen.stricter(fallback.mask) == fallback.mask
        if chosen.mask is None or (is_held and (named or chosen.is_mixed)):
            chosen = replace(chosen, mask=fallback.mask)
    if chosen.is_mixed:
        problem = (
            f"irfs={parameters.irfs} is not among the classes" if named else "Choose one class"
        )
        raise ParameterError(
            f"evclass: {file_name} holds several event classes. {problem}{_listed_classes(chosen)}"
        )

    if parameters.evtype is not None:
        chosen = _with_types(chosen, parameters.evtype, f"evtype={parameters.evtype}", file_name)
    if named and named.types != ALL_TYPES:
        chosen = _with_types(chosen, named.types, f"irfs={parameters.irfs}", file_name)
    return chosen


def check_irfs(parameters: ClassSelection, chosen: EventClass, file_name: str) -> None:
    """Refuse IRFs of another pass or class. Pass 6 data may borrow any: the CALDB has none."""
    named = parameters.named(chosen.pass_version)
    if named and chosen.pass_version != "P6" and replace(named, types=chosen.types) != chosen:
        raise ParameterError(
            f"irfs={parameters.irfs} is for {named} events, but those of {file_name} are {chosen}. "
            "Leave irfs out, or give a file that holds that class."
        )


def choose_model(
    model: ModelChoice, parameters: ClassSelection, file_class: EventClass | None, file_name: str
) -> Model:
    """Return the background model for the selected class and types.

    A `model` that was given must be for exactly those. Otherwise it is the shipped one, or is
    derived by calling `model`. `file_class` is None where there is no file of events.
    """
    model_class = model.event_class if isinstance(model, Model) else None
    types = model_class.types if model_class and parameters.evtype is None else ALL_TYPES
    chosen = choose_class(parameters, file_class or EventClass(types=types), file_name, model_class)
    check_irfs(parameters, chosen, file_name)
    if not isinstance(model, Model):
        return _default_model(chosen, file_name, model)
    if chosen != model.event_class:
        raise ModelError(
            f"calfile '{model.name}' models {model.event_class} events, but those of {file_name} are "
            f"{chosen}. Give a model for these events, or select the model's with evclass and evtype."
        )
    return model


def _default_model(
    chosen: EventClass, file_name: str, derive: Callable[[EventClass], Model | None]
) -> Model:
    if chosen.mask is None:
        raise ModelError(
            f"calfile=DEFAULT: {file_name} does not say which event class to model. Give irfs "
            "(such as P8R3_SOURCE_V3), evclass or calfile."
        )
    model = shipped_model("calfile", chosen) or derive(chosen)
    if model is None:
        raise ModelError(
            f"calfile=DEFAULT: no model is shipped for the {chosen} events of {file_name}, and "
            "$FERMI_DIR has no isotropic template to derive one from. Build one with "
            "gtbkgcalib and give it as calfile, or use one of these selections: "
            f"{', '.join(shipped_names())}."
        )
    return model


def _listed_classes(current: EventClass) -> str:
    classes = current.inner_classes
    listed = ", ".join(f"{c.class_name} ({c.evclass})" for c in classes)
    has_usual = current.is_pass_8 and any(c.mask == _BURST_EVCLASS for c in classes)
    return f": {listed}." + f" For a burst, add evclass={_BURST_EVCLASS}." * has_usual


def _with_class(current: EventClass, evclass: int | str, file_name: str) -> EventClass:
    wanted = current.mask_of(evclass) if isinstance(evclass, int) else None
    with contextlib.suppress(ParameterError):
        named = EventClass.from_irfs(str(evclass), current.pass_version)
        wanted = named.mask if named.pass_version == current.pass_version else None
    both = current.stricter(wanted) if wanted else None
    if both is None:
        raise ParameterError(
            f"evclass={evclass} with the {current} events of {file_name} leaves no standard class. "
            f"Leave evclass out, or give a class that the file holds{_listed_classes(current)}"
        )
    if both != wanted:
        warn(f"evclass={evclass} asks for more than {file_name} holds; using its {current} events.")
    return replace(current, mask=both)


def _with_types(current: EventClass, wanted: int, setting: str, file_name: str) -> EventClass:
    both = common_types(current.types, wanted)
    if both is None:
        raise ParameterError(
            f"{setting} with the {current} events of {file_name} leaves no event types of a single "
            "partition. Give types that the file holds: FRONT and BACK, or PSF, or EDISP."
        )
    if both != common_types(ALL_TYPES, wanted):
        warn(f"{setting} asks for more than {file_name} holds; using its types only.")
    return replace(current, types=both)
