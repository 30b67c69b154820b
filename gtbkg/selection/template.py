"""The gtbin product, if any, that an estimate is the background of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gtbkg.errors import ParameterError, warn
from gtbkg.files.inputs import InputFile
from gtbkg.lat.binned import CountsMap, Spectrum, read_counts_map, read_spectrum
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.events import Events
from gtbkg.lat.gti import Gti
from gtbkg.lat.pixels import HealpixPixels


def read_template(phafile: InputFile | None, cmap: InputFile | None) -> Spectrum | CountsMap | None:
    if phafile and cmap:
        raise ParameterError("phafile and cmap each say what to predict. Give only one.")
    return read_spectrum(phafile) if phafile else read_counts_map(cmap) if cmap else None


def with_true_band(counts_map: CountsMap, events: Events | None) -> CountsMap:
    """Return the map with the energy band that it really holds.

    A one-plane HEALPix map from gtbin holds all the energies of its cuts, unless `events` show
    that it kept to its EBOUNDS. There is a warning if those may be a band that the user asked for.
    """
    stated, cuts, gti = counts_map.stated_band, counts_map.cuts, counts_map.gti
    if stated is None or stated.covers(cuts.energy):
        return counts_map
    if events and holds_all(events, cuts, gti):
        selected = events.select(cuts, gti)
        energy = selected.energy
        # gtbin rounds the events' range down to whole MeV.
        if not len(energy) or np.allclose([energy.min(), energy.max()], stated, 1e-6, 1):
            return counts_map
        energy = energy[counts_map.pixels.locate(selected.directions) >= 0]
        if len(energy) > counts_map.counts.sum() == stated.contains(energy).sum():
            return replace(counts_map, channels=Bins.from_edges(np.array(stated)))
    warn(
        f"The EBOUNDS of {counts_map.file} say {stated} MeV, but gtbin puts every event in a "
        f"HEALPix map of one plane. It is taken to hold {cuts.energy} MeV, as its cuts say. For a "
        "narrower band, cut the events with gtselect before gtbin."
    )
    return counts_map


def holds_all(events: Events, cuts: Cuts, gti: Gti) -> bool:
    """Return whether the FT1 holds every event that passes these cuts in this good time."""
    return events.cuts.covers(cuts) and (gti - events.gti).duration < 1


def choose_algorithm(asked: str, template: Spectrum | CountsMap | None, has_time_bins: bool) -> str:
    if isinstance(template, CountsMap):
        projected = "CCUBE" if template.channels else "CMAP"
        own = "HEALPIX" if isinstance(template.pixels, HealpixPixels) else projected
        if asked not in ("AUTO", own):
            raise ParameterError(
                f"algorithm={asked} does not match {template.file}, which is a {own}. "
                "Leave algorithm out, or leave cmap out."
            )
        return own
    if asked != "AUTO":
        return asked
    return "PHA2" if has_time_bins or (template and template.intervals) else "PHA1"


def own_channels(template: Spectrum | CountsMap | None, cuts: Cuts) -> Bins | None:
    if template is None:
        return None
    return template.channels or Bins.from_edges(np.array(cuts.energy))


def is_whole(template: Spectrum | CountsMap, cuts: Cuts, gti: Gti) -> bool:
    """Whether the selection holds every event that went into the template."""
    own, own_time = template.cuts, template.gti
    if template.channels:
        own = replace(own, energy=own.energy & template.channels.span)
    if own.event_class.mask is None:
        own = replace(own, event_class=cuts.event_class)
    if isinstance(template, Spectrum) and template.intervals:
        own_time &= Gti.union(template.intervals.low, template.intervals.high)
    return cuts.covers(own) and (own_time - gti).duration < 1e-3
