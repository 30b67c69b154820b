"""A burst's results: the file, and the object that Python users get."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from gtbkg.burst.burst_search import WindowFits
from gtbkg.burst.result import Analysis
from gtbkg.burst.sky_view import ts_map
from gtbkg.estimators.criteria import Criteria
from gtbkg.files.fits_output import fits_bytes, primary_hdu, set_cards, table_hdu
from gtbkg.files.outputs import PLOT_FORMATS, Output, check_outputs, write_outputs
from gtbkg.io.adjustment import adjustment_cards
from gtbkg.io.burst_circular import burst_circular
from gtbkg.io.burst_spectra import modelling_cards, sed_columns, spectral_columns
from gtbkg.io.burst_summary import result_lines
from gtbkg.io.columns import ENERGY_FLUX_UNIT, FLUX_UNIT, Columns, as_table, event_columns
from gtbkg.io.named_source import mjd_columns, source_cards
from gtbkg.io.provenance import model_cards, selection_cards
from gtbkg.io.report import file_and_report
from gtbkg.io.run import Run
from gtbkg.lat.headers import MISSION, gti_hdu, time_cards
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.response.exact import FitResults
from gtbkg.search.maps import TsMap
from gtbkg.utils.checks import required
from gtbkg.utils.ranges import Range
from gtbkg.utils.values import Path, flag, text

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_FITTED = {
    "TS": None,
    "FLUX": FLUX_UNIT,
    "FLUX_ERR": FLUX_UNIT,
    "INDEX": None,
    "INDEX_ERR": None,
    "EFLUX": ENERGY_FLUX_UNIT,
    "EFLUX_ERR": ENERGY_FLUX_UNIT,
    "FLUX_UL": FLUX_UNIT,
}


class Burst:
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
    variability : dict
        A named source's TS_VAR against a constant flux in `intervals`, with DOF_VAR and P_VAR.
    decay : dict
        DECAY1, and with a break DECAY2 and DECAYTB, each as a value and its error.
    intervals, blocks, photons, windows, sed : astropy.table.Table
        The file's tables of those names.
    ts_map : astropy.io.fits.ImageHDU
        TS in the best window, with its WCS: over a searched circle, or else 3° round the position.
    warnings, notes : list of str
        The warnings that the analysis gave, and the notes that end gtbkgburst's summary.
    """

    def __init__(self, analysis: Analysis, run: Run) -> None:
        self._analysis, search, selection = analysis, analysis.search, analysis.dataset.selection
        self._run = run
        self.warnings = list(run.warnings)
        self.notes = list(run.notes)
        self.detected, self.trigtime = analysis.is_detected, analysis.dataset.trigtime
        fit = analysis.headline.fits[0]
        self.flux, self.flux_err, self.index, self.index_err = (
            float(value) if self.detected and fit.is_detection else None
            for value in (fit.flux, fit.flux_err, fit.index, fit.index_err)
        )
        self.flux_limit = fit.flux_ul if np.isfinite(fit.flux_ul) else None
        self.ts = analysis.whole.fits[0].ts
        self.ra, self.dec = analysis.position.ra, analysis.position.dec
        self.best_t0, self.best_t1 = (
            t - (selection.trigtime or 0) for t in analysis.best.intervals.span
        )
        self.best_ts = analysis.best.fits[0].ts
        self.r68 = self.r90 = None if search and search.ts_map else 0.0
        if search and search.location:
            self.r68, self.r90 = search.location.r68, search.location.r90
        self.significance = search.significance if search else None
        times = analysis.dataset.photons.points.time[analysis.likely] - (selection.trigtime or 0)
        self.tl0 = float(times[0]) if len(times) else None
        self.tl1 = float(times[-1]) if len(times) else None

    def __repr__(self) -> str:
        lines = result_lines(self._analysis)
        if count := len(self._run.warnings):
            lines.append(f"Warnings:     {count}, in .warnings")
        return "\n  ".join(["<Burst", *lines]) + "\n>"

    @cached_property
    def intervals(self) -> Table:
        return as_table(
            _fit_columns(self._analysis, self._analysis.intervals), _trigger_cards(self._analysis)
        )

    @cached_property
    def blocks(self) -> Table:
        return as_table(
            _fit_columns(self._analysis, self._analysis.blocks), _trigger_cards(self._analysis)
        )

    @cached_property
    def photons(self) -> Table:
        return as_table(_photon_columns(self._analysis))

    @cached_property
    def windows(self) -> Table | None:
        found = self._analysis.windows
        return as_table(_window_columns(found)) if found else None

    @cached_property
    def sed(self) -> Table | None:
        return as_table(sed_columns(self._analysis.sed)) if self._analysis.sed else None

    @cached_property
    def ts_map(self) -> fits.ImageHDU | None:
        found = ts_map(self._analysis)
        return _map_hdu(found) if found else None

    @property
    def decay(self) -> dict[str, tuple[float, float]] | None:
        fitted = self._analysis.decay
        return {name: one[:2] for name, one in fitted.parameters.items()} if fitted else None

    @property
    def variability(self) -> dict[str, float] | None:
        found = self._analysis.variability
        return {"TS_VAR": found.ts, "DOF_VAR": found.dof, "P_VAR": found.p_value} if found else None

    def plot(self) -> Figure:
        """Draw the figure of `plotfile` with pyplot."""
        from matplotlib import pyplot

        from gtbkg.plots.burst import draw_burst

        figure = pyplot.figure()
        draw_burst(figure, self._analysis)
        return figure

    def write(self, path: Path, clobber: bool = True) -> None:
        """Write one of gtbkgburst's files, which the name's ending chooses.

        It is `reportfile` for .json or .txt, `plotfile` for .png, .pdf or .svg, and otherwise `outfile`.
        """
        name = required("path", text("path", path), "to name the file to write")
        output = Output.typed("path", name, self._run.tool)
        check_outputs([output], self._run.inputs, flag("clobber", clobber))
        kind = "plotfile" if output.suffix in PLOT_FORMATS else "outfile"
        if name.lower().removesuffix(".gz").endswith((".json", ".txt")):
            kind = "reportfile"
        write_outputs(burst_contents(self._analysis, self._run, {kind: output}))


