"""What both searches say of their candidates: the table, the terminal's lists, and a circular's sentences."""

from collections.abc import Callable

import numpy as np

from gtbkg.estimators.flux import Flag
from gtbkg.io.circular import is_significant
from gtbkg.io.columns import FLUX_UNIT, Columns, float_column, text_column
from gtbkg.io.measurements import scientific
from gtbkg.io.spectrum_summary import index_text
from gtbkg.search.candidate import Candidate, best_new
from gtbkg.utils.ranges import Range


def candidate_columns(candidates: list[Candidate]) -> Columns:
    """Return the CANDIDATES table. Its FLAG has the values of gtbkgburst's."""
    flags = [Flag.BAD_TIME if one.in_bad_time else Flag.GOOD for one in candidates]
    return {
        "RA": float_column((one.ra for one in candidates), "deg"),
        "DEC": float_column((one.dec for one in candidates), "deg"),
        "ERR_R68": float_column((one.r68 for one in candidates), "deg"),
        "ERR_R90": float_column((one.r90 for one in candidates), "deg"),
        "TSTART": float_column((one.span.low for one in candidates), "s"),
        "TSTOP": float_column((one.span.high for one in candidates), "s"),
        "TS": float_column(one.ts for one in candidates),
        "NPHOT": float_column((one.nphot for one in candidates), "count"),
        "FLUX": float_column((one.flux.value for one in candidates), FLUX_UNIT),
        "INDEX": float_column(one.index.value for one in candidates),
        "SIGNIF": float_column(one.significance for one in candidates),
        "FAR": float_column((one.far for one in candidates), "d-1"),
        "ASSOC": text_column([one.assoc for one in candidates]),
        "FLAG": (np.array(flags, np.int16), None),
    }


def verdict_cards(candidates: list[Candidate]) -> dict[str, tuple[object, str]]:
    """Return the keywords DETECTED and SIGNIF, for which a known source's flare does not count."""
    best = best_new(candidates)
    return {
        "DETECTED": (bool(best and best.is_detected), "a new source reaches TSMIN and SIGMIN"),
        "SIGNIF": (
            best.significance if best else 0.0,
            "sigmas of the best new one, after the trials",
        ),
    }


def candidate_lists(
    candidates: list[Candidate], titles: str, row: Callable[[int, Candidate], str]
) -> list[str]:
    """Return the terminal's lists of new candidates and of flares. `row` takes each one's number."""
    lines = []
    for title, is_known in ("Candidates", False), ("Flares of known sources", True):
        rows = [
            f"{row(number, one)}  {one.assoc}".rstrip()
            for number, one in enumerate(candidates, start=1)
            if one.is_known == is_known
        ]
        if rows:
            lines += ["", f"{title}:", titles, *rows]
    return lines


def claims(candidates: list[Candidate]) -> list[Candidate]:
    """Return the candidates that a circular may announce."""
    return [
        one for one in candidates if one.is_detected and is_significant(one.ts, one.significance)
    ]


def candidate_paragraph(one: Candidate, when: str, band: Range) -> str:
    """Return a circular's paragraph on a detection. `when` is a phrase for its window."""
    subject = "A likely flare of a known source is seen" if one.is_known else "We detect a source"
    text = (
        f"{subject} at RA, Dec = {one.ra:.3f}, {one.dec:.3f} (J2000), with an error radius of "
        f"{one.r90:.2g} deg (90% containment, statistical only), {when}. Its test statistic is "
        f"{one.ts:.1f}, or {one.significance:.1f} sigma after the trials of the search."
    )
    if np.isfinite(one.flux.value):
        text += (
            f" Its mean flux while in view is {scientific(*one.flux)} ph/cm2/s at {band} MeV, for a "
            f"power law of photon index {index_text(one.index)}."
        )
    if known := one.association:
        text += f" It is {known.separation:.2f} deg from {known.subject}."
    if one.in_bad_time:
        text += " Most of its photons came when the data were flagged as bad."
    return text
