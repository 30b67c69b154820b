"""Whether adjust=yes would reduce the error enough to suggest it, judged without making the fit."""

import numpy as np

from gtbkg.adjust.off_source import FEWEST_EVENTS, MOST_EVENTS, source_exclusion
from gtbkg.adjust.parameters import irreducible_share
from gtbkg.errors import warn
from gtbkg.estimate.prediction import Prediction
from gtbkg.lat.events import EventTable
from gtbkg.model.budget import IRREDUCIBLE

# A request depends on about this many combinations of the smooth entries.
_COMBINATIONS = 3.0


def suggest_adjusting(prediction: Prediction, events: EventTable) -> None:
    """Warn if a fit to the off-source part of `events` would cut the total's error by a third or more.

    Each variance v falls to v / (1 + v n) with n events. All off-source events count towards the
    smooth errors, and only those in the ROI before the start towards a catalogued source's.
    """
    selection, errors = prediction.selection, prediction.uncertainty
    total = prediction.counts("TOTAL").sum()
    if not (errors.names and total > 0):
        return
    source = source_exclusion(selection, None)
    radii = source.radii[np.searchsorted(selection.model.energy_edges[1:-1], events.energy)]
    cosine, is_earlier = events.directions @ source.centre, events.time < source.start
    count = int(np.sum(is_earlier | (cosine < np.cos(np.radians(np.minimum(radii, 180))))))
    in_roi = np.sum(is_earlier & selection.rois.bounds().contains(events.directions))

    sizes = errors.shifted(prediction.components, (0, 1)) / total
    smooth = len(selection.model.errors())
    kept = np.array(
        [
            irreducible_share(name) if n < smooth else IRREDUCIBLE
            for n, name in enumerate(errors.names)
        ]
    )
    fitted = sizes**2 * (1 - kept**2)
    variances = np.append(fitted[:smooth].sum(), fitted[smooth:])
    information = np.append(min(count, MOST_EVENTS) / _COMBINATIONS, [in_roi] * len(sizes[smooth:]))
    after = np.sqrt(np.sum((sizes * kept) ** 2) + np.sum(variances / (1 + variances * information)))
    before = np.linalg.norm(sizes)
    if count >= FEWEST_EVENTS and after < 2 / 3 * before:
        warn(
            f"adjust=yes would fit the model to {count:,} or more off-source events of evfile, and "
            f"cut its error from {before:.0%} to about {after:.0%}."
        )
