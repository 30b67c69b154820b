"""gtbkgburst's draft of a circular, which says only what the analysis supports."""

from collections.abc import Sequence

import numpy as np

from gtbkg.burst.modelling import BREAK_TS
from gtbkg.burst.result import LIKELY, Analysis
from gtbkg.estimators.energetics import COSMOLOGY
from gtbkg.io.burst_summary import moment, when
from gtbkg.io.circular import data_name, draft, is_significant, limit_sentence, method
from gtbkg.io.measurements import scientific
from gtbkg.io.named_source import variability_text
from gtbkg.io.sources import announced, source_text
from gtbkg.io.spectrum_summary import decay_text, index_text, shape_text
from gtbkg.utils.dates import mjd, utc

# A p-value under this is evidence of variability, or of a poor fit.
_UNLIKELY = 1e-3


def burst_circular(analysis: Analysis, warnings: Sequence[str]) -> str:
    """Return the draft, for a detection, a limit, or a position that was not seen."""
    selection = analysis.selection
    is_claim = analysis.is_detected and _is_significant(analysis)
    if is_claim:
        outcome, body = "detection", [_detection(analysis), _spectrum(analysis), _history(analysis)]
    elif analysis.whole.fit.is_measured:
        outcome, body = "no significant detection", [_limit(analysis)]
    else:
        outcome, body = "no measurement", ["These data give neither a flux nor an upper limit."]
    if known := analysis.association:
        outcome += f", at the position of {known.subject}" * (is_claim and not selection.source)
    start = utc(analysis.dataset.trigtime)[:19].replace("T", " ")
    event = selection.source.name if selection.source else f"Trigger of {start} UTC"
    return draft(
        f"{event}: {outcome} in {data_name(selection)}",
        [_opening(analysis), *body, _caveats(analysis), method(selection, analysis.dataset.irfs)],
        warnings,
    )


def _is_significant(analysis: Analysis) -> bool:
    search = analysis.candidate
    return is_significant(analysis.best.fit.ts, search.significance if search else None)


def _opening(analysis: Analysis) -> str:
    selection = analysis.selection
    view = analysis.visibility
    trigger = analysis.dataset.trigtime
    start, stop = analysis.whole.span
    place = f"at RA, Dec = {analysis.position.ra:.3f}, {analysis.position.dec:.3f} (J2000)"
    if selection.source:
        place = f"on {selection.source.subject}"
    elif given := analysis.given:
        place = f"around RA, Dec = {given.ra:.3f}, {given.dec:.3f} (J2000)"
    elif analysis.ts_map:
        circle = analysis.ts_map.circle
        place = (
            f"within {circle.radius:g} deg of RA, Dec = {circle.ra:.3f}, {circle.dec:.3f} (J2000)"
        )
    analysed = f"We analysed {data_name(selection)} {place}"
    if not selection.has_trigger:
        return (
            f"{analysed}, from {utc(start)[:19]} to {utc(stop)[:19]} UTC (MJD {mjd(start):.3f} to "
            f"{mjd(stop):.3f}). It was in view for {analysis.whole.time_in_view:.0f} s."
        )
    sentences = [f"{analysed}, {when(analysis, start, stop)}, where T0 = {utc(trigger)} UTC."]
    # After a search that found nothing, the position whose view is known is only that of an excess.
    if analysis.location or not analysis.ts_map:
        sentences += [view.describe_start(trigger), view.describe_setting(trigger) or ""]
    return " ".join(sentences)


def _significance(analysis: Analysis) -> str:
    text = f"a test statistic (TS) of {analysis.best.fit.ts:.1f}"
    if search := analysis.candidate:
        text += f", or {search.significance:.1f} sigma after the trials of the search"
    return text


def _detection(analysis: Analysis) -> str:
    location = analysis.location
    position = analysis.position
    span = when(analysis, *analysis.headline.span)
    window = f"in the most significant time window, {span}," if analysis.windows else "in that time"
    text = f"Gamma-ray emission is detected {window} with {_significance(analysis)}."
    if not location:
        return f"{text} The position was not fitted."
    return (
        f"{text} Its best position is RA, Dec = {position.ra:.3f}, {position.dec:.3f} (J2000), with an "
        f"error radius of {location.r90:.2g} deg (90% containment, statistical only)."
    )


