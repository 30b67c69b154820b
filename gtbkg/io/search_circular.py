"""gtbkgsearch's draft of a circular, which says only what the search supports."""

from collections.abc import Sequence

import numpy as np

from gtbkg.io.burst_summary import time_span
from gtbkg.io.candidates import candidate_paragraph, claims
from gtbkg.io.circular import data_name, draft, is_significant, limit_sentence, method
from gtbkg.io.search_summary import coverage_text, durations_text
from gtbkg.search.candidate import best_new
from gtbkg.search.follow_up import FollowUp
from gtbkg.utils.dates import utc


def search_circular(found: FollowUp, warnings: Sequence[str]) -> str:
    """Return the draft, for a detection, a limit, or a region that was not seen."""
    paragraphs: dict[bool, list[str]] = {False: [], True: []}
    for one in claims(found.candidates):
        when = time_span(*one.span, found.trigger)
        paragraphs[one.is_known].append(
            candidate_paragraph(one, when, found.selection.channels.span)
        )
    if body := paragraphs[False]:
        outcome = "candidate counterparts" if len(body) > 1 else "candidate counterpart"
        body.append("Its coincidence in time and position does not establish an association.")
    elif found.coverage.total:
        outcome = "no significant new source"
        body = [_limit(found)]
    else:
        outcome = "no coverage"
        body = ["These data therefore give neither a flux nor an upper limit."]
    body += paragraphs[True]
    event = found.sky.skymap.name or f"Trigger of {utc(found.trigger)[:19].replace('T', ' ')} UTC"
    return draft(
        f"{event}: {outcome} in {data_name(found.selection)}",
        [_opening(found), *body, method(found.selection, found.irfs)],
        warnings,
    )


def _opening(found: FollowUp) -> str:
    skymap = found.sky.skymap
    region = f"{skymap.area:,.0f} deg2 of sky, all taken as equally likely"
    if found.sky.is_given:
        of_event = f" of {skymap.name}" * bool(skymap.name)
        region = f"the region that holds {found.maps.probability.sum():.1%} of the localisation{of_event}"
    coverage = "None of it came into view."
    if found.coverage.total:
        coverage = f"The data cover {coverage_text(found, 'the data that we used')}."
    return (
        f"We searched {data_name(found.selection)} for a transient in {region}, "
        f"{time_span(*found.span, found.trigger)}, where T0 = {utc(found.trigger)} UTC. The time windows "
        f"were {durations_text(found)} s long. {coverage}"
    )


def _limit(found: FollowUp) -> str:
    sentences = ["We find no significant new source."]
    if best := best_new(found.candidates):
        numbers = (
            f"The best candidate has a test statistic of {best.ts:.1f}, or {best.significance:.1f} "
            "sigma after the trials of the search"
        )
        sentences.append(f"{numbers}.")
        if is_significant(best.ts, best.significance):
            sentences = [f"{numbers}, which is under the threshold that we set."]
    if np.isfinite(found.flux_limit):
        band = str(found.selection.channels.span)
        sentences += [
            limit_sentence(found.flux_limit, found.photon_energy, found.criteria, band),
            "It is for a steady source anywhere in the part of the region that was observed, weighted "
            "by the probability there.",
        ]
    return " ".join(sentences)
