"""One estimate's whole selection, resolved from its parameters and files."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.errors import warn
from gtbkg.estimate.observation import Observation
from gtbkg.estimate.selection import limits
from gtbkg.estimate.selection.channels import choose_channels
from gtbkg.estimate.selection.classes import choose_model
from gtbkg.estimate.selection.cuts import choose_cuts
from gtbkg.estimate.selection.geometry import choose_pixels
from gtbkg.estimate.selection.rois import Rois, choose_rois
from gtbkg.estimate.selection.template import (
    choose_algorithm,
    is_whole,
    own_channels,
    read_template,
)
from gtbkg.estimate.selection.times import choose_times
from gtbkg.files.inputs import InputFile, describe, input_files
from gtbkg.lat.binned import CountsMap, Spectrum
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import EventList
from gtbkg.lat.pixels import Pixels
from gtbkg.model.components import Model
from gtbkg.parameters import Parameters

MAP_ALGORITHMS = ("CMAP", "CCUBE", "HEALPIX")
_PER_INTERVAL = ("PHA2", "LC")


@dataclass(frozen=True, eq=False)
class Selection:
    """What to predict. `template` is the gtbin product that it is the background of, if any.

    `events` is None unless the FT1 holds every selected event, and `matches_template` says that no
    parameter has narrowed the template's own selection.
    """

    algorithm: str
    model: Model
    observation: Observation
    channels: Bins
    rois: Rois
    pixels: Pixels | None
    events: EventList | None
    template: Spectrum | CountsMap | None
    matches_template: bool
    scfiles: list[InputFile]
    trigtime: float | None

    @property
    def mirrors_spectrum(self) -> bool:
        """Whether the template is a spectrum with exactly these events, rows and channels."""
        if not (isinstance(self.template, Spectrum) and self.matches_template) or self.pixels:
            return False
        intervals = self.observation.intervals
        if self.template.intervals is None:
            return self.algorithm != "PHA2" and len(intervals) == 1
        return self.template.intervals is intervals

    @property
    def channel_numbers(self) -> Array:
        if isinstance(self.template, Spectrum):
            return self.template.channel_numbers
        return np.arange(1, len(self.channels) + 1)


def select(p: Parameters) -> Selection:
    """Read the inputs and settle every default, or say what is wrong with them."""
    evfiles = input_files("evfile", p.evfile) if p.given("evfile") else []
    events = EventList.open(evfiles) if evfiles else None
    scfiles = input_files("scfile", p.required("scfile", "to name the FT2 spacecraft file"))
    template = read_template(p)
    origin = template or events
    source = str(template.file) if template else describe(evfiles) if evfiles else "evfile=none"
    found = origin.cuts if origin else Cuts()
    algorithm = choose_algorithm(p, template)

    model, event_class = choose_model(p, found.event_class, source)
    if origin and found.event_class.mask is None and not p.given("evclass"):
        warn(f"{source} records no event class; taking its events to be {event_class}.")
    cuts = choose_cuts(p, replace(found, event_class=event_class), source)
    if not origin and algorithm not in MAP_ALGORITHMS and p.roialg == "CIRCLE":
        p.required("rad", "with evfile=none, along with ra and dec (180 is the whole sky)")

    own_bins = template.intervals if isinstance(template, Spectrum) else None
    bins, gti, spacecraft = choose_times(
        p, scfiles, origin.gti if origin else None, source, own_bins
    )
    intervals = bins if algorithm in _PER_INTERVAL else Bins.from_edges(np.array(bins.span))
    is_one_band = algorithm == "CMAP" or (algorithm == "HEALPIX" and not p.hpx_ebin)
    needs_channels = p.roialg in ("PSF", "FILE") or p.given("ebinfile", "phafile", "cmap")
    if is_one_band and not needs_channels:
        p = p.changed(ebinalg="LOG", enumbins=1, denergy=None)
    elif is_one_band and algorithm == "HEALPIX" and not p.given("cmap"):
        warn("hpx_ebin=no is not applied: roialg, ebinfile or phafile asks for a map per channel.")
    channels = choose_channels(
        p, cuts.energy, model.energy_bins.span, source, own_channels(template, cuts)
    )
    rois = choose_rois(p, found, cuts, channels, model, source)
    pixels = _pixels(p, algorithm, template, rois, len(channels))
    limits.check_size(
        len(intervals) * len(channels), limits.SPECTRAL_VALUES, "values", "dtime and enumbins"
    )

    matches = bool(template and rois.algorithm == "CIRCLE" and is_whole(template, cuts, gti))
    if template and not matches:
        warn(f"The parameters narrow the selection of {source}: this is not its whole background.")
    if template and events and not (events.cuts.covers(cuts) and (gti - events.gti).duration < 1):
        warn(f"{describe(evfiles)} does not hold all the events of {source}, and is not used.")
        events = None
    cuts = replace(cuts, energy=cuts.energy & channels.span)
    observation = Observation(spacecraft, gti, intervals, cuts)
    return Selection(
        algorithm,
        model,
        observation,
        channels,
        rois,
        pixels,
        events,
        template,
        matches,
        scfiles,
        p.trigtime,
    )


def _pixels(
    p: Parameters, algorithm: str, template: Spectrum | CountsMap | None, rois: Rois, planes: int
) -> Pixels | None:
    if algorithm not in MAP_ALGORITHMS:
        return None
    if isinstance(template, CountsMap):
        pixels = template.pixels
        names = str(template.file)
        limits.check_size(pixels.size, limits.PIXELS, "pixels", names)
    else:
        pixels = choose_pixels(p, algorithm, rois.bounds())
        names = "the map's size and enumbins"
    limits.check_size(pixels.size * planes, limits.MAP_VALUES, "values", names)
    return pixels