def _spectrum(analysis: Analysis) -> str:
    fit = analysis.headline.fit
    if not fit.spectrum:
        return ""
    shape = fit.spectrum.shape
    sentences = [
        f"The mean flux over the {analysis.headline.time_in_view:.5g} s in view is "
        f"{scientific(*fit.flux)} ph/cm2/s, or {scientific(*fit.eflux)} erg/cm2/s, at "
        f"{analysis.dataset.band} MeV. That is for a {shape.description}, with photon index "
        f"{shape_text(fit)}."
    ]
    if not fit.is_power_law:
        sentences.append(f"A single power law would have photon index {index_text(fit.pl_index)}.")
    if fit.is_power_law and fit.preferred:
        sentences.append(f"The data favour a curved spectrum, by a TS of {fit.ts_curve:.1f}.")
    elif not (fit.is_power_law or fit.preferred):
        sentences.append("The data do not require this curvature.")
    elif fit.gof_p < _UNLIKELY:
        sentences.append("This shape fits poorly, so the errors are too small.")
    if analysis.redshift:
        sentences.append(
            f"At z = {analysis.redshift:g} ({COSMOLOGY} cosmology), the isotropic energy in that time is "
            f"{scientific(*fit.eiso)} erg at 0.1-10 GeV in the rest frame."
        )
    return " ".join(sentences)


def _history(analysis: Analysis) -> str:
    sentences = [_peak(analysis), _variability(analysis)]
    if (decay := analysis.decay) and not decay.ts_break < BREAK_TS:
        sentences.append(f"The flux varies as t^-index, with {decay_text(decay)}.")
    if len(analysis.likely):
        points = analysis.dataset.photons.points[analysis.likely]
        top = np.argmax(points.energy)
        sentences.append(
            f"Of the photons that have a probability over {LIKELY:.0%} of being the source's, the most "
            f"energetic has {points.energy[top] / 1000:.3g} GeV, at {moment(analysis, points.time[top])}."
        )
    return " ".join(filter(None, sentences))


def _peak(analysis: Analysis) -> str:
    if not (peak := analysis.peak):
        return ""
    seen = when(analysis, *analysis.visibility.in_view.seen_part(peak.span))
    return f"The brightest Bayesian block, {seen}, has {scientific(*peak.fit.flux)} ph/cm2/s."


def _variability(analysis: Analysis) -> str:
    if not (found := analysis.variability):
        return ""
    verdict = "" if found.p_value > _UNLIKELY or found.is_rough else ", so the flux varied"
    return (
        f"A test of {found.dof + 1} intervals against a constant flux gives "
        f"{variability_text(analysis)}{verdict}."
    )


def _limit(analysis: Analysis) -> str:
    fit, circle = analysis.whole.fit, analysis.circle_limit
    excess = "The greatest excess has" if analysis.candidate else "The whole time has"
    sentences = [f"We find no significant emission. {excess} {_significance(analysis)}."]
    if not analysis.is_detected and _is_significant(analysis):
        sentences[0] = (
            f"{excess} {_significance(analysis)}, which is under the threshold that we set."
        )
    if np.isfinite(fit.flux_ul):
        criteria, band = analysis.criteria, str(analysis.dataset.band)
        energy = analysis.dataset.power_law.mean_energy(criteria.ulindex)
        sentences.append(limit_sentence(fit.flux_ul, energy, criteria, band))
        if circle and np.isfinite(circle.flux):
            sentences.append(
                "It is for a source anywhere in the part of that circle that came into view, which "
                f"holds {circle.share:.0%} of its probability."
            )
    elif fit.is_detection:
        sentences.append(
            f"The best-fitting flux in the whole time is {scientific(*fit.flux)} ph/cm2/s."
        )
    shorter = [one.fit.ts for one in analysis.intervals + analysis.blocks if one.fit.is_detection]
    if not analysis.candidate and is_significant(max(shorter, default=0), None):
        sentences.append(
            f"A shorter interval reaches a TS of {max(shorter):.1f}, before trials in time."
        )
    return " ".join(filter(None, [*sentences, _variability(analysis)]))


def _caveats(analysis: Analysis) -> str:
    source, known, sentences = analysis.selection.source, analysis.association, []
    if source:
        steady = "The quiet Sun" if source.is_sun else "The source's usual emission"
        sentences.append(f"{steady} is not subtracted: fluxes and limits are of its whole flux.")
    if known:
        sentences.append(
            f"The position is {known.separation:.2f} deg from {known.subject}, whose usual flux is in "
            "the background, so any excess may be from that source."
        )
    for one in announced(analysis.sources):
        sentences.append(f"The fit includes {source_text(one, analysis.position)}.")
    if analysis.headline.field.is_confused:
        sentences.append(
            "These data cannot tell the source from a neighbour, which was fitted with it."
        )
    if len(bad := analysis.selection.observation.left_out):
        sentences.append(f"{bad.duration:.4g} s of data of bad quality were left out.")
    if len(analysis.flare_time):
        sentences.append(
            f"{analysis.flare_time.duration:.4g} s of the time in view are flagged as affected by a "
            "solar flare, and were included."
        )
    return " ".join(sentences)
