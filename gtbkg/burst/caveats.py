"""The warnings that someone needs before quoting a burst's results."""

import math
from collections.abc import Sequence

from gtbkg.background.adjust.adjustment import Adjustment
from gtbkg.burst.result import Analysis
from gtbkg.errors import note, warn
from gtbkg.estimators.flux import Flag
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.estimators.spectrum import SpectrumChoice
from gtbkg.model.sources import source_name
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array

_PROBLEMS = {
    Flag.FAILED: "could not be fitted",
    Flag.INDEX_AT_LIMIT: "gave a spectral parameter on the limit of its range, so their errors are unsure",
}
# A source is flaring if the adjustment multiplied its flux by this much.
_FLARING = 3.0
_POOR_FIT = 1e-3


def warn_of_caveats(analysis: Analysis, choice: SpectrumChoice) -> None:
    """Warn of poor fits, a moved position and confusion, and name a known source at the position."""
    fits = [one.fit for one in analysis.intervals]
    flags = [analysis.flag(one) for one in analysis.intervals]
    source = analysis.selection.source
    for flag, problem in _PROBLEMS.items():
        if count := sum(fit.flag == flag for fit in fits):
            see = f"; see FLAG={flag.value}" if flag in flags else ""
            warn(f"{count} of {len(fits)} intervals {problem}{see}.")
    _warn_of_poor_spectra(analysis, choice)
    if analysis.is_mislocated:
        away = separation(analysis.given.direction, analysis.position.direction)
        warn(
            f"The photons are centred {away:.2g}° from ra and dec. The source is taken to be mislocated, "
            "and is fitted where it is, at RA, Dec = "
            f"{analysis.position.ra:.3f}, {analysis.position.dec:.3f}."
        )
    if (
        confused := sum(one.field.is_confused for one in analysis.intervals)
        or analysis.headline.field.is_confused
    ):
        warn(
            f"In {confused:d} of {len(fits)} intervals the data cannot tell the source from a neighbour, so "
            f"both are fitted; see FLAG={Flag.CONFUSED.value} and SOURCES."
        )
    if source and (known := analysis.association):
        warn(
            f"{known.name} comes within {known.separation:.2f}° of {source.subject}. It stays in the "
            f"background at its usual flux, about {known.usual_flux:.1e} cm-2 s-1, except where the data "
            "can show that it changed. A smaller change is counted in these fluxes."
        )
    elif known := analysis.association:
        kind = "" if known.subject != known.name else "the catalogued source "
        remedy = " For its total flux, give its name as source." * (known.name != "Moon")
        note(
            f"The position is {known.separation:.2f}° from {kind}{known.subject}. The background "
            f"holds its usual flux, about {known.usual_flux:.1e} cm-2 s-1, so fluxes and upper "
            f"limits are of the excess over that.{remedy}"
        )


def _warn_of_poor_spectra(analysis: Analysis, choice: SpectrumChoice) -> None:
    """Warn of a poor fit in the reported interval, or else in the user's own."""
    for found in [analysis.headline], analysis.intervals:
        fitted = [one.fit for one in found if one.fit.is_detection and analysis.is_detected]
        # Among many intervals, some are bound to stray.
        trials = 2 * math.log(max(len(fitted), 1))
        curved = [
            (fit.ts_curve, fit.preferred.name)
            for fit in fitted
            if fit.preferred
            and fit.is_power_law
            and fit.ts_curve > fit.preferred.curvature_ts + trials
        ]
        if curved and choice.shape:
            gain, shape = max(curved)
            where = _where(len(curved), found, analysis.headline)
            warn(
                f"The data ask for curvature{where}: spectrum={shape} gains TS = {gain:.1f} over the "
                "power law, whose index and energy flux may mislead. Give spectrum=BEST."
            )
            return
        if poor := [fit.gof_p for fit in fitted if fit.gof_p * len(fitted) < _POOR_FIT]:
            where = _where(len(poor), found, analysis.headline)
            warn(
                f"The spectrum's shape fits poorly{where} (GOF_P = {min(poor):.1g}), so its errors are too "
                "small. Look at the SED with sedbins, or try another spectrum."
            )
            return


def _where(count: int, among: Sequence[IntervalFit], headline: IntervalFit) -> str:
    """Words for `count` of these intervals, or none if they are the one that is reported."""
    if len(among) > 1:
        return f" in {count} of {len(among)} intervals"
    return "" if among[0].span == headline.span else " over the whole time"


def warn_of_flaring_sources(
    adjustment: Adjustment | None, separations: Array, reach: float
) -> None:
    """Name the sources in the searched circle whose flares have gone into the background.

    `separations` are all the sources' from its centre, and `reach` is its radius, in degrees.
    """
    if adjustment is None:
        return
    for number, factor in adjustment.source_factors.items():
        if separations[number] < reach and factor > _FLARING:
            warn(
                f"{source_name(adjustment.model, number)}, {separations[number]:.1f}° from ra and "
                f"dec, was at {factor:.2g} times its usual flux before the start, and the background "
                "holds that. If it is the source that you are looking for, give its position."
            )
