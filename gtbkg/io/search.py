"""A triggered search's results: the file, and the object that Python users get."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gtbkg.files.outputs import Output
from gtbkg.io.adjustment import adjustment_cards
from gtbkg.io.candidates import candidate_columns, verdict_cards
from gtbkg.io.columns import ENERGY_FLUX_UNIT, FLUX_UNIT, Columns
from gtbkg.io.map_file import map_file
from gtbkg.io.provenance import model_cards, selection_cards
from gtbkg.io.result import Extension, Result, TableNamed, criteria_cards, event_cards
from gtbkg.io.run import Run
from gtbkg.io.search_circular import search_circular
from gtbkg.io.sources import source_columns
from gtbkg.lat.gti import Gti
from gtbkg.lat.headers import MISSION, time_cards
from gtbkg.search.follow_up import FollowUp
from gtbkg.sky.frames import lon_lat
from gtbkg.utils.ranges import Range

if TYPE_CHECKING:
    from gtbkg.plots.page import Page


class Transients(Result):
    """What a search found. What was not measured is None.

    Attributes
    ----------
    detected : bool
        Whether a new source reaches `tsmin` and `sigmin`. A known source's flare does not count.
    significance : float
        Of the best candidate that is no such flare, in sigmas after the trials.
    probability_covered : float
        The sky map's probability that was searched and came into view.
    flux_limit, energy_flux_limit : float
        The upper limit on a source anywhere in that part, in cm⁻² s⁻¹ and erg cm⁻² s⁻¹.
    candidates, skymap, coverage, sources : astropy.table.Table
        The file's tables of those names.
    """

    _MAIN_TABLE = "candidates"
    candidates = TableNamed()
    skymap = TableNamed()
    coverage = TableNamed()
    sources = TableNamed()

    def __init__(self, found: FollowUp, run: Run) -> None:
        self._found = found
        verdict = verdict_cards(found.candidates)
        self.significance = verdict["SIGNIF"][0]
        self.probability_covered = found.coverage.total
        self.flux_limit = found.flux_limit if np.isfinite(found.flux_limit) else None
        self.energy_flux_limit = self.flux_limit and self.flux_limit * found.photon_energy
        settings = criteria_cards(found.criteria, found.selection.channels.span, found.irfs)
        header = {
            **selection_cards(found.prediction),
            # The centre of the region is no object's position.
            **dict.fromkeys(["RA_OBJ", "DEC_OBJ", "ROIALG"]),
            **model_cards(found.prediction),
            **settings,
            "OBJECT": (found.sky.skymap.name or None, "from the sky map"),
            **event_cards(found.selection, found.trigger_angles),
            **verdict,
            "PROBCOV": (self.probability_covered, "probability that was searched and observed"),
            "FLUX_UL": (self.flux_limit, f"[{FLUX_UNIT}] limit for all of that"),
            "EFLUX_UL": (self.energy_flux_limit, f"[{ENERGY_FLUX_UNIT}] the same limit"),
            **adjustment_cards(found.prediction),
        }
        common = {**MISSION, **time_cards(*found.span), "TRIGTIME": found.trigger}
        order = {"HPXORDER": (found.maps.order, "of the NESTED pixels whose UNIQ is listed")}
        coverage: Columns = {
            "TIME": (found.coverage.times, "s"),
            "PROB": (found.coverage.probability, None),
        }
        sources = [*found.sources, *(one for rows in found.catalogued for one in rows)]
        extensions: dict[str, Extension | Gti] = {
            "CANDIDATES": Extension(candidate_columns(found.candidates), common | settings),
            "SKYMAP": Extension(_pixel_columns(found), common | settings | order),
            "COVERAGE": Extension(coverage, common),
            "GTI": found.selection.observation.gti,
            "SOURCES": Extension(source_columns(sources), common | settings),
        }
        super().__init__(run, Range(*found.span), header, extensions)

    def __repr__(self) -> str:
        return (
            f"<Transients: {'a' if self.detected else 'no'} detection, {self.significance:.1f} sigma, "
            f"{self.probability_covered:.0%} covered>"
        )

    def _content(self, kind: str, output: Output) -> bytes:
        if kind != "mapfile":
            return super()._content(kind, output)
        pixels = self._extensions["SKYMAP"]
        assert isinstance(pixels, Extension)
        maps = self._found.maps
        return map_file(maps.order, maps.pixels, pixels.columns, pixels.cards, self._run)

    def _circular(self) -> str:
        return search_circular(self._found, self._run.warnings)

    def _page(self) -> Page:
        from gtbkg.plots.search import SearchPage

        return SearchPage(self._found)


def _pixel_columns(found: FollowUp) -> Columns:
    maps = found.maps
    ra, dec = lon_lat(maps.centres)
    return {
        "UNIQ": (4 * 4**maps.order + maps.pixels.astype(np.int64), None),
        "RA": (ra, "deg"),
        "DEC": (dec, "deg"),
        "PROB": (maps.probability, None),
        "TS": (maps.ts, None),
        "FLUX_UL": (maps.flux_limit, FLUX_UNIT),
        "EFLUX_UL": (maps.flux_limit * found.photon_energy, ENERGY_FLUX_UNIT),
        "TFIRST": (maps.first_seen, "s"),
    }
