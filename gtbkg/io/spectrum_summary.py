"""What gtbkgburst prints of a detection's spectrum, its energetics and its decay."""

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.estimators.decay import Decay
from gtbkg.estimators.energetics import COSMOLOGY, isotropic_energy
from gtbkg.estimators.fitted_spectrum import Measurement
from gtbkg.estimators.flux import FitResult
from gtbkg.io.measurements import scientific, with_error
from gtbkg.sources.power_law import INDICES

SHAPES = {
    "PL": "power law",
    "CUTOFF": "power law with an exponential cut-off",
    "LOGPAR": "log-parabola",
    "BPL": "broken power law",
}


def flux_text(fit: FitResult) -> str:
    """Return a detection's photon flux, such as "(1.24 +- 0.14)e-5" or "(2.7 +3.7 -1.9)e-4"."""
    return scientific(fit.flux, fit.flux_err, fit.flux_errn, fit.flux_errp)


def index_text(fit: FitResult) -> str:
    """Return a detection's photon index with its error, or else say that it is fixed or on a limit."""
    if fit.spectrum and fit.spectrum.shape.name != "PL":
        return _text(fit.spectrum.measured("INDEX"))
    if fit.index_err == 0:
        return f"{fit.index:g} (fixed)"
    if not INDICES.low < fit.index < INDICES.high:
        return f"{fit.index:g} or {'softer' if fit.index > 2 else 'harder'}"
    return with_error(fit.index, fit.index_err)


def shape_text(fit: FitResult) -> str:
    """Return the parameters of a curved spectrum that follow its index, or "" for a power law."""
    if not (spectrum := fit.spectrum):
        return ""
    texts = {
        p.name: _text(spectrum.measured(p.name), " MeV" * p.is_logarithm)
        for p in spectrum.shape.parameters
    }
    wording = {
        "CUTOFF": ", cut-off {ECUT}",
        "LOGPAR": f" at {spectrum.shape.pivot:g} MeV, beta {{BETA}}",
        "BPL": ", and {INDEX2} beyond a break ({EBREAK})",
    }
    return wording.get(spectrum.shape.name, "").format(**texts)


def spectrum_lines(analysis: Analysis) -> list[str]:
    """Return the lines that follow the photon flux of the detection that is quoted."""
    fit, seconds = analysis.headline.fits[0], analysis.headline.time_in_view[0]
    energy_flux = np.array([fit.eflux, fit.eflux_err, fit.eflux_errn, fit.eflux_errp])
    lines = [
        f"Energy flux:  {scientific(*energy_flux)} erg cm-2 s-1",
        f"Fluence:      {scientific(*energy_flux * seconds)} erg cm-2, in {seconds:.5g} s in view",
    ]
    if fit.spectrum and analysis.redshift:
        energy = scientific(*isotropic_energy(fit.spectrum, seconds, analysis.redshift))
        lines.append(
            f"E_iso:        {energy} erg at 0.1-10 GeV in the rest frame "
            f"(z = {analysis.redshift:g}, {COSMOLOGY})"
        )
    lines.append(f"Photon index: {index_text(fit)}{shape_text(fit)}")
    if fit.spectrum:
        goodness = f"fits with p = {fit.gof_p:.2g}" if fit.gof_p >= 1e-10 else "fits with p < 1e-10"
        goodness = "too few photons to test it" if np.isnan(fit.gof_p) else goodness
        gain = f"curvature gains TS = {fit.ts_curve:.1f}"
        lines.append(f"Spectrum:     {SHAPES[fit.spectrum.shape.name]}; {goodness}; {gain}")
    return lines


def decay_lines(analysis: Analysis) -> list[str]:
    """Return the line of the fitted decay, if there is one."""
    return [f"Decay:        {decay_text(analysis.decay)}"] if analysis.decay else []


def decay_text(decay: Decay) -> str:
    """Return text such as "index 1.21 +- 0.08 from T0+20 s to T0+10000 s"."""
    texts = {name: _text(one, " s" * (name == "DECAYTB")) for name, one in decay.parameters.items()}
    law = f"index {texts['DECAY1']}"
    if "DECAY2" in texts:
        law += f", and {texts['DECAY2']} beyond a break at {texts['DECAYTB']} (TS = {decay.ts_break:.1f}),"
    return f"{law} from T0{decay.span.low:+.4g} s to T0{decay.span.high:+.6g} s"


def _text(measured: Measurement, unit: str = "") -> str:
    """An energy or a time, which has a `unit`, cannot be below zero."""
    value, error, below, above = measured
    if np.isinf(above) or np.isinf(below) or (unit and below == value):
        bounds = (("above", value - below), ("below", value + above))
        known = [
            f"{side} {float(f'{end:.3g}'):g}{unit} at 1 sigma"
            for side, end in bounds
            if np.isfinite(end) and end != 0
        ]
        return known[0] if known else "unconstrained"
    if error == 0:
        return f"{value:g} (fixed)"
    return with_error(value, error, below, above, 0 if unit else 2) + unit
