"""What gtbkgsearch prints: the facts of a GCN circular, with or without a detection."""

from dataclasses import astuple
from functools import partial

import numpy as np

from gtbkg.io.adjustment import adjustment_lines
from gtbkg.io.burst_summary import limit_line, response_line
from gtbkg.io.candidates import candidate_lists
from gtbkg.io.sources import total_flux_text
from gtbkg.io.summary import SHORT_LIST, model_line, trigger_line
from gtbkg.io.times import moment_text, time_span
from gtbkg.search.candidate import Candidate, best_new
from gtbkg.search.follow_up import FollowUp
from gtbkg.utils.dates import duration_text


def search_summary(found: FollowUp, chatter: int) -> list[str]:
    """Return the terminal's lines."""
    trigger, prediction = found.trigger, found.prediction
    lines = [
        model_line(found.selection.model),
        *adjustment_lines(prediction, in_full=chatter >= 3),
        response_line(found.irfs),
        trigger_line(trigger),
        f"Sky map:      {_region(found)}",
        f"Windows:      {durations_text(found)} long, {time_span(*found.covered, trigger)}",
        f"Coverage:     {coverage_text(found, 'the ROI of evfile')}",
        f"Detection:    {_verdict(found)}",
        *_limits(found),
    ]
    titles = (
        f"{'RA':>10} {'Dec':>8} {'r90':>6} {'start':>9} {'stop':>9} {'TS':>8} {'sigma':>6} "
        f"{'photons':>8} {'flux':>9} {'index':>6}"
    )
    return (
        lines
        + candidate_lists(found.candidates, titles, partial(_row, trigger))
        + _catalogued(found, chatter)
    )


def _region(found: FollowUp) -> str:
    skymap, maps = found.sky.skymap, found.maps
    pixels = f"{len(maps.pixels):,} pixels of order {maps.order}"
    if not found.sky.is_given:
        return f"none, so all {skymap.area:,.0f} deg2 of evfile are equally likely; {pixels}"
    area = skymap.credible(0.9).area
    name, size = (
        f"{skymap.name}, " * bool(skymap.name),
        f"{area:,.0f}" if area > 100 else f"{area:.3g}",
    )
    shape = "even over" if area == skymap.area else "90% within"
    return f"{name}{shape} {size} deg2; {maps.probability.sum():.1%} is searched, in {pixels}"


def durations_text(found: FollowUp) -> str:
    """Return the range of the windows' durations, such as "0.1 s to 9.5 hours"."""
    durations = np.minimum(found.windows.durations[[0, -1]], np.ptp(found.covered))
    return " to ".join(dict.fromkeys(map(duration_text, durations)))


def coverage_text(found: FollowUp, data: str) -> str:
    """Return a clause on how much of the probability was seen, by when, and what lies outside the `data`."""
    times, seen, outside = astuple(found.coverage)
    missed = f"; {outside:.1%} lies outside {data}" * bool(outside >= 5e-4)
    if not found.coverage.total:
        return f"none of it came into view{missed}"
    first = found.covered.low if found.span[0] < found.trigger else times[0]
    start = max(first, found.trigger) if times[-1] > found.trigger else first
    # The first good time can begin a moment after the start, by rounding.
    at_start = seen[np.searchsorted(times, start + 1e-3, "right") - 1]
    when = (
        "at the trigger" if start == found.trigger else f"at {moment_text(start, found.trigger, 0)}"
    )
    if start == found.trigger and first < start:
        when = "by the trigger"
    done = moment_text(times[np.argmax(seen >= seen[-1] - 5e-4)], found.trigger, 0)
    later = f", and {seen[-1]:.1%} by {done}" * bool(seen[-1] - at_start > 5e-4)
    return f"{at_start:.1%} of the probability {when}{later}{missed}"


def _verdict(found: FollowUp) -> str:
    flares = ", apart from flares of known sources" * any(one.is_known for one in found.candidates)
    if not (best := best_new(found.candidates)):
        return f"no{flares}" if found.coverage.total else "none: the sky map was not observed"
    numbers = f"TS = {best.ts:.1f}; {best.significance:.1f} sigma after the search's trials"
    return (
        f"yes, {numbers}" if best.is_detected else f"no{flares}; the best candidate has {numbers}"
    )


def _limits(found: FollowUp) -> list[str]:
    best = best_new(found.candidates)
    if (best and best.is_detected) or not np.isfinite(found.flux_limit):
        return []
    erg = found.photon_energy
    lines = [
        f"{limit_line(found.flux_limit, erg, found.criteria, found.selection.channels.span)},",
        "              for a new source anywhere in the observed part, steady over the whole time",
    ]
    if any(one.is_known for one in found.candidates):
        lines[-1] += "; the flares below raise it"
    if (limits := found.maps.flux_limit[found.maps.is_seen]).size:
        low, high = np.nanmin(limits), np.nanmax(limits)
        lines.append(
            f"Pixel limits: {low:.2e} to {high:.2e} cm-2 s-1, or {low * erg:.2e} to {high * erg:.2e} "
            "erg cm-2 s-1"
        )
    return lines


def _catalogued(found: FollowUp, chatter: int) -> list[str]:
    """The region's catalogued sources, or of many only the detected ones."""
    count = len(found.catalogued)
    shown = found.catalogued
    if count > SHORT_LIST and chatter < 3:
        shown = [rows for rows in shown if any(one.is_detection for one in rows)][:SHORT_LIST]
    title = f"Catalogued sources in the region: {count or 'none'}"
    if len(shown) < count:
        title += (
            ", all in SOURCES; these are detected"
            if shown
            else ", all in SOURCES; none is detected"
        )
    if not shown:
        return ["", f"{title}."]
    width = max(len(rows[0].name) for rows in shown)
    spans = (f"{time_span(*one.span, found.trigger):<36}" for one in shown[0])
    lines = [
        "",
        f"{title}. Total fluxes in cm-2 s-1, or limits for index {found.criteria.ulindex:g}:",
        f"{'':<{width}} {'usual':>8}  {' '.join(spans)}",
    ]
    for rows in shown:
        fluxes = " ".join(f"{total_flux_text(one, ''):<36}" for one in rows)
        lines.append(f"{rows[0].name:<{width}} {rows[0].usual_flux:8.1e}  {fluxes}")
    return [line.rstrip() for line in lines]


def _row(trigger: float, number: int, one: Candidate) -> str:
    radius = f"{one.r90:.2g}" if one.is_detected else "-"
    return (
        f"{number:<2} {one.ra:7.3f} {one.dec:8.3f} {radius:>6} {one.span.low - trigger:9.2f} "
        f"{one.span.high - trigger:9.2f} {one.ts:8.1f} {one.significance:6.1f} {one.nphot:8.1f} "
        f"{one.flux.value:9.2e} {one.index.value:6.2f}"
    )
