"""The columns and keywords of a burst's spectra, energetics, SED and decay."""

from collections.abc import Sequence

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.estimators.energetics import COSMOLOGY, isotropic_energy
from gtbkg.estimators.fitted_spectrum import Measurement
from gtbkg.estimators.sed import SedPoint
from gtbkg.io.columns import ENERGY_FLUX_UNIT, FLUX_UNIT, Columns
from gtbkg.response.exact import FitResults
from gtbkg.sources.shapes import pivot_energy
from gtbkg.utils.arrays import Array

_SHAPE_PARAMETERS = {"ECUT": "MeV", "BETA": None, "INDEX2": None, "EBREAK": "MeV"}
_ENDINGS = "", "_ERR", "_ERRN", "_ERRP"
_DECAY = {
    "DECAY1": "flux falls as t^-DECAY1",
    "DECAY2": "and as t^-DECAY2 after DECAYTB",
    "DECAYTB": "[s] the break, from TRIGTIME",
}


def spectral_columns(analysis: Analysis, found: FitResults) -> Columns:
    """Return the columns of INTERVALS and BLOCKS that follow TVIEW. What was not measured is NaN."""

    def values(name: str) -> Array:
        return np.array([getattr(fit, name) for fit in found.fits], float)

    spectra, seconds = [fit.spectrum for fit in found.fits], found.time_in_view
    per_photon = analysis.dataset.power_laws.mean_energy(analysis.criteria.ulindex)
    energy = np.full((len(spectra), 2), np.nan)
    for n, spectrum in enumerate(spectra):
        if spectrum and analysis.redshift:
            energy[n] = isotropic_energy(spectrum, seconds[n], analysis.redshift)
    columns: Columns = {
        "EFLUX_UL": (values("flux_ul") * per_photon, ENERGY_FLUX_UNIT),
        "FLUX_ERRN": (values("flux_errn"), FLUX_UNIT),
        "FLUX_ERRP": (values("flux_errp"), FLUX_UNIT),
        "EFLUX_ERRN": (values("eflux_errn"), ENERGY_FLUX_UNIT),
        "EFLUX_ERRP": (values("eflux_errp"), ENERGY_FLUX_UNIT),
        "FLUENCE": (values("eflux") * seconds, "erg cm-2"),
        "FLUENCE_ERR": (values("eflux_err") * seconds, "erg cm-2"),
        "EISO": (energy[:, 0], "erg"),
        "EISO_ERR": (energy[:, 1], "erg"),
        "SPECTRUM": (np.array([one.shape.name if one else "PL" for one in spectra], "U6"), None),
    }
    for name, unit in _SHAPE_PARAMETERS.items():
        measured = [one.measured(name) if one else Measurement() for one in spectra]
        columns |= _with_errors(name, np.array(measured), unit)
    return columns | {"TS_CURVE": (values("ts_curve"), None), "GOF_P": (values("gof_p"), None)}


def sed_columns(points: Sequence[SedPoint]) -> Columns:
    """Return the SED table. A point that is a limit has NaN for its flux, and a detection for its limit."""
    low, high, scale, ts, limit = np.array(
        [(p.e_min, p.e_max, p.to_e2dnde, p.ts, p.flux_ul) for p in points]
    ).T
    flux = np.array([point.flux for point in points])
    return {
        "E_MIN": (low, "MeV"),
        "E_MAX": (high, "MeV"),
        "E_REF": (np.sqrt(low * high), "MeV"),
        "TS": (ts, None),
        **_with_errors("FLUX", flux, FLUX_UNIT),
        "FLUX_UL": (limit, FLUX_UNIT),
        **_with_errors("E2DNDE", flux * scale[:, None], ENERGY_FLUX_UNIT),
        "E2DNDE_UL": (limit * scale, ENERGY_FLUX_UNIT),
    }


def modelling_cards(analysis: Analysis) -> dict[str, object]:
    """Return the primary header's keywords for the spectra, the redshift and the decay."""
    cards: dict[str, object] = {
        "E_PIVOT": (
            pivot_energy(analysis.dataset.power_laws.band),
            "[MeV] where a LOGPAR has its INDEX",
        )
    }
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


def _with_errors(name: str, measured: Array, unit: str | None) -> Columns:
    return {
        name + ending: (column, unit) for ending, column in zip(_ENDINGS, measured.T, strict=True)
    }
