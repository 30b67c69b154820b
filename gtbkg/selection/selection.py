"""One estimate's whole selection, resolved from its parameters and files."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.checks import required
from gtbkg.errors import warn
from gtbkg.lat.binned import CountsMap, Spectrum
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts, with_circle
from gtbkg.lat.events import Events
from gtbkg.lat.ft2 import Ft2
from gtbkg.lat.pixels import Pixels
from gtbkg.model.components import Model
from gtbkg.selection import limits
from gtbkg.selection.channels import EnergyBinning, choose_channels
from gtbkg.selection.classes import ClassSelection, ModelChoice, choose_model
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.geometry import MapGeometry, choose_pixels
from gtbkg.selection.observation import Observation
from gtbkg.selection.rois import Rois, RoiSelection, choose_rois
from gtbkg.selection.template import (
    choose_algorithm,
    holds_all,
    is_whole,
    own_channels,
    with_true_band,
)
from gtbkg.selection.times import TimeSelection, choose_times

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
    events: Events | None
    template: Spectrum | CountsMap | None
    matches_template: bool
    ft2: Ft2
    trigtime: float | None
    irfs: str | None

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


def select(
    *,
    events: Events | None,
    ft2: Ft2,
    template: Spectrum | CountsMap | None,
    model: ModelChoice,
    algorithm: str,
    classes: ClassSelection,
    event_cuts: EventCuts,
    roi: RoiSelection,
    times: TimeSelection,
    binning: EnergyBinning,
    geometry: MapGeometry,
) -> Selection:
    """Settle every default from the files, or say what is wrong with the request."""
    if isinstance(template, CountsMap):
        template = with_true_band(template, events)
    origin = template or events
    source = str(template.file) if template else events.name if events else "evfile=none"
    found = origin.cuts if origin else Cuts()
    has_time_bins = times.dtime is not None or times.tbinfile is not None
    algorithm = choose_algorithm(algorithm, template, has_time_bins)

    model = choose_model(model, classes, origin.cuts.event_class if origin else None, source)
    if origin and found.event_class.mask is None and classes.evclass is None:
        warn(f"{source} records no event class; taking its events to be {model.event_class}.")
    cuts = event_cuts.applied_to(replace(found, event_class=model.event_class), source)
    cuts = roi.applied_to(cuts, source)
    if origin is events and events and events.circles_differ and roi.rad is None:
        warn(f"The circles of {source} differ; using the sky that all of them hold.")
    if not origin and algorithm not in MAP_ALGORITHMS and roi.roialg == "CIRCLE":
        required("rad", roi.rad, "with evfile=none, along with ra and dec (180 is the whole sky)")

    own_bins = template.intervals if isinstance(template, Spectrum) else None
    bins, gti, spacecraft = choose_times(
        times, ft2, origin.gti if origin else None, source, own_bins
    )
    intervals = bins if algorithm in _PER_INTERVAL else Bins.from_edges(np.array(bins.span))
    if algorithm == "CMAP" or (algorithm == "HEALPIX" and not geometry.hpx_ebin):
        if not (roi.roialg in ("PSF", "FILE") or binning.ebinfile or template):
            binning = EnergyBinning(enumbins=1)
        elif algorithm == "HEALPIX" and not isinstance(template, CountsMap):
            warn(
                "hpx_ebin=no is not applied: roialg, ebinfile or phafile asks for a map per channel."
            )
    modelled, own = model.energy_bins.span, own_channels(template, cuts)
    channels = choose_channels(binning, event_cuts, cuts.energy, modelled, source, own)
    rois = choose_rois(roi, found, cuts, channels, model, source)
    pixels = _pixels(geometry, algorithm, template, rois, len(channels))
    size = len(intervals) * len(channels)
    limits.check_size(size, limits.SPECTRAL_VALUES, "values", "dtime and enumbins")

    matches = bool(template and rois.algorithm == "CIRCLE" and is_whole(template, cuts, gti))
    if template and not matches:
        warn(f"The parameters narrow the selection of {source}: this is not its whole background.")
    if template and events and not holds_all(events, cuts, gti):
        warn(f"{events.name} does not hold all the events of {source}, and is not used.")
        events = None
    cuts = replace(cuts, energy=cuts.energy & channels.span)
    if events:
        events = replace(
            events, asked=replace(cuts, circles=with_circle(cuts.circles, rois.bounds()))
        )
    observation = Observation(spacecraft, gti, intervals, cuts)
    sources = events, template, matches, ft2, times.trigtime, classes.irfs
    return Selection(algorithm, model, observation, channels, rois, pixels, *sources)


def _pixels(
    geometry: MapGeometry,
    algorithm: str,
    template: Spectrum | CountsMap | None,
    rois: Rois,
    planes: int,
) -> Pixels | None:
    if algorithm not in MAP_ALGORITHMS:
        return None
    if isinstance(template, CountsMap):
        pixels, names = template.pixels, str(template.file)
        limits.check_size(pixels.size, limits.PIXELS, "pixels", names)
    else:
        pixels = choose_pixels(geometry, algorithm, rois.bounds())
        names = "the map's size and enumbins"
    limits.check_size(pixels.size * planes, limits.MAP_VALUES, "values", names)
    return pixels
