"""The blind search of one stretch of time, as far as its peaks and their false-alarm rates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.estimators.bayes_factor import fit_positions
from gtbkg.lat.events import EventTable
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.model.sources import variabilities
from gtbkg.response.interface import LEAST_EXPOSURE
from gtbkg.response.response_table import plane_of
from gtbkg.response.tabulated import SearchEvents
from gtbkg.search.blind_peaks import BlindSearch
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.field_excess import FieldExcess
from gtbkg.search.peak import Peak
from gtbkg.search.stretch_background import StretchBackground
from gtbkg.search.variability import nearness_from_ts, ordinary_flares
from gtbkg.selection.known_sources import CONFUSION_RADIUS, band_fluxes, separations_from
from gtbkg.selection.selection import Selection
from gtbkg.sky.circle import Circle
from gtbkg.utils.arrays import Array

# What is rarer than this (a day) in the unadjusted model is left out of the adjustment.
_BRIGHT = 1e-6
# A source this close (degrees) may be behind a peak, so a fit is tried there.
_CLOSE = 3.0


@dataclass(frozen=True, eq=False)
class StretchPeaks:
    """The `peaks` and `excesses` of a stretch, and its `selection` with the model that was used.

    That was `adjusted_to` so many events.
    """

    selection: Selection
    peaks: list[Peak]
    excesses: list[FieldExcess]
    adjusted_to: int


def stretch_peaks(
    selection: Selection,
    events: tuple[EventTable, Array],
    irfs: Irfs,
    windows: EvenWindows,
    core: tuple[float, float],
    *,
    rad: float,
    maxfar: float,
    adjust: bool,
) -> StretchPeaks:
    """Return what overlaps the METs `core`, down to `maxfar` false alarms a day.

    `events` are the selection's, as `typed_events` gives them. The time round the core is searched
    too, so that a burst there explains its own afterglow. A known source's flare has the rate of
    its ordinary variability added to its own.
    """
    if not len(events[0]):
        return StretchPeaks(selection, [], [], 0)
    background, roi = StretchBackground.of(selection, *events), selection.observation.cuts.roi
    field = background.field(irfs, rad)
    search = BlindSearch(field, windows, roi, background.until, core)
    if adjust:
        before, background = background, background.adjusted(list(search.peaks(_BRIGHT)))
        field = replace(
            field.over(background.rates.total / before.rates.total), error=background.error
        )
        search = search.over(field, background.until)
    peaks, excesses = [], []
    for one in search.peaks(maxfar):
        start, stop = one.span if isinstance(one, Peak) else (one.start, one.stop)
        if stop < core[0] or start > core[1]:
            continue
        if isinstance(one, FieldExcess):
            excesses.append(one)
        else:
            peaks.append(replace(one, ordinary=_ordinary_flares(selection, field, one, rad)))
    peaks = [peak for peak in peaks if peak.false_alarm_rate() <= maxfar]
    return StretchPeaks(background.selection, peaks, excesses, background.adjusted_to)


def _ordinary_flares(selection: Selection, field: SearchEvents, peak: Peak, rad: float) -> float:
    model = selection.model
    observation = selection.observation
    usual = band_fluxes(selection)
    roi, count = observation.cuts.roi, len(model.sky.source_flux)
    reach = Circle(roi.ra, roi.dec, min(roi.radius + rad / 4, 180.0))
    usual[:count] *= reach.contains(model.sky.source_directions[:count])
    during = replace(selection, observation=observation.during(*peak.span))
    separations = separations_from(during, peak.position)
    usual[count:] *= separations[count:] < 2 * reach.radius
    nearness = (separations < max(CONFUSION_RADIUS, 4 * peak.width)).astype(float)
    if len(close := np.flatnonzero(separations[:count] < _CLOSE)):
        fits = fit_positions(field, model.sky.source_directions[close], *peak.span)
        fitted = nearness_from_ts(fits.ts.max(axis=0), separations[close], peak.ts)
        nearness[close] = np.maximum(nearness[close], fitted)
    return ordinary_flares(usual, variabilities(model), nearness, rough_flux(field, peak), peak.ts)


def rough_flux(field: SearchEvents, peak: Peak) -> float:
    """Return a peak's flux (cm⁻² s⁻¹) by the response table."""
    exposure = field.exposure.between(peak.position[None], *peak.span, plane_of(peak.index))
    return peak.counts / max(float(exposure[0, 0]), LEAST_EXPOSURE)
