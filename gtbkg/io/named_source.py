"""What gtbkgburst's products say of a named source: that its flux is whole, its times and variability."""

import numpy as np

from gtbkg.burst.result import Analysis
from gtbkg.utils.dates import mjd, utc


def source_cards(analysis: Analysis) -> dict[str, object]:
    """Return the primary header's keywords for a named source, or none if there is no such source."""
    selection = analysis.selection
    if not selection.source:
        return {}
    cards: dict[str, object] = {
        "OBJECT": selection.source.name,
        "SRCINBKG": (False, "OBJECT is not in the background: whole fluxes"),
        "TRIGGER": (selection.has_trigger, "if F, TRIGTIME is the start of the analysis"),
    }
    if found := analysis.variability:
        cards |= {
            "TS_VAR": (found.ts, "test statistic against a constant flux"),
            "DOF_VAR": (found.dof, "its degrees of freedom"),
            "P_VAR": (found.p_value, "its p-value"),
        }
    return cards


def source_lines(analysis: Analysis) -> list[str]:
    """Return the terminal's lines on the named source, and on the start if there is no trigger."""
    selection, start = analysis.selection, analysis.dataset.trigtime
    if not (source := selection.source):
        return []
    what = "the quiet Sun is" if source.is_sun else "it is"
    lines = [
        f"Source:       {source.name}; {what} taken out of the background, so fluxes and limits are "
        "its whole flux"
    ]
    if not selection.has_trigger:
        seen = analysis.whole.time_in_view
        duration = np.ptp(analysis.whole.span)
        lines += [
            f"Start:        T0 = {utc(start)} UTC (MET {start:.3f}, MJD {mjd(start):.5f})",
            f"              The source was in view for {seen:,.0f} s of the {duration:,.0f} s.",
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
    """Return the terminal's line on a named source's variability."""
    if not analysis.selection.source:
        return []
    remedy = (
        "not tested; it needs two or more separate intervals with exposure, from dtime or tbinfile"
    )
    return [f"Variability:  {variability_text(analysis) or remedy}"]
