"""gtbkgburst's draft of a circular, which says only what the analysis supports."""

from collections.abc import Sequence

import numpy as np

from gtbkg.burst.modelling import BREAK_TS
from gtbkg.burst.result import PEAK_SIGMAS, Analysis
from gtbkg.estimators.criteria import LIKELY
from gtbkg.estimators.energetics import COSMOLOGY
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.io.circular import (
    LEAST_PHOTONS,
    data_name,
    draft,
    has_enough_photons,
    is_significant,
    limit_sentence,
    method,
    photons_sentence,
    place_text,
    too_few_sentence,
)
from gtbkg.io.measurements import scientific
from gtbkg.io.named_source import centroid_text, variability_text
from gtbkg.io.sources import announced, source_text, total_flux_text
from gtbkg.io.spectrum_summary import decay_text, index_text, shape_text
from gtbkg.io.times import date_text, period_text
from gtbkg.io.viewing import photon_angle_sentences, view_sentences
from gtbkg.utils.dates import duration_text

# A p-value under this is evidence of variability, or of a poor fit.
_UNLIKELY = 1e-3


def burst_circular(analysis: Analysis, warnings: Sequence[str]) -> str:
    """Return the draft, for a detection, a few photons, a limit, or a position that was not seen."""
    selection = analysis.selection
    is_excess = analysis.is_detected and _is_significant(analysis)
    counts = analysis.probability[analysis.headline.rows].sum()
    if is_excess and has_enough_photons(analysis.nphot90, counts, not selection.is_monitoring):
        outcome = "detection"
        if (known := analysis.association) and not selection.source:
            outcome += f" of an excess at the position of {known.subject}"
        body = [_detection(analysis), _spectrum(analysis), _history(analysis)]
    elif is_excess:
        outcome = "observations, with too few photons for a detection"
        search = analysis.candidate
        chance = too_few_sentence(analysis.best.fit.ts, search.significance if search else None)
        body = [f"{_photons(analysis)} {chance}"]
    elif analysis.whole.fit.is_measured:
        outcome = f"observations, with no significant {'excess' if _is_of_excess(analysis) else 'detection'}"
        body = [_limit(analysis)]
    else:
        outcome = "data give no measurement"
        body = ["These data give neither a flux nor an upper limit."]
    paragraphs = [
        _opening(analysis),
        *body,
        _caveats(analysis),
        method(selection, analysis.dataset.irfs),
    ]
    return draft(selection, outcome, paragraphs, warnings)


def _is_significant(analysis: Analysis) -> bool:
    search = analysis.candidate
    return is_significant(analysis.best.fit.ts, search.significance if search else None)


def _is_of_excess(analysis: Analysis) -> bool:
    """Whether the fluxes are over that of a known source, which stays in the background."""
    return bool(analysis.association) and not analysis.selection.source


def _trigger(analysis: Analysis) -> float | None:
    return analysis.dataset.trigtime if analysis.selection.has_trigger else None


def _period(analysis: Analysis, found: IntervalFit) -> str:
    """The part of an interval that the data cover."""
    return period_text(analysis.dataset.observation.gti.seen_part(found.span), _trigger(analysis))


def _opening(analysis: Analysis) -> str:
    selection = analysis.selection
    given = place_text(analysis.given.ra, analysis.given.dec)
    action = f"analysed {data_name(selection)} at {given}"
    if selection.source:
        action = f"analysed {data_name(selection)} on {selection.source.subject}"
    elif analysis.circle:
        radius = analysis.circle.prior.circle.radius
        action = f"searched {data_name(selection)} for a source within {radius:g} deg of {given}"
    text = f"We {action}, {_period(analysis, analysis.whole)}"
    if not selection.has_trigger:
        return f"{text}. The position was in view for {duration_text(analysis.whole.time_in_view)}."
    trigger = date_text(analysis.dataset.trigtime, 3)
    return " ".join([f"{text}, where T0 = {trigger} UT.", *view_sentences(analysis)])


