"""The draft of a circular for a search with no trigger, which says only what the search supports."""

from collections.abc import Sequence

from gtbkg.estimators.criteria import Criteria
from gtbkg.io.candidates import candidate_paragraph, claims, is_announced
from gtbkg.io.circular import data_name, draft, method, place_text
from gtbkg.io.times import period_text
from gtbkg.search.blind import BlindResult


def blind_circular(found: BlindResult, warnings: Sequence[str]) -> str:
    """Return the draft, with a paragraph for each detection. Such a search sets no upper limit."""
    detections = claims(found.candidates)
    count = sum(is_announced(one, None) and not one.is_known for one in detections)
    cuts = found.selection.observation.cuts
    sky = "over the whole sky"
    if cuts.circles:
        sky = f"within {cuts.roi.radius:g} deg of {place_text(cuts.roi.ra, cuts.roi.dec)}"
    opening = (
        f"We searched {data_name(found.selection)} {sky} for transients, with no trigger, "
        f"{period_text(found.gti.span, None)}."
    )
    outcome = f"detection of {count} candidate transient{'s' * (count > 1)}"
    if not count:
        outcome = "search, with no new transient"
    if all(one.is_known for one in detections):
        opening += (
            f" No new source reaches a test statistic of {max(found.criteria.tsmin, Criteria().tsmin):g} "
            f"and {max(found.criteria.sigmin, Criteria().sigmin):g} sigma after the trials. This search "
            "sets no upper limit."
        )
    paragraphs = [
        opening,
        *(candidate_paragraph(one, None, found.selection.channels.span) for one in detections),
        method(found.selection, found.irfs, found.settings.rad),
    ]
    return draft(found.selection, outcome, paragraphs, warnings)
