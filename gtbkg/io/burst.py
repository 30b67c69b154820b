"""A burst's results: the file, and the object that Python users get."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from gtbkg.burst.result import Analysis
from gtbkg.burst.sky_view import ts_map
from gtbkg.files.fits_output import Cards
from gtbkg.io.adjustment import adjustment_cards
from gtbkg.io.burst_circular import burst_circular
from gtbkg.io.burst_summary import result_lines
from gtbkg.io.burst_tables import fit_columns, modelling_cards, sed_columns, window_columns
from gtbkg.io.columns import event_columns
from gtbkg.io.named_source import source_cards
from gtbkg.io.provenance import model_cards, selection_cards
from gtbkg.io.result import Extension, Result, TableNamed, criteria_cards, event_cards, map_hdu
from gtbkg.io.run import Run
from gtbkg.io.sources import source_columns
from gtbkg.lat.gti import Gti
from gtbkg.lat.headers import MISSION, time_cards
from gtbkg.search.maps import TsMap

if TYPE_CHECKING:
    from gtbkg.plots.page import Page


class Burst(Result):
    """A burst's analysis. What was not measured is None.

    Attributes
    ----------
    detected : bool
        The verdict: `best_ts` reaches `tsmin`, and after a search `significance` reaches `sigmin`.
    ts : float
        The test statistic of the whole time.
    trigtime : float
        The MET that times count from: the trigger, or without one the start of the analysis.
    flux, flux_err, index, index_err : float
        A detection's photon flux (cm⁻² s⁻¹) and photon index, in the best window.
    pl_index : float
        The photon index of a power law, whatever the fitted shape.
    flux_limit : float
        Without a detection, the upper limit (cm⁻² s⁻¹) for the whole time.
    best_t0, best_t1, best_ts : float
        The most significant time window, in seconds from the trigger, and its test statistic. It is
        the whole time if tstop or bins were given.
    ra, dec, r68, r90 : float
        The position and the radii that hold the source, in degrees. The radii are 0 for a fixed
        position, and None after a search that detected nothing.
    significance : float
        Of a search in position or time, in sigmas, after its trials.
    tl0, tl1 : float
        The first and last photon with PROB > 0.9 in a detected block, in seconds from the trigger.
    nphot90 : int
        The number of photons with PROB > 0.9.
    theta_photons : float
        The median angle of a detection's photons from the boresight, in degrees.
    variability : dict
        A light curve's TS_VAR against a constant flux in `intervals`, with DOF_VAR and P_VAR.
    decay : dict
        DECAY1, and with a break DECAY2 and DECAYTB, each as a value and its error.
    intervals, blocks, photons, windows, sed, sources, limits : astropy.table.Table
        The file's tables of those names.
    ts_map : astropy.io.fits.ImageHDU
        TS in the best window, with its WCS: over a searched circle, or else 3° round the position.
    warnings, notes : list of str
        The warnings that the analysis gave, and the notes that end gtbkgburst's summary.
    """

    _MAIN_TABLE = "intervals"
    intervals = TableNamed()
    blocks = TableNamed()
    photons = TableNamed()
    windows = TableNamed()
    sed = TableNamed()
    sources = TableNamed()
    limits = TableNamed()

    def __init__(self, analysis: Analysis, run: Run) -> None:
        self._analysis = analysis
        self.trigtime = analysis.dataset.trigtime
        fit = analysis.headline.fit
        self.flux, self.flux_err, self.index, self.index_err = (
            float(value) if analysis.is_detected and fit.is_detection else None
            for value in (*fit.flux[:2], *fit.index[:2])
        )
        self.pl_index = None if self.index is None else fit.pl_index.value
        self.flux_limit = fit.flux_ul if np.isfinite(fit.flux_ul) else None
        self.ts = analysis.whole.fit.ts
        self.ra = analysis.position.ra
        self.dec = analysis.position.dec
        self.best_t0, self.best_t1 = (time - self.trigtime for time in analysis.best.span)
        self.best_ts = analysis.best.fit.ts
        self.r68 = self.r90 = None if analysis.circle else 0.0
        if location := analysis.location:
            self.r68 = location.r68
            self.r90 = location.r90
        self.significance = analysis.candidate.significance if analysis.candidate else None
        times = analysis.dataset.photons.points.time[analysis.likely] - self.trigtime
        self.tl0 = float(times[0]) if len(times) else None
        self.tl1 = float(times[-1]) if len(times) else None
        self.nphot90 = analysis.nphot90
        angles = analysis.photon_angles
        self.theta_photons = None if angles is None else float(angles[1])
        quoted = fit_columns(analysis, [analysis.headline])
        super().__init__(run, analysis.dataset.span, self._cards(), _extensions(analysis), quoted)

    def __repr__(self) -> str:
        lines = result_lines(self._analysis)
        if count := len(self.warnings):
            lines.append(f"Warnings:     {count}, in .warnings")
        return "\n  ".join(["<Burst", *lines]) + "\n>"

    @cached_property
    def ts_map(self) -> fits.ImageHDU | None:
        found = ts_map(self._analysis)
        return map_hdu(found) if found else None

    @property
    def decay(self) -> dict[str, tuple[float, float]] | None:
        fitted = self._analysis.decay
        return {name: one[:2] for name, one in fitted.parameters.items()} if fitted else None

    @property
    def variability(self) -> dict[str, float] | None:
        found = self._analysis.variability
        return {"TS_VAR": found.ts, "DOF_VAR": found.dof, "P_VAR": found.p_value} if found else None

    def _circular(self) -> str:
        return burst_circular(self._analysis, self._run.warnings)

    def _page(self) -> Page:
        from gtbkg.plots.burst import BurstPage

        return BurstPage(self._analysis)

    def _cards(self) -> Cards:
        analysis = self._analysis
        known = analysis.association
        return {
            **selection_cards(analysis.prediction),
            **model_cards(analysis.prediction),
            **criteria_cards(analysis.criteria, analysis.dataset.band, analysis.dataset.irfs),
            "DETECTED": (analysis.is_detected, "BEST_TS and any SIGNIF are high enough"),
            "ASSOC": (known.name if known else None, "known source here"),
            "TS": (self.ts, "test statistic of the whole time"),
            "BEST_T0": (self.best_t0, "[s] start of the best window, from TRIGTIME"),
            "BEST_T1": (self.best_t1, "[s] its end"),
            "BEST_TS": (self.best_ts, "its test statistic"),
            "ERR_R68": (self.r68, "[deg] statistical; 0 for a fixed position"),
            "ERR_R90": (self.r90, "[deg] statistical; 0 for a fixed position"),
            "SIGNIF": (self.significance, "sigmas of the search, after its trials"),
            "TL0": (self.tl0, "[s] first photon with PROB > 0.9, from TRIGTIME"),
            "TL1": (self.tl1, "[s] last photon with PROB > 0.9, from TRIGTIME"),
            **event_cards(analysis.selection, analysis.trigger_angles),
            "THETA_PH": (self.theta_photons, "[deg] the photons' median angle off axis"),
            "NPHOT90": (self.nphot90, "photons with PROB > 0.9"),
            **source_cards(analysis),
            **modelling_cards(analysis),
            **adjustment_cards(analysis.prediction),
        }


def _extensions(analysis: Analysis) -> dict[str, Extension | Gti | TsMap]:
    dataset = analysis.dataset
    trigger = {
        "TRIGTIME": dataset.trigtime,
        "RA_OBJ": analysis.position.ra,
        "DEC_OBJ": analysis.position.dec,
    }
    common = {**MISSION, **time_cards(*dataset.span), **trigger}
    cards = common | criteria_cards(analysis.criteria, dataset.band, dataset.irfs)
    photons = event_columns(dataset.photons.table) | {"PROB": (analysis.probability, None)}
    extensions: dict[str, Extension | Gti | TsMap] = {
        "INTERVALS": Extension(fit_columns(analysis, analysis.intervals), cards),
        "PHOTONS": Extension(photons, common),
        "BLOCKS": Extension(fit_columns(analysis, analysis.blocks), cards),
        "GTI": dataset.observation.gti,
    }
    if analysis.circle:
        extensions["TSMAP"] = analysis.circle.ts_map
    if analysis.windows:
        extensions["WINDOWS"] = Extension(window_columns(analysis.windows), cards)
    if analysis.sed:
        extensions["SED"] = Extension(
            sed_columns(analysis.sed), cards | time_cards(*analysis.headline.span)
        )
    extensions["SOURCES"] = Extension(source_columns(analysis.sources), cards)
    if analysis.limits:
        extensions["LIMITS"] = Extension(fit_columns(analysis, analysis.limits), cards)
    return extensions
