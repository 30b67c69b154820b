"""What gtbkgburst prints: the facts of a GCN circular."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from gtbkg.burst.result import PEAK_SIGMAS, Analysis
from gtbkg.estimators.criteria import LIKELY, Criteria
from gtbkg.estimators.flux import FitResult, Flag
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.io.adjustment import adjustment_lines
from gtbkg.io.circular import LEAST_PHOTONS
from gtbkg.io.measurements import percent, scientific
from gtbkg.io.named_source import centroid_text, source_lines, variability_lines
from gtbkg.io.sources import announced, source_command, source_text, total_flux_text
from gtbkg.io.spectrum_summary import decay_lines, shape_text, spectrum_lines
from gtbkg.io.summary import SHORT_LIST, model_line, trigger_line
from gtbkg.io.times import time_span
from gtbkg.io.viewing import photon_angle_sentences, view_sentences
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.response.source_irfs import MODEL_RESPONSE
from gtbkg.utils.dates import mjd
from gtbkg.utils.ranges import Range

# A light curve is what a named source is analysed for, so two months of days are printed unasked.
_DAYS_LISTED = 62


def burst_summary(analysis: Analysis, chatter: int, parameters: dict[str, str]) -> list[str]:
    """Return the terminal's lines, for a run with these `parameters`."""
    selection = analysis.selection
    lines = [
        model_line(selection.model),
        *adjustment_lines(analysis.prediction, in_full=chatter >= 3),
        response_line(analysis.dataset.irfs),
        *result_lines(analysis, parameters),
    ]
    count = len(analysis.intervals)
    listed = _DAYS_LISTED if selection.is_monitoring else SHORT_LIST
    if count > 1 and chatter >= (2 if count <= listed else 3):
        lines += _by_interval(analysis, analysis.intervals)
    elif count == 1 and len(analysis.limits) > 1 and not analysis.is_detected and chatter >= 2:
        lines += _by_interval(analysis, analysis.limits)
    return lines


def result_lines(analysis: Analysis, parameters: dict[str, str] | None = None) -> list[str]:
    """Return the lines from the trigger to the highest photon. `parameters` are those that were typed."""
    trigger = analysis.dataset.trigtime
    quoted = analysis.headline
    background = quoted.field.predicted
    error = f" +- {percent(background.error)}" if background.error else ""
    lines = [
        *source_lines(analysis),
        *_trigger(analysis),
        f"Position:     {_position(analysis)}",
        *_known_source(analysis),
        *([f"Centroid:     {centroid_text(analysis.centroid)}"] if analysis.centroid else []),
        f"Events:       {len(quoted.likelihood)} seen {when(analysis, *quoted.span)}, "
        f"over a background of {background.counts:.4g}{error}",
        f"Detection:    {_verdict(analysis, trigger)}",
        *(f"              {sentence}" for sentence in photon_angle_sentences(analysis)),
        *_neighbours(analysis, parameters),
        *_fluxes(analysis, quoted.fit),
        *_whole_time(analysis, trigger),
        *_peak(analysis),
        *variability_lines(analysis),
        *decay_lines(analysis),
    ]
    return lines + _photons(analysis)


def _photons(analysis: Analysis) -> list[str]:
    if not len(likely := analysis.likely):
        return []
    points = analysis.dataset.photons.points[likely]
    top = int(np.argmax(points.energy))
    first, last, highest = (moment(analysis, t) for t in points.time[[0, -1, top]])
    count = f"{analysis.nphot90} with a probability over {LIKELY:.0%}"
    if analysis.nphot90 > len(likely):
        count += f", and {len(likely)} of those in detected blocks"
    times = f"from {first} to {last}" if len(likely) > 1 else f"at {first}"
    few = "; the LAT's burst catalogue needs three" * (
        analysis.nphot90 < LEAST_PHOTONS and not analysis.selection.is_monitoring
    )
    return [
        f"Photons:      {count}, {times}{few}",
        f"Highest:      {points.energy[top] / 1000:.3g} GeV at {highest}",
    ]


def _trigger(analysis: Analysis) -> list[str]:
    if not analysis.selection.has_trigger:
        return []
    views = (f"              {sentence}" for sentence in view_sentences(analysis))
    return [trigger_line(analysis.dataset.trigtime), *views]


def _position(analysis: Analysis) -> str:
    place = "RA, Dec = {:.3f}, {:.3f} (J2000)".format(*astuple(analysis.position))
    if analysis.fitter.track.speed:
        return f"the Sun's, followed as it moves; {place} in the middle of the time"
    if not analysis.circle:
        return f"{place}, fixed"
    if not (location := analysis.location):
        return f"{place}, the greatest excess within {analysis.circle.prior.circle.radius:g} deg"
    radii = f"{location.r68:.2g} deg (68%) and {location.r90:.2g} deg (90%)"
    return f"{place}, within {radii}, statistical only"


def _known_source(analysis: Analysis) -> list[str]:
    if not (known := analysis.association):
        return []
    totals = [
        total_flux_text(one, " cm-2 s-1") for one in analysis.sources if one.name == known.name
    ]
    return [
        f"Known source: {known.name}, {known.separation:.2f} deg away, usually "
        f"{known.usual_flux:.1e} cm-2 s-1{''.join(f'; its total flux is {one}' for one in totals)}"
    ]


def _verdict(analysis: Analysis, trigger: float) -> str:
    fit = analysis.best.fit
    criteria = analysis.criteria
    if not (whole := analysis.whole.fit).is_measured and not analysis.is_detected:
        return f"none: {'the fit failed' if whole.flag == Flag.FAILED else 'the position has no exposure'}"
    verdict = f"{'yes' if analysis.is_detected else 'no'}, TS = {fit.ts:.1f}"
    if analysis.windows and fit.ts > 0:
        verdict += f" in the best window, {time_span(*analysis.best.span, trigger)}"
    if search := analysis.candidate:
        verdict += f"; {search.significance:.1f} sigma after the search's trials"
        if fit.ts >= criteria.tsmin and not analysis.is_detected:
            verdict += f", under sigmin={criteria.sigmin:g}"
    return verdict


