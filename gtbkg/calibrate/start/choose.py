"""Which model a calibration starts from, as infile, isofile and srcfile say."""

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.start.derived import for_other_class, rebinned
from gtbkg.calibrate.start.folding import Folding
from gtbkg.calibrate.start.isotropic import template_component
from gtbkg.calibrate.start.scratch import scratch_model
from gtbkg.calibrate.start.sky import with_catalogue
from gtbkg.errors import ModelError, ParameterError, warn
from gtbkg.estimate.selection.classes import check_irfs, named_irfs
from gtbkg.files.inputs import input_file
from gtbkg.lat.cuts import Range
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model.components import Model
from gtbkg.model.file_format import read_model
from gtbkg.model.shipped import shipped_model
from gtbkg.parameters import Parameters

_PAPER_RANGE = Range(50.0, 150_000.0)
_PAPER_BINS = 20
_LAT_RANGE = Range(20.0, 1e6)
# The fractional errors of a model that was never fitted to its class; docs/accuracy.md says why.
_PHOTON_ERROR, _PARTICLE_ERROR = 0.1, 0.35


@dataclass(frozen=True, eq=False)
class Start:
    """`from_scratch` says that no earlier model stands behind `model`, so it deserves little trust."""

    model: Model
    from_scratch: bool


def choose_start(
    p: Parameters, event_class: EventClass, held: list[Range], has_events: bool
) -> Start:
    """`held` are the input files' energy ranges."""
    check_irfs(p, event_class, "evfile")
    earlier = _earlier_model(p, event_class)
    if earlier is None:
        return Start(_from_nothing(p, event_class, held, has_events), from_scratch=True)

    if event_class.mask is None:
        names_types = held or p.given("evtype", "isofile")
        types = event_class.types if names_types else earlier.event_class.types
        event_class = replace(earlier.event_class, types=types)
    is_other_class = earlier.event_class != event_class and p.component != "LIMB"
    if is_other_class and not p.given("isofile"):
        raise ModelError(
            f"infile '{earlier.name}' models {earlier.event_class} events, not {event_class}. Give "
            "that class's isofile as well, to keep only the sky and the limb, or set infile=none."
        )
    model = earlier
    if p.given("enumbins"):
        edges = _edges(p, earlier.energy_bins.span)
        if not earlier.energy_bins.span.covers(Range(edges[0], edges[-1])):
            raise ModelError(
                f"emin and emax reach beyond infile '{earlier.name}' ({earlier.energy_bins.span} "
                "MeV). Stay inside it, or set infile=none."
            )
        model = rebinned(earlier, edges)
    if p.given("isofile", "srcfile"):
        folding = _folding(p, event_class, model.energy_edges)
        if is_other_class:
            old = Folding(load_irfs(model.irfs, model.event_class), model.energy_edges)
            model = for_other_class(model, event_class, old, folding)
        model = _with_templates(p, model, folding)
    return Start(model, from_scratch=False)


def _earlier_model(p: Parameters, event_class: EventClass) -> Model | None:
    if not p.given("infile"):
        return None
    if p.infile.upper() == "DEFAULT":
        file = shipped_model("infile", event_class)
        return read_model(file) if file else None
    return read_model(shipped_model("infile", p.infile) or input_file("infile", p.infile))


def _from_nothing(
    p: Parameters, event_class: EventClass, held: list[Range], has_events: bool
) -> Model:
    if not held:
        raise ParameterError(
            "evfile=none leaves nothing to build a model from. Give data or infile."
        )
    if not has_events:
        p.required(
            "isofile", "to fit counts maps without infile: they cannot tell particles from sky"
        )
    low = min(r.low for r in held)
    high = max(r.high for r in held)
    usual = Range(low or _PAPER_RANGE.low, high if np.isfinite(high) else _PAPER_RANGE.high)
    edges = _edges(p, usual & _LAT_RANGE)

    if event_class.mask is None and not named_irfs(p):
        raise ParameterError(
            "evfile does not say which event class it holds. Give irfs or evclass."
        )
    if event_class.pass_version == "P6" and not named_irfs(p) and not p.given("isofile", "srcfile"):
        warn("There are no IRFs for Pass 6: the model gets a generic effective area and no PSF.")
        return scratch_model(event_class, edges, None, for_maps=False)
    folding = _folding(p, event_class, edges)
    return _with_templates(p, scratch_model(event_class, edges, folding, not has_events), folding)


def _edges(p: Parameters, usual: Range) -> Array:
    low, high = p.get("emin", usual.low), p.get("emax", usual.high)
    if not 0 < low < high:
        raise ParameterError(f"emin and emax: {low:g} to {high:g} MeV is no range. Correct them.")
    return np.geomspace(low, high, p.get("enumbins", _PAPER_BINS) + 1)


def _folding(p: Parameters, event_class: EventClass, edges: Array) -> Folding:
    return Folding(load_irfs(named_irfs(p), event_class), edges)


def _with_templates(p: Parameters, model: Model, folding: Folding) -> Model:
    if p.given("srcfile"):
        model = replace(
            model, sky=with_catalogue(model.sky, folding, input_file("srcfile", p.srcfile))
        )
    if not p.given("isofile"):
        return model
    isofile = input_file("isofile", p.isofile, fits_only=False)
    isotropic, particle_share = template_component(model.response, folding, isofile)
    return replace(
        model,
        isotropic=isotropic,
        systematic=np.hypot(
            np.maximum(model.systematic, _PHOTON_ERROR), _PARTICLE_ERROR * particle_share
        ),
        validity=replace(model.validity, provisional=True),
        method="TEMPLATE",
        notes=(
            *(note for note in model.notes if note.startswith(("SKY", "LIMB"))),
            f"SYSERR: assumed, as {_PHOTON_ERROR} of everything and {_PARTICLE_ERROR} of the particles.",
            "ISO: not fitted. It is the isotropic template, with the variation of its particle "
            "part taken from V. Vasileiou's Pass 7 calibration.",
        ),
    )
