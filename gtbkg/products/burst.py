"""A burst's results: the file, and the object that Python users get."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from gtbkg.burst.result import Analysis
from gtbkg.burst.search import TsMap
from gtbkg.files.fits_output import fits_bytes, primary_hdu, set_cards, table_hdu
from gtbkg.lat.headers import MISSION, gti_hdu, time_cards
from gtbkg.products.adjustment import adjustment_cards
from gtbkg.products.columns import Columns, as_table, event_columns
from gtbkg.products.provenance import model_cards, selection_cards
from gtbkg.unbinned.point_response import FitResults

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_FLUX, _ENERGY_FLUX = "cm-2 s-1", "erg cm-2 s-1"
_FITTED = {
    "TS": None,
    "FLUX": _FLUX,
    "FLUX_ERR": _FLUX,
    "INDEX": None,
    "INDEX_ERR": None,
    "EFLUX": _ENERGY_FLUX,
    "EFLUX_ERR": _ENERGY_FLUX,
    "FLUX_UL": _FLUX,
}


class Burst:
    """A burst's analysis. What was not measured is None.

    Attributes
    ----------
    detected : bool
        The verdict: TS reaches `tsmin`, and after a search `significance` reaches `sigmin`.
    ts : float
        The test statistic of the whole time.
    ra, dec, r68, r90 : float
        The position and the radii that hold the source, in degrees. The radii are 0 for a fixed
        position, and None after a search that detected nothing.
    significance : float
        Of a search, in sigmas, after its trials.
    tl0, tl1 : float
        The first and last photon with PROB > 0.9 in a detected block, in seconds from the trigger.
    intervals, blocks, photons : astropy.table.Table
        The file's tables of those names.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, search, selection = analysis, analysis.search, analysis.dataset.selection
        self.detected = analysis.is_detected
        self.ts = analysis.whole.fits[0].ts
        self.ra, self.dec = analysis.position.ra, analysis.position.dec
        self.r68 = self.r90 = None if search else 0.0
        if search and search.location:
            self.r68, self.r90 = search.location.r68, search.location.r90
        self.significance = search.significance if search else None
        times = analysis.dataset.photons.points.time[analysis.likely] - (selection.trigtime or 0)
        self.tl0 = float(times[0]) if len(times) else None
        self.tl1 = float(times[-1]) if len(times) else None

    def __repr__(self) -> str:
        return f"<Burst: TS = {self.ts:.1f} at ({self.ra:.3f}, {self.dec:.3f})>"

    @cached_property
    def intervals(self) -> Table:
        return as_table(_fit_columns(self._analysis, self._analysis.intervals))

    @cached_property
    def blocks(self) -> Table:
        return as_table(_fit_columns(self._analysis, self._analysis.blocks))

    @cached_property
    def photons(self) -> Table:
        return as_table(_photon_columns(self._analysis))

    def plot(self) -> Figure:
        """Draw the figure of `plotfile` with pyplot."""
        from matplotlib import pyplot

        from gtbkg.products.figures.burst import draw_burst

        figure = pyplot.figure()
        draw_burst(figure, self._analysis)
        return figure


def burst_bytes(analysis: Analysis, history: Sequence[str]) -> bytes:
    burst, prediction, criteria = Burst(analysis), analysis.prediction, analysis.criteria
    observation, band = prediction.selection.observation, prediction.selection.channels.span
    known = analysis.association
    measured = {
        "DETECTED": (burst.detected, "TS and, after a search, SIGNIF are high enough"),
        "ASSOC": (known.name if known else None, "known source here"),
        "TS": (burst.ts, "test statistic of the whole time"),
        "ERR_R68": (burst.r68, "[deg] statistical; 0 for a fixed position"),
        "ERR_R90": (burst.r90, "[deg] statistical; 0 for a fixed position"),
        "SIGNIF": (burst.significance, "sigmas of the search, after its trials"),
        "TL0": (burst.tl0, "[s] first photon with PROB > 0.9, from TRIGTIME"),
        "TL1": (burst.tl1, "[s] last photon with PROB > 0.9, from TRIGTIME"),
    }
    settings = {
        "E_MIN": (band.low, "[MeV] band of the fluxes"),
        "E_MAX": (band.high, "[MeV] band of the fluxes"),
        "TSMIN": (criteria.tsmin, "least TS of a detection"),
        "SIGMIN": (criteria.sigmin, "least SIGNIF of a detection after a search"),
        "ULINDEX": (criteria.ulindex, "photon index of upper limits"),
        "CONFLEV": (criteria.cl, "confidence of upper limits"),
        "IRFS": (analysis.dataset.irfs.name, "MODEL is the response in CALFILE"),
    }
    cards = selection_cards(prediction) | model_cards(prediction) | settings
    cards |= {key: item for key, item in measured.items() if item[0] is not None}
    times = time_cards(*observation.intervals.span)
    common = {**MISSION, **times, "TRIGTIME": cards["TRIGTIME"]}
    hdus = [
        primary_hdu("gtbkgburst", history, cards | adjustment_cards(prediction)),
        table_hdu("INTERVALS", _fit_columns(analysis, analysis.intervals), common | settings),
        table_hdu("PHOTONS", _photon_columns(analysis), common),
        table_hdu("BLOCKS", _fit_columns(analysis, analysis.blocks), common | settings),
        gti_hdu(observation.gti, times),
    ]
    return fits_bytes(hdus + ([_map_hdu(analysis.search.ts_map)] if analysis.search else []))


def _fit_columns(analysis: Analysis, found: FitResults) -> Columns:
    return {
        "TSTART": (found.intervals.low, "s"),
        "TSTOP": (found.intervals.high, "s"),
        "NOBS": (np.array([len(one) for one in found.likelihoods], np.int32), "count"),
        "NBKG": (np.array([one.background.counts for one in found.likelihoods]), "count"),
        **{
            name: (np.array([getattr(fit, name.lower()) for fit in found.fits], float), unit)
            for name, unit in _FITTED.items()
        },
        "FLAG": (np.array(analysis.flags(found), np.int16), None),
        "EXPOSURE": (np.array([fit.exposure for fit in found.fits]), "cm2 s"),
        "TVIEW": (found.time_in_view, "s"),
    }


def _photon_columns(analysis: Analysis) -> Columns:
    return event_columns(analysis.dataset.photons.table) | {"PROB": (analysis.probability, None)}


def _map_hdu(ts_map: TsMap) -> fits.ImageHDU:
    hdu = fits.ImageHDU(ts_map.values[:, ::-1].astype(np.float32), name="TSMAP")
    middle, circle = (len(ts_map.values) + 1) / 2, ts_map.circle
    for n, (kind, value, sign) in enumerate(
        (("RA---", circle.ra, -1), ("DEC--", circle.dec, 1)), 1
    ):
        axis = {"CTYPE": f"{kind}ARC", "CRPIX": middle, "CRVAL": value, "CDELT": sign * ts_map.step}
        set_cards(
            hdu.header, {f"{key}{n}": item for key, item in (axis | {"CUNIT": "deg"}).items()}
        )
    set_cards(hdu.header, {"RADESYS": "FK5", "EQUINOX": 2000.0, "LONPOLE": 180.0})
    return hdu