def _neighbours(analysis: Analysis, parameters: dict[str, str] | None) -> list[str]:
    """The bright sources beside the target, each with the command that analyses it."""
    lines = []
    for one in announced(analysis.sources):
        lines.append(
            f"Also fitted:  {source_text(one, analysis.position)}; TS = {one.ts:.0f} "
            f"{when(analysis, *one.span)}"
        )
        if parameters:
            lines.append(
                f"              To analyse it: {source_command(one, analysis.dataset.trigtime, parameters)}"
            )
    return lines


def _fluxes(analysis: Analysis, fit: FitResult) -> list[str]:
    band, known = analysis.dataset.band, analysis.association
    over = f", over the usual flux of {known.subject}" if known else ""
    over = "" if analysis.selection.source else over
    if fit.is_detection:
        return [
            f"Flux:         {scientific(*fit.flux)} cm-2 s-1 at {band} MeV{over}",
            *spectrum_lines(analysis),
        ]
    if not fit.is_measured:
        return []
    energy = analysis.dataset.power_law.mean_energy(analysis.criteria.ulindex)
    limit = limit_line(fit.flux_ul, energy, analysis.criteria, band)
    if not (circle := analysis.circle_limit) or not np.isfinite(circle.flux):
        return [f"{limit}{over}"]
    seen = f" that came into view, which is {circle.share:.0%} of its probability"
    return [f"{limit}, for a source anywhere in the circle{seen * (circle.share < 0.995)}"]


def _whole_time(analysis: Analysis, trigger: float) -> list[str]:
    """Only where the lines above are of a shorter window."""
    whole = analysis.whole
    is_same = np.allclose(analysis.headline.time_in_view, whole.time_in_view, 1e-6)
    if is_same or not (fit := whole.fit).is_measured:
        return []
    flux = scientific(*fit.flux) if fit.is_detection else f"< {fit.flux_ul:.2e}"
    span = time_span(*whole.span, trigger)
    return [f"Whole time:   TS = {fit.ts:.1f} and {flux} cm-2 s-1 {span}"]


def limit_line(flux: float, photon_energy: float, criteria: Criteria, band: Range) -> str:
    """Return the line of an upper limit (cm⁻² s⁻¹), whose photons have this mean energy in erg."""
    return (
        f"Upper limit:  {flux:.2e} cm-2 s-1 at {band} MeV ({100 * criteria.cl:g}%, index "
        f"{criteria.ulindex:g}), or {flux * photon_energy:.2e} erg cm-2 s-1"
    )


def response_line(irfs: Irfs) -> str:
    """Return the terminal's line that says which response was used."""
    if irfs.name == MODEL_RESPONSE:
        return "Response:     the model's own, without dispersion"
    return f"Response:     {irfs.name}, from the CALDB"


def _peak(analysis: Analysis) -> list[str]:
    """The brightest block. Without a detection, only where to look: its TS ignores the trials in time."""
    peak = analysis.peak
    if peak is None or (analysis.windows and not analysis.is_detected):
        return []
    seen = analysis.visibility.in_view.seen_part(peak.span)
    span = f"{when(analysis, *seen)} (TS = {peak.fit.ts:.1f})"
    if not analysis.is_detected:
        return [f"Excess:       {span}, before trials in time; give tstart and tstop to measure it"]
    which = "" if analysis.peak_is_brightest else f", the highest less {PEAK_SIGMAS:g} errors"
    return [f"Peak:         {scientific(*peak.fit.flux)} cm-2 s-1 {span}{which}"]


def when(analysis: Analysis, start: float, stop: float) -> str:
    """Return two METs as `time_span` does, or without a trigger as "from MJD 58130.00000 to 58131.00000"."""
    if analysis.selection.has_trigger:
        return time_span(start, stop, analysis.dataset.trigtime)
    return f"from MJD {mjd(start):.5f} to {mjd(stop):.5f}"


def moment(analysis: Analysis, time: float) -> str:
    """Return a MET as "T0+25.61 s", or without a trigger as "MJD 58130.51234"."""
    if analysis.selection.has_trigger:
        return f"T0{time - analysis.dataset.trigtime:+.2f} s"
    return f"MJD {mjd(time):.5f}"


def _by_interval(analysis: Analysis, intervals: Sequence[IntervalFit]) -> list[str]:
    has_trigger = analysis.selection.has_trigger
    trigger = analysis.dataset.trigtime
    ends = f"{'start':>10} {'stop':>10}" if has_trigger else f"{'start (MJD)':>11} {'stop':>11}"
    lines = ["", f"{ends} {'in view':>9} {'seen':>6} {'bkg':>8} {'TS':>8}  flux and index"]
    for one in intervals:
        fit = one.fit
        if fit.is_detection:
            result = f"{scientific(*fit.flux)}  {shape_text(fit)}"
        else:
            result = f"< {fit.flux_ul:.2e}" if fit.is_measured else ""
        if flag := analysis.flag(one):
            result += f" ({flag.name.lower().replace('_', ' ')})"
        times = " ".join(
            f"{t - trigger:10.3f}" if has_trigger else f"{mjd(t):11.5f}" for t in one.span
        )
        counts = f"{len(one.likelihood):6d} {one.field.predicted.counts:8.3g} {fit.ts:8.1f}"
        lines.append(f"{times} {one.time_in_view:9.5g} {counts}  {result.strip()}")
    return lines
