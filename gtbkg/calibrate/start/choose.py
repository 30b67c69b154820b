"""Which model a calibration starts from, as infile, isofile, galfile and srcfile say."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gtbkg.calibrate.settings import FitSettings, Templates
from gtbkg.calibrate.start.derived import for_class, rebinned
from gtbkg.calibrate.start.folding import Folding
from gtbkg.calibrate.start.galaxy import with_galaxy
from gtbkg.calibrate.start.scratch import scratch_model
from gtbkg.calibrate.start.sky import with_catalogue
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model.components import Model
from gtbkg.model.shipped import shipped_model
from gtbkg.selection.classes import ClassSelection, check_irfs
from gtbkg.utils.arrays import Array
from gtbkg.utils.checks import required
from gtbkg.utils.ranges import Range

_PAPER_RANGE = Range(50.0, 150_000.0)
_PAPER_BINS = 20
_LAT_RANGE = Range(20.0, 1e6)


@dataclass(frozen=True, eq=False)
class StartingModel:
    """The model that a fit corrects. One `from_scratch` has no earlier fit behind it: loose priors."""

    model: Model
    from_scratch: bool


def choose_start(
    infile: Model | Literal["DEFAULT"] | None,
    classes: ClassSelection,
    settings: FitSettings,
    templates: Templates,
    event_class: EventClass,
    file_bands: list[Range],
    has_events: bool,
) -> StartingModel:
    """Return infile's model in the requested energy bins and templates, or else one from scratch.

    `file_bands` are the input files' energy ranges in MeV. An `infile` of "DEFAULT" means the shipped
    model for the class, if there is one.
    """
    check_irfs(classes, event_class, "evfile")
    earlier = shipped_model("infile", event_class) if isinstance(infile, str) else infile
    if earlier is None:
        edges = _scratch_edges(settings, file_bands)
        model = _from_scratch(classes.irfs, templates, event_class, edges, has_events)
        return StartingModel(model, from_scratch=True)

    if event_class.mask is None:
        names_types = file_bands or classes.evtype or templates.isofile
        types = event_class.types if names_types else earlier.event_class.types
        event_class = replace(earlier.event_class, types=types)
    is_other_class = earlier.event_class != event_class and settings.component != "LIMB"
    if is_other_class and not templates.isofile:
        raise ModelError(
            f"infile '{earlier.name}' models {earlier.event_class} events, not {event_class}. Give "
            "that class's isofile as well, to keep only the sky and the limb, or set infile=none."
        )
    model = earlier
    if settings.enumbins:
        edges = _edges(settings, earlier.energy_bins.span)
        if not earlier.energy_bins.span.covers(Range(edges[0], edges[-1])):
            raise ModelError(
                f"emin and emax reach beyond infile '{earlier.name}' ({earlier.energy_bins.span} "
                "MeV). Stay inside it, or set infile=none."
            )
        model = rebinned(earlier, edges)
    if templates:
        folding = Folding(load_irfs(classes.irfs, event_class), model.energy_edges)
        model = _with_templates(
            model, event_class if is_other_class else model.event_class, templates, folding
        )
    return StartingModel(model, from_scratch=False)


def _from_scratch(
    irfs: str | None, templates: Templates, event_class: EventClass, edges: Array, has_events: bool
) -> Model:
    if not has_events:
        reason = "to fit counts maps without infile: they cannot tell particles from sky"
        required("isofile", templates.isofile, reason)
    if event_class.mask is None and not irfs:
        raise ParameterError(
            "evfile does not say which event class it holds. Give irfs or evclass."
        )
    if event_class.pass_version == "P6" and not irfs and not templates:
        warn("There are no IRFs for Pass 6: the model gets a generic effective area and no PSF.")
        return scratch_model(event_class, edges, None, for_maps=False)
    folding = Folding(load_irfs(irfs, event_class), edges)
    model = scratch_model(event_class, edges, folding, not has_events)
    return _with_templates(model, event_class, templates, folding)


def _scratch_edges(settings: FitSettings, file_bands: list[Range]) -> Array:
    if not file_bands:
        raise ParameterError(
            "evfile=none leaves nothing to build a model from. Give data or infile."
        )
    low, high = min(r.low for r in file_bands), max(r.high for r in file_bands)
    usual = Range(low or _PAPER_RANGE.low, high if np.isfinite(high) else _PAPER_RANGE.high)
    return _edges(settings, usual & _LAT_RANGE)


def _edges(settings: FitSettings, usual: Range) -> Array:
    low, high = settings.emin or usual.low, settings.emax or usual.high
    if not 0 < low < high:
        raise ParameterError(f"emin and emax: {low:g} to {high:g} MeV is no range. Correct them.")
    return np.geomspace(low, high, (settings.enumbins or _PAPER_BINS) + 1)


def _with_templates(
    model: Model, event_class: EventClass, templates: Templates, folding: Folding
) -> Model:
    if templates.isofile:
        model = for_class(model, event_class, folding, [templates.isofile])
    if templates.galfile:
        notes = [note for note in model.notes if not note.startswith(("SKY", "SPECTRA"))]
        model = replace(
            model,
            sky=with_galaxy(model, folding, templates.galfile),
            validity=replace(model.validity, provisional=True),
            notes=(
                *notes,
                "SKY: galfile's diffuse emission wherever that reaches, and not fitted.",
            ),
        )
    if templates.srcfile:
        model = replace(model, sky=with_catalogue(model.sky, folding, templates.srcfile))
    return model
