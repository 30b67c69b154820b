"""What both searches say of their candidates: the table, the terminal's lists, and a circular's sentences."""

from collections.abc import Callable

import numpy as np

from gtbkg.estimators.criteria import LIKELY
from gtbkg.estimators.flux import Flag
from gtbkg.io.circular import (
    has_enough_photons,
    is_significant,
    photons_sentence,
    place_text,
    too_few_sentence,
)
from gtbkg.io.columns import FLUX_UNIT, Columns, float_column, text_column
from gtbkg.io.measurements import scientific
from gtbkg.io.spectrum_summary import index_text
from gtbkg.io.times import period_text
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
        "FLUX_ERR": float_column((one.flux.error for one in candidates), FLUX_UNIT),
        "INDEX_ERR": float_column(one.index.error for one in candidates),
        "NPHOT90": (np.array([one.nphot90 for one in candidates], np.int32), "count"),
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
    """Return the candidates that a circular reports."""
    return [
        one for one in candidates if one.is_detected and is_significant(one.ts, one.significance)
    ]


def is_announced(one: Candidate, trigger: float | None) -> bool:
    """Return whether one of the `claims` has enough photons to be announced as a source."""
    return has_enough_photons(one.nphot90, one.nphot, trigger is not None and not one.is_known)


def candidate_paragraph(one: Candidate, trigger: float | None, band: Range) -> str:
    """Return a circular's paragraph on one of the `claims`, after a trigger's MET or with none."""
    place = (
        f"at {place_text(one.ra, one.dec)}, with an error radius of {one.r90:.2g} deg (90% containment, "
        f"statistical only), {period_text(one.span, trigger)}"
    )
    photons = photons_sentence(one.nphot90, one.photons[one.photons[:, 2] > LIKELY], trigger)
    if not is_announced(one, trigger):
        sentences = [
            f"There is an excess {place}.",
            photons,
            too_few_sentence(one.ts, one.significance),
        ]
    else:
        subject = (
            "A likely flare of a known source is seen" if one.is_known else "We detect a source"
        )
        sentences = [
            f"{subject} {place}. Its test statistic is {one.ts:.1f}, or {one.significance:.1f} sigma "
            "after the trials of the search.",
            _flux_sentence(one, band),
            photons,
        ]
    if known := one.association:
        sentences.append(f"The best position is {known.separation:.2f} deg from {known.subject}.")
    if one.in_bad_time:
        sentences.append("Most of its photons came when the data were flagged as bad.")
    return " ".join(sentences)


def _flux_sentence(one: Candidate, band: Range) -> str:
    if not np.isfinite(one.flux.value):
        return ""
    over = f" above the usual flux of {one.association.subject}," if one.association else ""
    return (
        f"Its mean flux while in view is {scientific(*one.flux)} ph/cm2/s{over} at {band} MeV, for a "
        f"power law of photon index {index_text(one.index, True)} (dN/dE ~ E^index)."
    )
