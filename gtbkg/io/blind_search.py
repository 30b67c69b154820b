"""A blind search's results: the file, the terminal's lines, and the object that Python users get."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.files.fits_output import fits_bytes, primary_hdu, table_hdu
from gtbkg.io.burst import criteria_cards
from gtbkg.io.burst_summary import response_line
from gtbkg.io.columns import FLUX_UNIT, Columns, as_table, flag_column
from gtbkg.io.summary import model_line
from gtbkg.lat.dss import dss_cards
from gtbkg.lat.headers import J2000, MISSION, gti_hdu, time_cards
from gtbkg.search.blind import BlindResult
from gtbkg.search.merging import BlindCandidate
from gtbkg.utils.dates import utc

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


class BlindTransients:
    """What a search with no trigger found.

    Attributes
    ----------
    detected : bool
        Whether a new source reaches `tsmin` and `sigmin`. A known source's flare does not count.
    significance : float
        Of the best candidate that is no such flare, in sigmas after the trials of the whole input.
    candidates, excesses : astropy.table.Table
        The file's tables of those names.
    """

    def __init__(self, found: BlindResult) -> None:
        self._found = found
        self.detected = any(map(found.is_detection, found.new))
        self.significance = max(map(found.significance, found.new), default=0.0)

    def __repr__(self) -> str:
        found = self._found
        return f"<BlindTransients: {len(found.candidates)} candidates in {found.days:.3g} days>"

    @cached_property
    def candidates(self) -> Table:
        return as_table(_candidate_columns(self._found))

    @cached_property
    def excesses(self) -> Table:
        return as_table(_excess_columns(self._found))

    def plot(self) -> Figure:
        """Draw the figure of `plotfile` with pyplot."""
        from matplotlib import pyplot

        from gtbkg.plots.blind_search import draw_blind_search

        figure = pyplot.figure()
        draw_blind_search(figure, self._found)
        return figure


def blind_bytes(found: BlindResult, history: Sequence[str]) -> bytes:
    """Return a blind search's FITS file: CANDIDATES, EXCESSES and GTI."""
    result, selection, times = BlindTransients(found), found.selection, time_cards(*found.gti.span)
    cuts, model, common = selection.observation.cuts, selection.model, {**MISSION, **times}
    settings = criteria_cards(found.criteria, selection.channels.span, found.irfs)
    settings = {key: item for key, item in settings.items() if key not in ("ULINDEX", "CONFLEV")}
    settings["MAXFAR"] = found.settings.maxfar, "[d-1] highest false-alarm rate listed"
    cards = {
        **common,
        **J2000,
        "PASS_VER": cuts.event_class.pass_version or "NONE",
        **dss_cards(cuts),
        "CALFILE": (os.path.basename(model.name), "background model"),
        "PROVISIO": (model.validity.provisional, "model not fitted to events of this class"),
        **settings,
        "DETECTED": (result.detected, "a new source reaches TSMIN and SIGMIN"),
        "SIGNIF": (result.significance, "sigmas of the best new one, after the trials"),
    }
    return fits_bytes(
        [
            primary_hdu("gtbkgsearch", history, cards),
            table_hdu("CANDIDATES", _candidate_columns(found), common | settings),
            table_hdu("EXCESSES", _excess_columns(found), common),
            gti_hdu(found.gti, times),
        ]
    )


def _columns(rows: Sequence[object], fields: dict[str, tuple[str, str | None]]) -> Columns:
    return {
        name: (np.array([getattr(row, field) for row in rows], float), unit)
        for name, (field, unit) in fields.items()
    }


def _candidate_columns(found: BlindResult) -> Columns:
    rows = found.candidates
    fitted = {
        "RA": ("ra", "deg"),
        "DEC": ("dec", "deg"),
        "ERR_R68": ("r68", "deg"),
        "ERR_R90": ("r90", "deg"),
        "TSTART": ("start", "s"),
        "TSTOP": ("stop", "s"),
        "TS": ("ts", None),
        "NPHOT": ("nphot", "count"),
        "FLUX": ("flux", FLUX_UNIT),
        "INDEX": ("index", None),
    }
    names = [one.assoc for one in rows]
    return {
        **_columns(rows, fitted),
        "SIGNIF": (np.array([found.significance(one) for one in rows], float), None),
        **_columns(rows, {"FAR": ("far", "d-1")}),
        "ASSOC": (np.array(names, f"U{max(map(len, [*names, ' ']))}"), None),
        **flag_column([one.in_bad_time for one in rows]),
    }


def _excess_columns(found: BlindResult) -> Columns:
    fields: dict[str, tuple[str, str | None]] = {
        "TSTART": ("start", "s"),
        "TSTOP": ("stop", "s"),
        "COUNTS": ("counts", "count"),
        "BKG": ("expected", "count"),
    }
    return _columns(found.excesses, fields)


def blind_summary(found: BlindResult, files: str, options: str) -> list[str]:
    """Return the terminal's lines. `files` and `options` are words for gtbkgburst's commands."""
    (start, stop), cuts, settings = found.gti.span, found.selection.observation.cuts, found.settings
    longest = min(settings.maxtime, stop - start)
    reused = f"; {found.reused} of {found.stretches} stretches from workdir" * bool(found.reused)
    lines = [
        model_line(found.selection.model),
        *[f"Adjusted:     {_adjustment(found.adjusted_to)}"] * settings.adjust,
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
    for title, is_known in (("Candidates", False), ("Flares of known sources", True)):
        if rows := [_row(n, one) for n, one in numbered if one.is_known == is_known]:
            lines += ["", f"{title}:", titles, *rows]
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


def _lasts_hours(one: BlindCandidate) -> bool:
    return one.stop - one.start > 3 * 3600 and one.far < 0.1


def _adjustment(events: list[int]) -> str:
    if not max(events):
        return "no; there are too few events"
    if len(events) == 1:
        return f"to {events[0]:,} events"
    return (
        f"to between {min(events):,} and {max(events):,} events in each of {len(events)} stretches"
    )


def _verdict(found: BlindResult) -> str:
    if count := sum(map(found.is_detection, found.new)):
        best = max(map(found.significance, found.new))
        return f"yes, {count} new; the best has {best:.1f} sigma after the search's trials"
    return "no" + ", apart from flares of known sources" * any(
        one.is_known and found.is_detection(one) for one in found.candidates
    )


def _row(number: int, one: BlindCandidate) -> str:
    far = f"{one.far:.2g}" if one.far > 1e-99 else "<1e-99"
    return (
        f"{number:<3} {one.ra:7.3f} {one.dec:8.3f} {one.r90:6.2g}  {utc(one.start):<23} "
        f"{one.stop - one.start:8.5g} {one.ts:8.1f} {one.nphot:8.1f} {one.flux:9.2e} "
        f"{one.index:6.2f} {far:>9}  {one.assoc}"
    ).rstrip()


def _command(number: int, one: BlindCandidate, files: str) -> str:
    trigger = math.floor(one.start * 1000) / 1000
    locerr = max(float(np.nan_to_num(one.r68, nan=1.0)), 0.1)
    return (
        f"gtbkgburst {files} candidate{number}.fits trigtime={trigger:.3f} ra={one.ra:.3f} "
        f"dec={one.dec:.3f} locerr={locerr:.2g} tstop={math.ceil((one.stop - trigger) * 100) / 100}"
    )