def burst_contents(analysis: Analysis, run: Run, named: dict[str, Output]) -> dict[Output, bytes]:
    """Return the content of whichever of outfile, reportfile and plotfile are `named`."""
    contents = file_and_report(
        named,
        run,
        lambda _: _burst_bytes(analysis, run),
        partial(burst_circular, analysis),
        _fit_columns(analysis, analysis.headline),
    )
    if plot := named.get("plotfile"):
        from gtbkg.plots.burst import draw_burst
        from gtbkg.plots.canvas import figure_bytes

        contents[plot] = figure_bytes(draw_burst, analysis, plot.suffix)
    return contents


def _burst_bytes(analysis: Analysis, run: Run) -> bytes:
    burst, prediction, criteria = Burst(analysis, run), analysis.prediction, analysis.criteria
    observation, band = prediction.selection.observation, prediction.selection.channels.span
    known = analysis.association
    measured = {
        "DETECTED": (burst.detected, "BEST_TS and any SIGNIF are high enough"),
        "ASSOC": (known.name if known else None, "known source here"),
        "TS": (burst.ts, "test statistic of the whole time"),
        "BEST_T0": (burst.best_t0, "[s] start of the best window, from TRIGTIME"),
        "BEST_T1": (burst.best_t1, "[s] its end"),
        "BEST_TS": (burst.best_ts, "its test statistic"),
        "ERR_R68": (burst.r68, "[deg] statistical; 0 for a fixed position"),
        "ERR_R90": (burst.r90, "[deg] statistical; 0 for a fixed position"),
        "SIGNIF": (burst.significance, "sigmas of the search, after its trials"),
        "TL0": (burst.tl0, "[s] first photon with PROB > 0.9, from TRIGTIME"),
        "TL1": (burst.tl1, "[s] last photon with PROB > 0.9, from TRIGTIME"),
    }
    settings = criteria_cards(criteria, band, analysis.dataset.irfs)
    cards = selection_cards(prediction) | model_cards(prediction) | settings
    cards |= {key: item for key, item in measured.items() if item[0] is not None}
    times = time_cards(*observation.intervals.span)
    common = {**MISSION, **times, **_trigger_cards(analysis)}
    hdus = [
        primary_hdu(
            "gtbkgburst",
            run.history,
            cards
            | source_cards(analysis)
            | modelling_cards(analysis)
            | adjustment_cards(prediction),
        ),
        table_hdu("INTERVALS", _fit_columns(analysis, analysis.intervals), common | settings),
        table_hdu("PHOTONS", _photon_columns(analysis), common),
        table_hdu("BLOCKS", _fit_columns(analysis, analysis.blocks), common | settings),
        gti_hdu(observation.gti, times),
    ]
    if analysis.search and analysis.search.ts_map:
        hdus.append(_map_hdu(analysis.search.ts_map))
    if analysis.windows:
        hdus.append(table_hdu("WINDOWS", _window_columns(analysis.windows), common | settings))
    if analysis.sed:
        quoted = time_cards(*analysis.headline.intervals.span)
        hdus.append(table_hdu("SED", sed_columns(analysis.sed), common | settings | quoted))
    return fits_bytes(hdus)