def _significance(analysis: Analysis) -> str:
    text = f"a test statistic (TS) of {analysis.best.fit.ts:.1f}"
    if search := analysis.candidate:
        text += f", or {search.significance:.1f} sigma after the trials of the search"
    return text


def _detection(analysis: Analysis) -> str:
    span = _period(analysis, analysis.headline)
    window = f"in the most significant time window, {span}," if analysis.windows else f"{span},"
    known = analysis.association
    over = f" above the usual flux of {known.subject}" if known and _is_of_excess(analysis) else ""
    sentences = [f"Gamma-ray emission is detected{over} {window} with {_significance(analysis)}."]
    if location := analysis.location:
        sentences.append(
            f"Its best position is {place_text(analysis.position.ra, analysis.position.dec)}, with an "
            f"error radius of {location.r90:.2g} deg (90% containment, statistical only)."
        )
        if location.is_beyond_irfs:
            sentences.append(
                "It was beyond the edge of the instrument's response, so we give no flux."
            )
    elif centroid := analysis.centroid:
        own = period_text(centroid.span, _trigger(analysis))
        sentences.append(
            f"Its photons {f'{own} ' * (own != span)}centre on {centroid_text(centroid)}."
        )
    else:
        sentences.append("The position was not fitted.")
    return " ".join([*sentences, *photon_angle_sentences(analysis)])


def _mean_flux(analysis: Analysis, found: IntervalFit) -> str:
    """What a flux or a limit is of."""
    if analysis.circle and not analysis.location:
        return "the mean flux of a new source while it was in view"
    seen = f"over the {duration_text(found.time_in_view)} in view"
    if (known := analysis.association) and _is_of_excess(analysis):
        return f"the mean excess above the usual flux of {known.subject}, {seen},"
    return f"the mean flux {seen}"


def _spectrum(analysis: Analysis) -> str:
    fit = analysis.headline.fit
    if not fit.spectrum:
        return ""
    convention = (
        "dN/dE ~ E^index" if fit.is_power_law else "a falling spectrum has a negative index"
    )
    sentences = [
        f"At {analysis.dataset.band} MeV, {_mean_flux(analysis, analysis.headline)} is "
        f"{scientific(*fit.flux)} ph/cm2/s, or {scientific(*fit.eflux)} erg/cm2/s.",
        f"That is for a {fit.spectrum.shape.description}, with photon index {shape_text(fit, True)} "
        f"({convention}).",
    ]
    if not fit.is_power_law:
        sentences.append(
            f"A single power law would have photon index {index_text(fit.pl_index, True)}."
        )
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
    return " ".join([*sentences, _total_flux(analysis)])


def _total_flux(analysis: Analysis) -> str:
    """The sentence on the total flux of the known source whose excess is quoted."""
    known = analysis.association
    listed = [one for one in analysis.sources if known and one.name == known.name]
    if not (known and listed and _is_of_excess(analysis)):
        return ""
    span = period_text(
        analysis.dataset.observation.gti.seen_part(listed[0].span), _trigger(analysis)
    )
    return (
        f"The total flux of {known.subject} {span} is {total_flux_text(listed[0])}, where we take its "
        f"usual flux to be {known.usual_flux:.1e} ph/cm2/s."
    )


def _history(analysis: Analysis) -> str:
    return " ".join([_peak(analysis), _variability(analysis), _decay(analysis), _photons(analysis)])


def _decay(analysis: Analysis) -> str:
    if not (decay := analysis.decay):
        return ""
    text = (
        f"The flux is fitted as t^-alpha, with {decay_text(decay).replace('index', 'alpha =', 1)}."
    )
    is_broken = "DECAY2" in decay.parameters
    if is_broken and decay.ts_break < BREAK_TS:
        return f"{text} That break is not significant."
    if not is_broken and decay.ts_break > BREAK_TS:
        return f"{text} A break would improve that fit by a TS of {decay.ts_break:.1f}."
    return text


