"""gtbkgest's target: never adjusted to the events, and no part of its own spectrum's background."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.background.adjust.off_source import Adjusting
from gtbkg.errors import note, warn
from gtbkg.lat.events import Events
from gtbkg.lat.gti import Gti
from gtbkg.model.sources import (
    extent_text,
    is_extended,
    source_name,
    variabilities,
    with_variability,
    without_sources,
)
from gtbkg.selection.known_sources import (
    CONFUSION_RADIUS,
    TARGET_RADIUS,
    separations_from_centre,
    targets_near,
)
from gtbkg.selection.selection import Selection
from gtbkg.sky.frames import unit_vectors
from gtbkg.utils.arrays import Array

if TYPE_CHECKING:
    from gtbkg.background.adjust.adjustment import Adjustment


def sources_to_take_out(selection: Selection, finds_target: bool) -> Array:
    """Return the numbers of the model's sources that are measured, and so are not background.

    That is the named source, or with `finds_target` those at the ROI's centre. A note names any other
    that is close enough to be mistaken for the target.
    """
    if not (selection.source or finds_target):
        return np.zeros(0, int)
    separations = separations_from_centre(selection)
    numbers = np.flatnonzero(separations < TARGET_RADIUS)
    if selection.source:
        numbers = selection.source.numbers_in(selection.model)
    for number in np.setdiff1d(np.flatnonzero(separations < CONFUSION_RADIUS), numbers):
        note(
            f"{source_name(selection.model, int(number))}, {separations[number]:.2f}° from the centre, stays "
            "in the background at its usual flux. If it is your target, give its name as source."
        )
    for target in numbers.tolist():
        if is_extended(selection.model, target):
            size = extent_text(selection.model.sky.sizes_of(np.array([target]))[0])
            warn(
                f"{source_name(selection.model, target)} is extended ({size}). It is taken out of the "
                "background, but a response is for a point source, so give an ROI that holds it all."
            )
    return numbers


def adjusted_beside_target(
    selection: Selection,
    events: Events,
    adjusting: Adjusting,
    taken_out: Array,
    excluded: Gti,
) -> Adjustment | None:
    """Return the adjustment to the off-source `events`, or None if they are too few.

    The known sources near the ROI's centre, and those `taken_out`, keep their usual flux and the
    error of their usual variability.
    """
    from gtbkg.background.adjust.adjustment import adjusted

    model = selection.model
    targets = np.union1d(targets_near(selection, unit_vectors(*selection.rois.centre)), taken_out)
    found = adjusted(selection, events, adjusting.offrad, targets=targets, excluded=excluded)
    if found is None:
        return None
    return replace(
        found,
        model=with_variability(found.model, targets, variabilities(model)[targets]),
        posterior=found.posterior.with_prior_errors(found.parameters.of_sources(targets)),
    )


def without_target(
    selection: Selection, adjustment: Adjustment | None, numbers: Array
) -> tuple[Selection, Adjustment | None]:
    """Return the selection, with any adjusted model, and the adjustment, both without these sources."""
    model = without_sources(adjustment.model if adjustment else selection.model, numbers)
    names = tuple(source_name(model, number) for number in numbers)
    if selection.source:
        names = (selection.source.name,)
    return (
        replace(selection, model=model, taken_out=names),
        replace(adjustment, model=model) if adjustment else None,
    )
