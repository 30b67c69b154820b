"""What the drafts of circulars share: their layout, the sentence on the method, and what is a claim."""

import textwrap
from collections.abc import Sequence

from gtbkg.estimators.criteria import Criteria
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.response.source_irfs import MODEL_RESPONSE
from gtbkg.selection.selection import Selection
from gtbkg.version import VERSION

_WIDTH = 78


def draft(subject: str, paragraphs: Sequence[str], warnings: Sequence[str]) -> str:
    """Return a circular's text, with a blank for its authors, and the analysis's warnings below it."""
    parts = [
        f"SUBJECT: {subject}",
        "[Names and affiliations] report:",
        *(_wrapped(paragraph) for paragraph in paragraphs if paragraph),
        "-" * _WIDTH,
        _wrapped(
            "This is a draft. Add the authors and the event's name, check every statement, and remove "
            "everything from the line above down."
            + " The analysis gave these warnings:"
            * bool(warnings)
        ),
        *(_wrapped(message, "- ") for message in warnings),
    ]
    return "\n\n".join(parts) + "\n"


def _wrapped(text: str, bullet: str = "") -> str:
    return textwrap.fill(
        text.replace("°", " deg"),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def is_significant(ts: float, sigmas: float | None) -> bool:
    """Return whether a TS, and the sigmas after any search, pass the default thresholds.

    `tsmin` and `sigmin` are lowered to get a flux for any excess, and that makes no detection to announce.
    """
    usual = Criteria()
    return ts >= usual.tsmin and (sigmas is None or sigmas >= usual.sigmin)


def data_name(selection: Selection) -> str:
    """Return "Fermi-LAT data", or "simulated Fermi-LAT data" for the events of gtbkgsim."""
    return (
        "simulated "
        * bool(selection.observation.events and selection.observation.events.is_simulated)
        + "Fermi-LAT data"
    )


def method(selection: Selection, irfs: Irfs) -> str:
    """Return the paragraph on the events, the response, the background and what the errors hold."""
    cuts, model = selection.observation.cuts, selection.model
    zenith = f" at zenith angles under {cuts.zenith.high:g} deg" * (cuts.zenith.high < 180)
    response = f"the {irfs.name} response"
    if irfs.name == MODEL_RESPONSE:
        response = "an approximate response without energy dispersion"
    provisional = " The background model for this event class is provisional."
    return (
        f"These results are from an unbinned likelihood analysis with gtbkg {VERSION} of "
        f"{model.event_class} events at {selection.channels.span} MeV{zenith}, with {response} and a "
        f"predicted background.{provisional * model.validity.provisional} Errors are at 68% confidence "
        "unless stated. Errors and limits allow for the background's uncertainty, but not for "
        "systematic errors of the instrument's response."
    )


def limit_sentence(flux: float, photon_energy: float, criteria: Criteria, band: str) -> str:
    """Return the sentence on an upper limit (cm⁻² s⁻¹), whose photons have this mean energy in erg."""
    return (
        f"For a power law of photon index {criteria.ulindex:g}, the {100 * criteria.cl:g}% upper limit "
        f"on the mean flux in the time in view is {flux:.2e} ph/cm2/s, or {flux * photon_energy:.2e} "
        f"erg/cm2/s, at {band} MeV."
    )
