"""The spectrum or counts map from gtbin (`phafile` or `cmap`) that a background is made for."""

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
from gtbkg.selection.times import TimeSelection
from gtbkg.sky.pixels import HealpixPixels


def read_gtbin_product(
    phafile: InputFile | None, cmap: InputFile | None
) -> Spectrum | CountsMap | None:
    """Return the spectrum in `phafile` or the map in `cmap`, or None if neither is given."""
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


def choose_algorithm(asked: str, product: Spectrum | CountsMap | None, times: TimeSelection) -> str:
    """Return gtbin's name for the kind of output, such as PHA2, with AUTO resolved.

    A counts map decides it. Otherwise AUTO is PHA2 if there are time bins, and PHA1 if not.
    """
    if isinstance(product, CountsMap):
        projected = "CCUBE" if product.channels else "CMAP"
        binned = "HEALPIX" if isinstance(product.pixels, HealpixPixels) else projected
        if asked not in ("AUTO", binned):
            raise ParameterError(
                f"algorithm={asked} does not match {product.file}, which is a {binned}. "
                "Leave algorithm out, or leave cmap out."
            )
        return binned
    if asked != "AUTO":
        return asked
    has_time_bins = times.dtime is not None or times.tbinfile is not None
    return "PHA2" if has_time_bins or (product and product.intervals) else "PHA1"


def product_channels(product: Spectrum | CountsMap | None, cuts: Cuts) -> Bins | None:
    """Return the product's channels in MeV; a map of one plane has one, as wide as its cuts."""
    if product is None:
        return None
    return product.channels or Bins.from_edges(np.array(cuts.energy))


def covers_product(product: Spectrum | CountsMap, cuts: Cuts, gti: Gti) -> bool:
    """Return whether these cuts and this good time keep every event that gtbin binned."""
    binned, binned_time = product.cuts, product.gti
    if product.channels:
        binned = replace(binned, energy=binned.energy & product.channels.span)
    if binned.event_class.mask is None:
        binned = replace(binned, event_class=cuts.event_class)
    if isinstance(product, Spectrum) and product.intervals:
        binned_time &= Gti.union(product.intervals.low, product.intervals.high)
    return cuts.covers(binned) and (binned_time - gti).duration < 1e-3
