"""The draft of a circular for a search with no trigger, which says only what the search supports."""

from collections.abc import Sequence

import numpy as np

from gtbkg.estimators.criteria import Criteria
from gtbkg.io.circular import data_name, draft, is_significant, method
from gtbkg.search.blind import BlindResult
from gtbkg.search.merging import BlindCandidate
from gtbkg.utils.dates import utc


def blind_circular(found: BlindResult, warnings: Sequence[str]) -> str:
    """Return the draft, with a paragraph for each detection. Such a search sets no upper limit."""
    significant = [
        one for one in found.candidates if is_significant(one.ts, found.significance(one))
    ]
    claims = [one for one in significant if found.is_detection(one)]
    count, data = sum(not one.is_known for one in claims), data_name(found.selection)
    (start, stop), cuts = found.gti.span, found.selection.observation.cuts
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
    paragraphs = [
        opening,
        *(_source(found, one) for one in claims),
        method(found.selection, found.irfs),
    ]
    return draft(f"{outcome} in {data} from {utc(start)[:10]}", paragraphs, warnings)


def _source(found: BlindResult, one: BlindCandidate) -> str:
    """The search keeps no errors of the flux, so that is given roughly."""
    subject = "A likely flare of a known source is seen" if one.is_known else "We detect a source"
    error = f", with an error radius of {one.r90:.2g} deg (90% containment, statistical only)"
    text = (
        f"{subject} at RA, Dec = {one.ra:.3f}, {one.dec:.3f} (J2000){error * bool(np.isfinite(one.r90))}, "
        f"in the {one.stop - one.start:.5g} s from {utc(one.start)} UTC. Its test statistic is "
        f"{one.ts:.1f}, or {found.significance(one):.1f} sigma after the trials of the search."
    )
    if np.isfinite(one.flux):
        text += (
            f" It gave about {one.nphot:.0f} photons, for a mean flux while in view of roughly "
            f"{one.flux:.1e} ph/cm2/s at {found.selection.channels.span} MeV."
        )
    text += f" The position is near that of {one.assoc}." * bool(one.assoc)
    return text + " Most of its photons came when the data were flagged as bad." * one.in_bad_time
