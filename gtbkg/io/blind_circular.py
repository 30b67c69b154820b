"""The draft of a circular for a search with no trigger, which says only what the search supports."""

from collections.abc import Sequence

import numpy as np

from gtbkg.estimators.criteria import Criteria
from gtbkg.io.candidates import candidate_paragraph, claims
from gtbkg.io.circular import data_name, draft, method
from gtbkg.search.blind import BlindResult
from gtbkg.utils.dates import utc


def blind_circular(found: BlindResult, warnings: Sequence[str]) -> str:
    """Return the draft, with a paragraph for each detection. Such a search sets no upper limit."""
    detections = claims(found.candidates)
    count = sum(not one.is_known for one in detections)
    data = data_name(found.selection)
    start, stop = found.gti.span
    cuts = found.selection.observation.cuts
    sky = "over the whole sky"
    if cuts.circles:
        sky = f"within {cuts.roi.radius:g} deg of RA, Dec = {cuts.roi.ra:.3f}, {cuts.roi.dec:.3f} (J2000)"
    opening = (
        f"We searched {data} {sky} for transients, with no trigger, from {utc(start)[:19]} to "
        f"{utc(stop)[:19]} UTC."
    )
    outcome = f"{count} candidate transient{'s' * (count > 1)}"
    if not count:
        outcome = "No new transient above the threshold"
        opening += (
            f" No new source reaches a test statistic of {max(found.criteria.tsmin, Criteria().tsmin):g} "
            f"and {max(found.criteria.sigmin, Criteria().sigmin):g} sigma after the trials. This search "
            "sets no upper limit."
        )
    paragraphs = [opening]
    for one in detections:
        when = f"in the {np.ptp(one.span):.5g} s from {utc(one.span.low)} UTC"
        paragraphs.append(candidate_paragraph(one, when, found.selection.channels.span))
    paragraphs.append(method(found.selection, found.irfs))
    return draft(f"{outcome} in {data} from {utc(start)[:10]}", paragraphs, warnings)
