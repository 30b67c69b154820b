"""A blind search's results: the file, and the object that Python users get."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from gtbkg.io.blind_circular import blind_circular
from gtbkg.io.candidates import candidate_columns, verdict_cards
from gtbkg.io.columns import float_column
from gtbkg.io.result import Extension, Result, TableNamed, criteria_cards, event_cards
from gtbkg.io.run import Run
from gtbkg.io.sources import source_columns
from gtbkg.lat.dss import dss_cards
from gtbkg.lat.gti import Gti
from gtbkg.lat.headers import J2000, MISSION, time_cards
from gtbkg.search.blind import BlindResult

if TYPE_CHECKING:
    from gtbkg.plots.page import Page


class BlindTransients(Result):
    """What a search with no trigger found.

    Attributes
    ----------
    detected : bool
        Whether a new source reaches `tsmin` and `sigmin`. A known source's flare does not count.
    significance : float
        Of the best candidate that is no such flare, in sigmas after the trials of the whole input.
    candidates, excesses, sources : astropy.table.Table
        The file's tables of those names.
    """

    _MAIN_TABLE = "candidates"
    candidates = TableNamed()
    excesses = TableNamed()
    sources = TableNamed()

    def __init__(self, found: BlindResult, run: Run) -> None:
        self._found = found
        verdict = verdict_cards(found.candidates)
        self.significance = verdict["SIGNIF"][0]
        cuts = found.selection.observation.cuts
        model = found.selection.model
        common = {**MISSION, **time_cards(*found.gti.span)}
        settings = criteria_cards(found.criteria, found.selection.channels.span, found.irfs)
        del settings["ULINDEX"], settings["CONFLEV"]
        settings["MAXFAR"] = found.settings.maxfar, "[d-1] highest false-alarm rate listed"
        header = {
            **common,
            **J2000,
            "PASS_VER": cuts.event_class.pass_version or "NONE",
            **dss_cards(cuts),
            "CALFILE": (os.path.basename(model.name), "background model"),
            "PROVISIO": (model.validity.provisional, "model not fitted to events of this class"),
            **settings,
            **event_cards(found.selection, None),
            **verdict,
        }
        excesses = {
            "TSTART": float_column((one.start for one in found.excesses), "s"),
            "TSTOP": float_column((one.stop for one in found.excesses), "s"),
            "COUNTS": float_column((one.counts for one in found.excesses), "count"),
            "BKG": float_column((one.expected for one in found.excesses), "count"),
        }
        sources = [source for one in found.candidates for source in one.sources]
        extensions: dict[str, Extension | Gti] = {
            "CANDIDATES": Extension(candidate_columns(found.candidates), common | settings),
            "EXCESSES": Extension(excesses, common),
            "GTI": found.gti,
            "SOURCES": Extension(source_columns(sources), common | settings),
        }
        super().__init__(run, found.gti.span, header, extensions)

    def __repr__(self) -> str:
        found = self._found
        return f"<BlindTransients: {len(found.candidates)} candidates in {found.days:.3g} days>"

    def _circular(self) -> str:
        return blind_circular(self._found, self._run.warnings)

    def _page(self) -> Page:
        from gtbkg.plots.blind_search import BlindPage

        return BlindPage(self._found)
