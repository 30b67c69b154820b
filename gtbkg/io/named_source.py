"""What gtbkgburst's products say of a named source or a light curve: its times, variability and centroid."""

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.burst.sun_centroid import SunCentroid
from gtbkg.io.circular import place_text
from gtbkg.sources.track import FixedPosition
from gtbkg.utils.dates import duration_text, mjd, utc


def source_cards(analysis: Analysis) -> dict[str, object]:
    """Return the primary header's keywords for a named source, or for a light curve with no trigger."""
    selection = analysis.selection
    cards: dict[str, object] = {}
    if selection.source:
        cards["OBJECT"] = selection.source.name
        cards["SRCINBKG"] = False, "OBJECT is not in the background: total fluxes"
    if selection.is_monitoring:
        cards["TRIGGER"] = selection.has_trigger, "if F, TRIGTIME is the start of the analysis"
    if found := analysis.variability:
        cards |= {
            "TS_VAR": (found.ts, "test statistic against a constant flux"),
            "DOF_VAR": (found.dof, "its degrees of freedom"),
            "P_VAR": (found.p_value, "its p-value"),
        }
    if centroid := analysis.centroid:
        place = FixedPosition.towards(centroid.location.position)
        start, stop = np.array(centroid.span) - analysis.dataset.trigtime
        cards |= {
            "CEN_RA": (place.ra, "[deg] the photons' centroid"),
            "CEN_DEC": (place.dec, "[deg] the photons' centroid"),
            "CEN_R68": (centroid.location.r68, "[deg] its error radius, statistical"),
            "CEN_R90": (centroid.location.r90, "[deg] its error radius, statistical"),
            "CEN_X": (centroid.x, "[arcsec] solar west of the disc's centre"),
            "CEN_Y": (centroid.y, "[arcsec] solar north of the disc's centre"),
            "CEN_T0": (start, "[s] start of its photons, from TRIGTIME"),
            "CEN_T1": (stop, "[s] their end"),
        }
    return cards


def centroid_text(centroid: SunCentroid) -> str:
    """Return the Sun's photons' centroid in J2000 and on the disc, with its error."""
    place = FixedPosition.towards(centroid.location.position)
    return (
        f"{place_text(place.ra, place.dec)}, which is helioprojective X, Y = {centroid.x:+.0f}, "
        f"{centroid.y:+.0f} arcsec from the disc's centre, within {3600 * centroid.location.r68:.0f} "
        "arcsec (68%, statistical only)"
    )


def source_lines(analysis: Analysis) -> list[str]:
    """Return the terminal's lines on any named source, and on the start if there is no trigger."""
    selection, start = analysis.selection, analysis.dataset.trigtime
    lines = []
    if source := selection.source:
        what = "the quiet Sun is" if source.is_sun else "it is"
        lines.append(
            f"Source:       {source.name}; {what} taken out of the background, so fluxes and limits are "
            "its total flux"
        )
    if not selection.has_trigger:
        seen = duration_text(analysis.whole.time_in_view)
        duration = duration_text(np.ptp(analysis.whole.span))
        lines += [
            f"Start:        T0 = {utc(start)} UTC (MET {start:.3f}, MJD {mjd(start):.5f}), with no trigger",
            f"              The source was in view for {seen} of the {duration}.",
        ]
    return lines


def variability_text(analysis: Analysis) -> str | None:
    """Return text such as "TS = 81.2 for 29 degrees of freedom, p = 7.6e-07", if that was measured."""
    if not (found := analysis.variability):
        return None
    chance = f"p = {found.p_value:.2g}" if found.p_value > 1e-300 else "p < 1e-300"
    degrees = f"{found.dof} degree{'s' * (found.dof > 1)} of freedom"
    caveat = " (rough, with so few photons in an interval)" * found.is_rough
    return f"TS = {found.ts:.1f} for {degrees}, {chance}{caveat}"


def variability_lines(analysis: Analysis) -> list[str]:
    """Return the terminal's line on a light curve's variability."""
    if not analysis.selection.is_monitoring:
        return []
    remedy = (
        "not tested; it needs two or more separate intervals with exposure, from dtime or tbinfile"
    )
    return [f"Variability:  {variability_text(analysis) or remedy}"]
