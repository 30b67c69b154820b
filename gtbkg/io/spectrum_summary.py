"""What gtbkgburst prints of a detection's spectrum, its energetics and its decay."""

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.estimators.decay import Decay
from gtbkg.estimators.energetics import COSMOLOGY
from gtbkg.estimators.flux import FitResult
from gtbkg.io.measurements import scientific, with_error
from gtbkg.sources.shapes import POWER_LAW_INDICES
from gtbkg.stats.measurement import Measurement


def index_text(index: Measurement, is_signed: bool = False) -> str:
    """Return a power law's photon index with its error, or else say that it is fixed or on a limit.

    If it `is_signed` it is the exponent itself, which is negative for a falling spectrum.
    """
    if index.error and index.value in POWER_LAW_INDICES:
        return f"{_signed(index, is_signed).value:g} or {'softer' if index.value > 2 else 'harder'}"
    return _text(_signed(index, is_signed))


def shape_text(fit: FitResult, is_signed: bool = False) -> str:
    """Return a detection's photon index, and then any other parameters of its spectrum."""
    if fit.is_power_law or not fit.spectrum:
        return index_text(fit.index, is_signed)
    shape = fit.spectrum.shape
    texts = {
        one.name: _text(
            _signed(fit.spectrum.measured(one.name), is_signed and one.name.startswith("INDEX")),
            f" {one.unit}" if one.unit else "",
        )
        for one in shape.parameters[1:]
    }
    wording = shape.wording or "".join(f", {name} {{{name}}}" for name in texts)
    return _text(_signed(fit.index, is_signed)) + wording.format(pivot=shape.pivot, **texts)


def _signed(index: Measurement, is_signed: bool) -> Measurement:
    return Measurement(-index.value, index.error, index.above, index.below) if is_signed else index


def spectrum_lines(analysis: Analysis) -> list[str]:
    """Return the lines that follow the photon flux of the detection that is quoted."""
    fit = analysis.headline.fit
    seconds = analysis.headline.time_in_view
    assert fit.spectrum is not None
    lines = [
        f"Energy flux:  {scientific(*fit.eflux)} erg cm-2 s-1",
        f"Fluence:      {scientific(*fit.eflux.times(seconds))} erg cm-2, in {seconds:.5g} s in view",
    ]
    if analysis.redshift:
        lines.append(
            f"E_iso:        {scientific(*fit.eiso)} erg at 0.1-10 GeV in the rest frame "
            f"(z = {analysis.redshift:g}, {COSMOLOGY})"
        )
    goodness = f"fits with p = {fit.gof_p:.2g}" if fit.gof_p >= 1e-10 else "fits with p < 1e-10"
    goodness = "too few photons to test it" if np.isnan(fit.gof_p) else goodness
    gain = f"curvature gains TS = {fit.ts_curve:.1f}"
    straight = "" if fit.is_power_law else f"; a power law has {index_text(fit.pl_index)}"
    return [
        *lines,
        f"Photon index: {shape_text(fit)}{straight}",
        f"Spectrum:     {fit.spectrum.shape.description}; {goodness}; {gain}",
    ]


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
        return f"{float(f'{value:.3g}'):g}{unit} (fixed)"
    return with_error(value, error, below, above, 0 if unit else 2) + unit
