"""The columns of a burst's fits and SED, and the keywords of its spectra and decay."""

from collections.abc import Sequence

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.estimators.energetics import COSMOLOGY
from gtbkg.estimators.fitted_spectrum import FittedSpectrum
from gtbkg.estimators.flux import Flag
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.estimators.sed import SedPoint
from gtbkg.io.columns import (
    ENERGY_FLUX_UNIT,
    FLUX_UNIT,
    Columns,
    error_columns,
    float_column,
    text_column,
)
from gtbkg.sources.shapes import SHAPES, PowerLaw
from gtbkg.stats.measurement import Measurement
from gtbkg.utils.dates import mjd

_DECAY = {
    "DECAY1": "flux falls as t^-DECAY1",
    "DECAY2": "and as t^-DECAY2 after DECAYTB",
    "DECAYTB": "[s] the break, from TRIGTIME",
}


def window_columns(found: Sequence[IntervalFit]) -> Columns:
    """Return the WINDOWS table, whose columns are the first of INTERVALS."""
    return {
        "TSTART": float_column((one.span.low for one in found), "s"),
        "TSTOP": float_column((one.span.high for one in found), "s"),
        "NOBS": (np.array([len(one.likelihood) for one in found], np.int32), "count"),
        "NBKG": float_column((one.field.predicted.counts for one in found), "count"),
        "TS": float_column(one.fit.ts for one in found),
        "FLUX": float_column((one.fit.flux.value for one in found), FLUX_UNIT),
    }


def fit_columns(analysis: Analysis, found: Sequence[IntervalFit]) -> Columns:
    """Return the table INTERVALS, BLOCKS or LIMITS. What was not measured is NaN."""
    flags = [analysis.flag(one) for one in found]
    grid, ulindex = analysis.dataset.power_law, analysis.criteria.ulindex
    return interval_columns(found, flags, grid, ulindex, analysis.selection.is_monitoring)


def interval_columns(
    found: Sequence[IntervalFit], flags: list[Flag], grid: PowerLaw, ulindex: float, has_mjds: bool
) -> Columns:
    """Return the columns of fits on a `grid` of true energy, whose limits have this photon index."""
    fits = [one.fit for one in found]
    flux = error_columns("FLUX", [fit.flux for fit in fits], FLUX_UNIT)
    eflux = error_columns("EFLUX", [fit.eflux for fit in fits], ENERGY_FLUX_UNIT)
    fluence = [one.fit.eflux.times(one.time_in_view) for one in found]
    per_photon = grid.mean_energy(ulindex)
    columns = {
        **window_columns(found),
        "FLUX_ERR": flux["FLUX_ERR"],
        **error_columns("INDEX", [fit.index for fit in fits], None, 2),
        "EFLUX": eflux["EFLUX"],
        "EFLUX_ERR": eflux["EFLUX_ERR"],
        "FLUX_UL": float_column((fit.flux_ul for fit in fits), FLUX_UNIT),
        "FLAG": (np.array(flags, np.int16), None),
        "EXPOSURE": float_column((fit.exposure for fit in fits), "cm2 s"),
        "TVIEW": float_column((one.time_in_view for one in found), "s"),
        "EFLUX_UL": float_column((fit.flux_ul * per_photon for fit in fits), ENERGY_FLUX_UNIT),
        **flux,
        **eflux,
        **error_columns("FLUENCE", fluence, "erg cm-2", 2),
        **error_columns("EISO", [fit.eiso for fit in fits], "erg", 2),
        **_shape_columns(grid, [fit.spectrum for fit in fits]),
        "TS_CURVE": float_column(fit.ts_curve for fit in fits),
        "GOF_P": float_column(fit.gof_p for fit in fits),
    }
    if has_mjds:
        columns["MJD_START"] = float_column((mjd(one.span.low) for one in found), "d")
        columns["MJD_STOP"] = float_column((mjd(one.span.high) for one in found), "d")
    columns |= error_columns("PL_INDEX", [fit.pl_index for fit in fits], None, 2)
    columns["FLUENCE_UL"] = columns["EFLUX_UL"][0] * columns["TVIEW"][0], "erg cm-2"
    return columns


def _shape_columns(grid: PowerLaw, spectra: list[FittedSpectrum | None]) -> Columns:
    """SPECTRUM, and the parameters of every shape that `spectrum` can name or that was fitted."""
    columns: Columns = {
        "SPECTRUM": text_column([(one.shape if one else grid).name for one in spectra], 6)
    }
    shapes = [kind(grid.bins, grid.band) for kind in SHAPES.values()]
    shapes += [one.shape for one in spectra if one]
    units = {one.name: one.unit for shape in shapes for one in shape.parameters[1:]}
    for name, unit in units.items():
        measured = [one.measured(name) if one else Measurement() for one in spectra]
        columns |= error_columns(name, measured, unit)
    return columns


def sed_columns(points: Sequence[SedPoint]) -> Columns:
    """Return the SED table. A point that is a limit has NaN for its flux, and a detection for its limit."""
    e2dnde = [point.flux.times(point.to_e2dnde) for point in points]
    return {
        "E_MIN": float_column((point.e_min for point in points), "MeV"),
        "E_MAX": float_column((point.e_max for point in points), "MeV"),
        "E_REF": float_column((np.sqrt(point.e_min * point.e_max) for point in points), "MeV"),
        "TS": float_column(point.ts for point in points),
        **error_columns("FLUX", [point.flux for point in points], FLUX_UNIT),
        "FLUX_UL": float_column((point.flux_ul for point in points), FLUX_UNIT),
        **error_columns("E2DNDE", e2dnde, ENERGY_FLUX_UNIT),
        "E2DNDE_UL": float_column(
            (point.flux_ul * point.to_e2dnde for point in points), ENERGY_FLUX_UNIT
        ),
        "NPHOT": float_column((point.nphot for point in points), "count"),
        "NOBS": (np.array([point.nobs for point in points], np.int32), "count"),
    }


def modelling_cards(analysis: Analysis) -> dict[str, object]:
    """Return the primary header's keywords for the spectra, the redshift and the decay."""
    pivot = analysis.dataset.power_law.pivot
    cards: dict[str, object] = {"E_PIVOT": (pivot, "[MeV] where a LOGPAR has its INDEX")}
    if analysis.redshift:
        cards |= {"REDSHIFT": analysis.redshift, "COSMOLOG": (COSMOLOGY, "astropy's, for EISO")}
    if decay := analysis.decay:
        cards |= {
            "DECAYT0": (decay.span.low, "[s] start of the decay's fit, from TRIGTIME"),
            "DECAYT1": (decay.span.high, "[s] its end"),
        }
        for name, measured in decay.parameters.items():
            cards |= {
                name: (measured.value, _DECAY[name]),
                f"{name}E": (measured.error, "its error"),
            }
        cards["DECAYTS"] = (decay.ts_break, "TS of a break over a single power law")
    return cards
