"""What gtbkgburst prints: the facts of a GCN circular."""

import numpy as np

from gtbkg.burst.analysis import LIKELY, Analysis
from gtbkg.burst.likelihood import Fit, Flag
from gtbkg.burst.roi import Fits
from gtbkg.lat.headers import utc
from gtbkg.products.adjustment import adjustment_lines
from gtbkg.products.summary import SHORT_LIST, model_line
from gtbkg.response.source_irfs import MODEL_RESPONSE


def burst_summary(analysis: Analysis, chatter: int) -> list[str]:
    selection, fit = analysis.roi.selection, analysis.whole.fits[0]
    trigger, likelihood = selection.trigtime or 0, analysis.whole.likelihoods[0]
    name = analysis.roi.irfs.name
    response = (
        "the model's own, without dispersion"
        if name == MODEL_RESPONSE
        else f"{name}, from the CALDB"
    )
    lines = [
        model_line(selection.model),
        *adjustment_lines(analysis.prediction, in_full=chatter >= 3),
        f"Response:     {response}",
        f"Trigger:      T0 = {utc(trigger)} UTC (MET {trigger:.3f})",
        f"              {analysis.visibility.describe(trigger)}",
        f"Position:     {_position(analysis)}",
        f"Events:       {len(likelihood.odds)} seen {_span(analysis.whole, 0, trigger)}, over a "
        f"background of {likelihood.background:.3g} +- {likelihood.error:.1%}",
        f"Detection:    {_verdict(analysis)}",
        *_fluxes(analysis, fit),
    ]
    detected = [n for n, block in enumerate(analysis.blocks.fits) if block.is_detection]
    if detected and len(analysis.blocks.fits) > 1:
        n = max(detected, key=lambda n: analysis.blocks.fits[n].flux)
        peak = analysis.blocks.fits[n]
        lines.append(
            f"Peak:         {_measured(peak.flux, peak.flux_err)} cm-2 s-1 "
            f"{_span(analysis.blocks, n, trigger)} (TS = {peak.ts:.1f})"
        )
    if len(likely := analysis.likely) and (detected or fit.is_detection):
        points = analysis.roi.photons.points[likely]
        top, times = np.argmax(points.energy), points.time - trigger
        lines += [
            f"Photons:      {len(likely)} with a probability over {LIKELY:.0%}, from "
            f"T0{times[0]:+.2f} s to T0{times[-1]:+.2f} s",
            f"Highest:      {points.energy[top] / 1000:.3g} GeV at T0{times[top]:+.2f} s",
        ]
    count = len(analysis.intervals.fits)
    if count > 1 and chatter >= (2 if count <= SHORT_LIST else 3):
        lines += _by_interval(analysis.intervals, trigger)
    return lines


def _position(analysis: Analysis) -> str:
    place = "RA, Dec = {:.3f}, {:.3f} (J2000)".format(*analysis.roi.selection.rois.centre)
    if not (found := analysis.found):
        return f"{place}, fixed"
    if not analysis.whole.fits[0].is_detection:
        return f"{place}, the greatest excess within {found.ts_map.circle.radius:g} deg"
    radii = f"{found.location.r68:.2g} deg (68%) and {found.location.r90:.2g} deg (90%)"
    return f"{place}, within {radii}, statistical only"


def _verdict(analysis: Analysis) -> str:
    fit, found = analysis.whole.fits[0], analysis.found
    if fit.flag in (Flag.NO_EXPOSURE, Flag.FAILED):
        return f"none: {'the position has no exposure' if fit.flag == Flag.NO_EXPOSURE else 'the fit failed'}"
    verdict = "yes" if fit.is_detection else "no"
    trials = f"; {found.sigma:.1f} sigma after the search's trials" if found else ""
    return f"{verdict}, TS = {fit.ts:.1f}{trials}"


def _fluxes(analysis: Analysis, fit: Fit) -> list[str]:
    band, criteria = f"at {analysis.roi.selection.channels.span} MeV", analysis.criteria
    if fit.is_detection:
        return [
            f"Flux:         {_measured(fit.flux, fit.flux_err)} cm-2 s-1 {band}",
            f"Energy flux:  {_measured(fit.eflux, fit.eflux_err)} erg cm-2 s-1",
            f"Photon index: {fit.index:.2f} +- {fit.index_err:.2f}",
        ]
    limit = (
        f"{fit.flux_ul:.2e} cm-2 s-1 {band} ({100 * criteria.cl:g}%, index {criteria.ulindex:g})"
    )
    return [f"Upper limit:  {limit}"] if fit.flag == Flag.GOOD else []


def _span(fits: Fits, row: int, trigger: float) -> str:
    start, stop = (t[row] - trigger for t in (fits.intervals.low, fits.intervals.high))
    return f"from T0{round(start, 3):+g} s to T0{round(stop, 3):+g} s"


def _measured(value: float, error: float) -> str:
    power = int(np.floor(np.log10(value)))
    return f"({value / 10**power:.2f} +- {error / 10**power:.2f})e{power}"


def _by_interval(found: Fits, trigger: float) -> list[str]:
    lines = ["", f"{'start':>10} {'stop':>10} {'seen':>6} {'bkg':>8} {'TS':>8}  flux and index"]
    for n, (fit, likelihood) in enumerate(zip(found.fits, found.likelihoods, strict=True)):
        if fit.is_detection:
            result = f"{_measured(fit.flux, fit.flux_err)}  {fit.index:.2f} +- {fit.index_err:.2f}"
        else:
            result = f"< {fit.flux_ul:.2e}" if fit.flag == Flag.GOOD else ""
        remark = "" if fit.flag == Flag.GOOD else f"({fit.flag.name.lower().replace('_', ' ')})"
        start, stop = found.intervals.low[n] - trigger, found.intervals.high[n] - trigger
        counts = f"{len(likelihood.odds):6d} {likelihood.background:8.3g} {fit.ts:8.1f}"
        lines.append(f"{start:10.3f} {stop:10.3f} {counts}  {f'{result} {remark}'.strip()}")
    return lines