def _trigger_cards(analysis: Analysis) -> dict[str, float]:
    """A table carries these, so that they are the defaults wherever it is given as tbinfile."""
    position = analysis.position
    return {"TRIGTIME": analysis.dataset.trigtime, "RA_OBJ": position.ra, "DEC_OBJ": position.dec}


def criteria_cards(criteria: Criteria, band: Range, irfs: Irfs) -> dict[str, object]:
    """Return the header keywords that say what the fluxes, the detections and the limits mean."""
    return {
        "E_MIN": (band.low, "[MeV] band of the fluxes"),
        "E_MAX": (band.high, "[MeV] band of the fluxes"),
        "TSMIN": (criteria.tsmin, "least TS of a detection"),
        "SIGMIN": (criteria.sigmin, "least SIGNIF of a detection after a search"),
        "ULINDEX": (criteria.ulindex, "photon index of upper limits"),
        "CONFLEV": (criteria.cl, "confidence of upper limits"),
        "IRFS": (irfs.name, "MODEL is the response in CALFILE"),
    }


def _window_columns(found: WindowFits) -> Columns:
    return {
        "TSTART": (found.intervals.low, "s"),
        "TSTOP": (found.intervals.high, "s"),
        "NOBS": (found.observed.astype(np.int32), "count"),
        "NBKG": (found.background, "count"),
        "TS": (found.ts, None),
        "FLUX": (found.flux, FLUX_UNIT),
    }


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
        **spectral_columns(analysis, found),
        **mjd_columns(analysis, found.intervals),
    }


def _photon_columns(analysis: Analysis) -> Columns:
    return event_columns(analysis.dataset.photons.table) | {"PROB": (analysis.probability, None)}


def _map_hdu(found: TsMap) -> fits.ImageHDU:
    hdu = fits.ImageHDU(found.values[:, ::-1].astype(np.float32), name="TSMAP")
    middle, circle = (len(found.values) + 1) / 2, found.circle
    for n, (kind, value, sign) in enumerate(
        (("RA---", circle.ra, -1), ("DEC--", circle.dec, 1)), 1
    ):
        axis = {"CTYPE": f"{kind}ARC", "CRPIX": middle, "CRVAL": value, "CDELT": sign * found.step}
        set_cards(
            hdu.header, {f"{key}{n}": item for key, item in (axis | {"CUNIT": "deg"}).items()}
        )
    set_cards(hdu.header, {"RADESYS": "FK5", "EQUINOX": 2000.0, "LONPOLE": 180.0})
    return hdu
