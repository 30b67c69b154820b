"""What a search with no trigger prints."""

import math

import numpy as np

from gtbkg.io.burst_summary import response_line
from gtbkg.io.candidates import candidate_lists
from gtbkg.io.summary import model_line
from gtbkg.search.blind import BlindResult
from gtbkg.search.candidate import Candidate
from gtbkg.utils.dates import utc


def blind_summary(found: BlindResult, files: str, options: str) -> list[str]:
    """Return the terminal's lines. `files` and `options` are words for gtbkgburst's commands."""
    start, stop = found.gti.span
    cuts = found.selection.observation.cuts
    settings = found.settings
    longest = min(settings.maxtime, stop - start)
    reused = f"; {found.reused} of {found.stretches} stretches from workdir" * bool(found.reused)
    lines = [
        model_line(found.selection.model),
        *([f"Adjusted:     {_adjustment(found.adjusted_to)}"] if found.adjusted_to else []),
        response_line(found.irfs),
        f"Searched:     {found.events:,} events in {cuts.roi if cuts.circles else 'the whole sky'}, "
        "with no trigger",
        f"Time:         {utc(start)} to {utc(stop)} UTC, {found.days:.3g} days{reused}",
        f"Windows:      {min(settings.mintime, longest):.4g} to {longest:.5g} s long",
        f"Fluxes:       in cm-2 s-1 at {found.selection.channels.span} MeV; a known source's is the excess",
        f"Detection:    {_verdict(found)}",
        f"Listed:       {len(found.candidates)} down to maxfar={settings.maxfar:g} a day, where "
        f"chance gives about {settings.maxfar * found.days:.2g}",
    ]
    numbered = list(enumerate(found.candidates, start=1))
    titles = (
        f"{'RA':>11} {'Dec':>8} {'r90':>6}  {'start (UTC)':<23} {'seconds':>8} {'TS':>8} "
        f"{'photons':>8} {'flux':>9} {'index':>6} {'FAR/day':>9}"
    )
    lines += candidate_lists(found.candidates, titles, _row)
    if lasting := [str(n) for n, one in numbered if not one.assoc and _lasts_hours(one)]:
        lines += [
            "",
            f"Lasting hours, with no name: {', '.join(lasting)}. Look in a newer catalogue, since the "
            "model may lack the source.",
        ]
    if found.excesses:
        lines += ["", "Excesses over the whole field, which are no point source:"]
        lines += [
            f"    {one.counts:.0f} events over a background of {one.expected:.3g}, in "
            f"{one.stop - one.start:.4g} s from {utc(one.start)} UTC"
            for one in found.excesses
        ]
    if numbered:
        lines += ["", "To analyse each (its significance will not count this search's trials):"]
        lines += [f"{_command(n, one, files)} {options}".rstrip() for n, one in numbered]
    return lines


def _lasts_hours(one: Candidate) -> bool:
    return one.span.high - one.span.low > 3 * 3600 and one.far < 0.1


def _adjustment(events: list[int]) -> str:
    if not max(events):
        return "no; there are too few events"
    if len(events) == 1:
        return f"to {events[0]:,} events"
    return (
        f"to between {min(events):,} and {max(events):,} events in each of {len(events)} stretches"
    )


def _verdict(found: BlindResult) -> str:
    detections = [one for one in found.candidates if one.is_detected]
    if new := [one.significance for one in detections if not one.is_known]:
        return f"yes, {len(new)} new; the best has {max(new):.1f} sigma after the search's trials"
    return "no, apart from flares of known sources" if detections else "no"


def _row(number: int, one: Candidate) -> str:
    far = f"{one.far:.2g}" if one.far > 1e-99 else "<1e-99"
    return (
        f"{number:<3} {one.ra:7.3f} {one.dec:8.3f} {one.r90:6.2g}  {utc(one.span.low):<23} "
        f"{np.ptp(one.span):8.5g} {one.ts:8.1f} {one.nphot:8.1f} {one.flux.value:9.2e} "
        f"{one.index.value:6.2f} {far:>9}"
    )


def _command(number: int, one: Candidate, files: str) -> str:
    trigger = math.floor(one.span.low * 1000) / 1000
    locerr = max(one.r68, 0.1) if np.isfinite(one.r68) else 1.0
    return (
        f"gtbkgburst {files} candidate{number}.fits trigtime={trigger:.3f} ra={one.ra:.3f} "
        f"dec={one.dec:.3f} locerr={locerr:.2g} tstop={math.ceil((one.span.high - trigger) * 100) / 100}"
    )
