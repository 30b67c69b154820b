"""The gtbin product, if any, that an estimate is the background of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gtbkg.errors import ParameterError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.binned import CountsMap, Spectrum, read_counts_map, read_spectrum
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.gti import Gti
from gtbkg.lat.pixels import HealpixPixels


def read_template(phafile: InputFile | None, cmap: InputFile | None) -> Spectrum | CountsMap | None:
    if phafile and cmap:
        raise ParameterError("phafile and cmap each say what to predict. Give only one.")
    return read_spectrum(phafile) if phafile else read_counts_map(cmap) if cmap else None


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
