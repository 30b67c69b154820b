"""gtbkgsearch's draft of a circular, which says only what the search supports."""

from collections.abc import Sequence

import numpy as np

from gtbkg.estimators.neighbours.listing import ListedSource
from gtbkg.io.candidates import candidate_paragraph, claims, is_announced
from gtbkg.io.circular import data_name, draft, is_significant, limit_sentence, method, signed_index
from gtbkg.io.search_summary import coverage_text, durations_text
from gtbkg.io.sources import total_flux_text
from gtbkg.io.times import date_text, period_text
from gtbkg.search.candidate import best_new
from gtbkg.search.follow_up import FollowUp

# So many of the region's catalogued sources are named. Of more, only the detected ones are.
_MOST_NAMED = 8


def search_circular(found: FollowUp, warnings: Sequence[str]) -> str:
    """Return the draft, for a detection, a limit, or a region that was not seen."""
    band = found.selection.channels.span
    reported = sorted(claims(found.candidates), key=lambda one: one.is_known)
    body = [candidate_paragraph(one, found.trigger, band) for one in reported]
    new = [one for one in reported if not one.is_known]
    if count := sum(is_announced(one, found.trigger) for one in new):
        outcome = "candidate counterparts" if count > 1 else "candidate counterpart"
        body.insert(
            len(new), "A coincidence in time and position does not establish an association."
        )
    elif new:
        outcome = "observations, with too few photons for a detection"
    elif found.coverage.total:
        outcome = "observations, with no significant new source"
        body.insert(0, _limit(found))
    else:
        outcome = "data give no coverage"
        body.insert(0, "These data therefore give neither a flux nor an upper limit.")
    paragraphs = [
        _opening(found),
        *body,
        *_catalogued(found),
        method(found.selection, found.irfs, found.rad),
    ]
    return draft(found.selection, outcome, paragraphs, warnings)


def _opening(found: FollowUp) -> str:
    region = f"{found.sky.skymap.area:,.0f} deg2 of sky, all taken as equally likely"
    if found.sky.is_given:
        region = f"the region that holds {found.maps.probability.sum():.1%} of the localisation"
    coverage = "None of it came into view."
    if found.coverage.total:
        coverage = f"The data cover {coverage_text(found, 'the data that we used')}."
    return (
        f"We searched {data_name(found.selection)} for a transient in {region}, "
        f"{period_text(found.covered, found.trigger)}, where T0 = {date_text(found.trigger, 3)} UT. The "
        f"time windows were {durations_text(found)} long. {_angles(found)} {coverage}"
    )


def _angles(found: FollowUp) -> str:
    if not (angles := found.trigger_angles):
        return ""
    return (
        f"At the trigger the localisation's likeliest position was {angles[0]:.1f} deg from the boresight "
        f"and {angles[1]:.1f} deg from the zenith."
    )


def _catalogued(found: FollowUp) -> list[str]:
    """A paragraph on the region's catalogued sources, and one on their fluxes in each time."""
    count = len(found.catalogued)
    if not count:
        return ["No catalogued LAT source lies in the searched region."]
    text = f"The searched region holds {count:,} catalogued LAT source{'s' * (count > 1)}."

    def is_detected(rows: Sequence[ListedSource]) -> bool:
        return any(one.is_detection for one in rows)

    named = sorted(found.catalogued, key=lambda rows: (not is_detected(rows), -rows[0].usual_flux))
    if count > _MOST_NAMED:
        detected = sum(map(is_detected, named))
        text += (
            f" In the times below, {detected or 'none'} of those reach{'es' * (detected < 2)} a test "
            f"statistic (TS) of {found.criteria.tsmin:g}. We give {_MOST_NAMED}: any such, and then those "
            "that are usually brightest."
        )
    return [text, *(_fluxes_in(rows, found) for rows in zip(*named[:_MOST_NAMED], strict=True))]


def _fluxes_in(rows: Sequence[ListedSource], found: FollowUp) -> str:
    """The sentence on these sources in one time."""
    fluxes = "; ".join(f"{one.name}, {total_flux_text(one)}" for one in rows)
    span = period_text(rows[0].span, found.trigger)
    text = f"The total fluxes at {found.selection.channels.span} MeV {span} are: {fluxes}."
    if any(np.isfinite(one.flux_ul) for one in rows):
        criteria = found.criteria
        text += (
            f" Those limits are at {100 * criteria.cl:g}%, for {signed_index(criteria.ulindex)}."
        )
    return text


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
        band = found.selection.channels.span
        quantity = "the mean flux while in view of a new source, in excess of the catalogued ones,"
        sentences += [
            limit_sentence(found.flux_limit, found.photon_energy, found.criteria, band, quantity),
            "That limit is for a steady source anywhere in the observed part of the region, weighted "
            "by the probability there.",
        ]
    return " ".join(sentences)
