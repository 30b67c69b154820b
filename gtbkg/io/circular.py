"""What the drafts of circulars share: their layout, the sentences on the method, and what is a claim."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from gtbkg.estimators.criteria import LIKELY, Criteria
from gtbkg.io.times import date_text, moment_text
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.response.source_irfs import MODEL_RESPONSE
from gtbkg.selection.selection import Selection
from gtbkg.utils.arrays import Array
from gtbkg.utils.event_names import gcn_name
from gtbkg.utils.ranges import Range
from gtbkg.version import VERSION

# The LAT's burst catalogue needs so many photons with a probability over LIKELY.
LEAST_PHOTONS = 3
# Where there is no burst to follow, a source may be made of many photons that are each less likely.
_MANY_COUNTS = 10.0
_NUMBERS = "no", "one", "two"


def draft(
    selection: Selection, outcome: str, paragraphs: Sequence[str], warnings: Sequence[str]
) -> str:
    """Return a circular's text, with a blank for its authors, and the analysis's warnings below it.

    Its subject is the event's name and "Fermi-LAT `outcome`". GCN asks for lines that are not wrapped.
    """
    simulated = " (simulated data)" if _is_simulated(selection) else ""
    advice = (
        "This is a draft. Add the authors, check every statement, and remove everything from the "
    )
    advice += "line above down."
    if not (selection.source or gcn_name(selection.event_name)):
        advice += (
            " GCN files a circular by the name that begins its subject, such as GRB 130427A. Give "
        )
        advice += "that as the parameter name."
    if warnings:
        advice += " The analysis gave these warnings:"
    parts = [
        f"SUBJECT: {_subject_name(selection)}: Fermi-LAT {outcome}{simulated}",
        "[Names and affiliations] report:",
        *paragraphs,
        "-" * 78,
        advice,
        *(f"- {message}" for message in warnings),
    ]
    return "\n\n".join(" ".join(part.replace("°", " deg").split()) for part in parts if part) + "\n"


def _subject_name(selection: Selection) -> str:
    source, name = selection.source, selection.event_name
    if name:
        # The GBM numbers a solar flare as it does a burst.
        return name if source and source.is_sun else gcn_name(name) or name
    if source:
        return source.name
    start = selection.trigtime or selection.observation.intervals.span.low
    return f"{'Trigger' if selection.has_trigger else 'Observation'} of {date_text(start)} UT"


def is_significant(ts: float, sigmas: float | None) -> bool:
    """Return whether a TS, and the sigmas after any search, pass the default thresholds.

    `tsmin` and `sigmin` are lowered to get a flux for any excess, and that makes no detection to announce.
    """
    usual = Criteria()
    return ts >= usual.tsmin and (sigmas is None or sigmas >= usual.sigmin)


def has_enough_photons(nphot90: int, counts: float, is_burst: bool) -> bool:
    """Return whether a source of so many likely photons and fitted `counts` may be announced."""
    return nphot90 >= LEAST_PHOTONS or (not is_burst and counts >= _MANY_COUNTS)


def photons_sentence(count: int, likely: Array, trigger: float | None) -> str:
    """Return the sentence on a source's `count` likely photons, which lists them if they are few.

    Each row of `likely` has one's MET, MeV and probability.
    """
    number = _NUMBERS[count] if count < len(_NUMBERS) else f"{count:,}"
    text = (
        f"We find {number} photon{'s' * (count > 1)} with a probability over {LIKELY:.0%} of being the "
        "source's"
    )
    if not count:
        return f"{text}."
    if count >= LEAST_PHOTONS:
        time, energy, _ = likely[np.argmax(likely[:, 1])]
        return f"{text}; the most energetic has {_energy(energy)}, at {moment_text(time, trigger)}."
    each = (
        f"{_energy(energy)} at {moment_text(time, trigger)} (probability {min(chance, 0.999):.1%}"
        f"{' or more' * bool(chance > 0.999)})"
        for time, energy, chance in likely
    )
    return f"{text}: {', and '.join(each)}."


def too_few_sentence(ts: float, sigmas: float | None) -> str:
    """Return the sentences on the chance of a significant excess that has too few photons to announce."""
    chance = ndtr(-sigmas) if sigmas is not None else np.exp(-ts / 2) / 2
    trials = "after the trials of the search" if sigmas is not None else "in one trial"
    return (
        f"The excess has a test statistic (TS) of {ts:.1f}, and the background alone would give as much "
        f"with a chance of about {max(chance, 1e-99):.0e} {trials}. The LAT's burst catalogue requires "
        f"three photons with a probability over {LIKELY:.0%}, so we do not claim a detection."
    )


def _energy(mev: float) -> str:
    return f"{mev / 1000:.3g} GeV" if mev >= 999.5 else f"{mev:.0f} MeV"


def place_text(ra: float, dec: float) -> str:
    """Return text such as "RA, Dec = 173.136, 27.699 (J2000)"."""
    return f"RA, Dec = {ra:.3f}, {dec:.3f} (J2000)"


def _is_simulated(selection: Selection) -> bool:
    return bool(selection.observation.events and selection.observation.events.is_simulated)


def data_name(selection: Selection) -> str:
    """Return "Fermi-LAT data", or "simulated Fermi-LAT data" for the events of gtbkgsim."""
    return f"{'simulated ' * _is_simulated(selection)}Fermi-LAT data"


def method(selection: Selection, irfs: Irfs, rad: float | None = None) -> str:
    """Return the paragraph on the events, the response, the background and what the errors hold.

    The ROI is the selection's own, or in a search that within `rad` degrees of each position.
    """
    cuts, model = selection.observation.cuts, selection.model
    zenith = f" and zenith angles under {cuts.zenith.high:g} deg" * (cuts.zenith.high < 180)
    response = f"the {irfs.name} response"
    if irfs.name == MODEL_RESPONSE:
        response = "an approximate response without energy dispersion"
    provisional = " The background model for this event class is provisional."
    return (
        f"These results are from an unbinned likelihood analysis with gtbkg {VERSION}, {response} and a "
        f"predicted background. We used {model.event_class} events at {selection.channels.span} "
        f"MeV{zenith}, {_roi_text(selection, rad)}.{provisional * model.validity.provisional} Errors are "
        "at 68% confidence unless stated. Errors and limits allow for the background's uncertainty, but "
        "not for the usual systematic errors of the instrument's response."
    )


def _roi_text(selection: Selection, rad: float | None) -> str:
    """The sky whose events were fitted, which the file's own ROI may cut."""
    events = selection.observation.events
    circles = (
        selection.observation.cuts.circles if rad is None or not events else events.cuts.circles
    )
    parts = [f"within {one.radius:.4g} deg of {place_text(one.ra, one.dec)}" for one in circles]
    if rad is not None and not any(rad > 2 * one.radius for one in circles):
        parts.append(f"within {rad:g} deg of each position that was tried")
    return " and ".join(parts) or "over the whole sky"


def signed_index(index: float) -> str:
    """Return a fixed photon index with the sign that the LAT's circulars give it."""
    return f"photon index {-index:g} (dN/dE ~ E^{-index:g})"


def limit_sentence(
    flux: float, photon_energy: float, criteria: Criteria, band: Range, quantity: str
) -> str:
    """Return the sentence on an upper limit (cm⁻² s⁻¹) on a `quantity`, such as "the mean flux".

    Its photons have this mean energy in erg.
    """
    return (
        f"For a power law of {signed_index(criteria.ulindex)}, the {100 * criteria.cl:g}% upper limit "
        f"on {quantity} is {flux:.2e} ph/cm2/s, or {flux * photon_energy:.2e} erg/cm2/s, at {band} MeV."
    )
