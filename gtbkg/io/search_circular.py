"""gtbkgsearch's draft of a circular, which says only what the search supports."""

from collections.abc import Sequence

import numpy as np

from gtbkg.io.burst_summary import time_span
from gtbkg.io.circular import data_name, draft, is_significant, limit_sentence, method
from gtbkg.io.search_summary import coverage_text, durations_text
from gtbkg.io.spectrum_summary import flux_text, index_text
from gtbkg.search.candidate import Transient
from gtbkg.search.follow_up import FollowUp
from gtbkg.sky.frames import lon_lat
from gtbkg.utils.dates import utc


def search_circular(found: FollowUp, warnings: Sequence[str]) -> str:
    """Return the draft, for a detection, a limit, or a region that was not seen."""
    claims = [
        one
        for one in found.transients
        if one.is_detected and is_significant(one.fit.ts, one.significance)
    ]
    new, flares = ([one for one in claims if one.is_known == known] for known in (False, True))
    if new:
        outcome = "candidate counterpart" + "s" * (len(new) > 1)
        body = [f"We detect a source {_source(found, one)}" for one in new]
        body.append("Its coincidence in time and position does not establish an association.")
    elif found.coverage.total:
        outcome, body = "no significant new source", [_limit(found)]
    else:
        outcome, body = (
            "no coverage",
            ["These data therefore give neither a flux nor an upper limit."],
        )
    body += [f"A likely flare of a known source is seen {_source(found, one)}" for one in flares]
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


def _source(found: FollowUp, one: Transient) -> str:
    assert one.location is not None
    ra, dec = lon_lat(one.position)
    text = (
        f"at RA, Dec = {ra:.3f}, {dec:.3f} (J2000), with an error radius of {one.location.r90:.2g} deg "
        f"(90% containment, statistical only), {time_span(one.start, one.stop, found.trigger)}. Its test "
        f"statistic is {one.fit.ts:.1f}, or {one.significance:.1f} sigma after the trials of the search."
    )
    if one.fit.is_detection:
        text += (
            f" Its mean flux while in view is {flux_text(one.fit)} ph/cm2/s at "
            f"{found.selection.channels.span} MeV, for a power law of photon index {index_text(one.fit)}."
        )
    if known := one.association:
        text += f" It is {known.separation:.2f} deg from {known.subject}."
    return text


def _limit(found: FollowUp) -> str:
    sentences = ["We find no significant new source."]
    if best := found.best:
        numbers = (
            f"The best candidate has a test statistic of {best.fit.ts:.1f}, or {best.significance:.1f} "
            "sigma after the trials of the search"
        )
        sentences.append(f"{numbers}.")
        if is_significant(best.fit.ts, best.significance):
            sentences = [f"{numbers}, which is under the threshold that we set."]
    if np.isfinite(found.flux_limit):
        band = str(found.selection.channels.span)
        sentences += [
            limit_sentence(found.flux_limit, found.photon_energy, found.criteria, band),
            "It is for a steady source anywhere in the part of the region that was observed, weighted "
            "by the probability there.",
        ]
    return " ".join(sentences)