def _photons(analysis: Analysis) -> str:
    points = analysis.dataset.photons.points
    rows = np.column_stack([points.time, points.energy, analysis.probability])
    return photons_sentence(
        analysis.nphot90, rows[analysis.probability > LIKELY], _trigger(analysis)
    )


def _peak(analysis: Analysis) -> str:
    if not (peak := analysis.peak):
        return ""
    seen = period_text(analysis.visibility.in_view.seen_part(peak.span), _trigger(analysis))
    which = "The brightest Bayesian block"
    if not analysis.peak_is_brightest:
        which = f"The Bayesian block whose flux has the highest {PEAK_SIGMAS:g} sigma lower bound"
    over = " above the usual flux" * _is_of_excess(analysis)
    return f"{which}, {seen}, has {scientific(*peak.fit.flux)} ph/cm2/s{over}."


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
    known = analysis.association
    over = f" above the usual flux of {known.subject}" if known and _is_of_excess(analysis) else ""
    sentences = [f"We find no significant emission{over}. {excess} {_significance(analysis)}."]
    if not analysis.is_detected and _is_significant(analysis):
        sentences[0] = (
            f"{excess} {_significance(analysis)}, which is under the threshold that we set."
        )
    if 0 < analysis.nphot90 < LEAST_PHOTONS and not analysis.circle:
        sentences.append(_photons(analysis))
    quantity = _mean_flux(analysis, analysis.whole)
    if np.isfinite(fit.flux_ul):
        energy = analysis.dataset.power_law.mean_energy(analysis.criteria.ulindex)
        sentences.append(
            limit_sentence(fit.flux_ul, energy, analysis.criteria, analysis.dataset.band, quantity)
        )
        if circle and np.isfinite(circle.flux):
            sentences.append(
                "That limit is for a source anywhere in the part of the searched circle that the data "
                f"cover, which holds {circle.share:.0%} of its probability."
            )
        sentences.append(_shorter_limits(analysis))
    elif fit.is_detection:
        sentences.append(f"The best fit of {quantity} is {scientific(*fit.flux)} ph/cm2/s.")
    shorter = [one.fit.ts for one in analysis.intervals + analysis.blocks if one.fit.is_detection]
    if not analysis.candidate and is_significant(max(shorter, default=0), None):
        sentences.append(
            f"A shorter interval reaches a TS of {max(shorter):.1f}, before trials in time."
        )
    return " ".join([*sentences, _total_flux(analysis), _variability(analysis)])


def _shorter_limits(analysis: Analysis) -> str:
    limits = [
        f"{one.fit.flux_ul:.2e} ph/cm2/s {_period(analysis, one)}"
        for one in analysis.limits
        if np.isfinite(one.fit.flux_ul) and one.time_in_view < 0.999 * analysis.whole.time_in_view
    ]
    quantity = "that excess" if _is_of_excess(analysis) else "the mean flux while in view"
    return f"In shorter times the limit on {quantity} is {'; '.join(limits)}." if limits else ""


def _caveats(analysis: Analysis) -> str:
    source, known, sentences = analysis.selection.source, analysis.association, []
    if source:
        steady = "The quiet Sun" if source.is_sun else "The source's usual emission"
        sentences.append(f"{steady} is not subtracted: fluxes and limits are of its total flux.")
    if known:
        place = "greatest excess" if analysis.circle and not analysis.location else "position"
        sentences.append(
            f"The {place} is {known.separation:.2f} deg from {known.subject}, whose usual flux is in "
            "the background, so any excess may be from that source."
        )
    for one in announced(analysis.sources):
        sentences.append(f"The fit includes {source_text(one, analysis.position)}.")
    if analysis.headline.field.is_confused:
        sentences.append(
            "These data cannot tell the source from a neighbour, which was fitted with it."
        )
    if len(bad := analysis.selection.observation.left_out):
        sentences.append(f"{duration_text(bad.duration)} of data of bad quality were left out.")
    if len(analysis.flare_time):
        sentences.append(
            f"{duration_text(analysis.flare_time.duration)} of the time in view are flagged as affected "
            "by a solar flare, and were included."
        )
    return " ".join(sentences)
