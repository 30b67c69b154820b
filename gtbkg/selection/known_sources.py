"""Which of the model's sources lie at the position that is asked about."""

import numpy as np

from gtbkg.model.rebin import bin_shares
from gtbkg.model.sources import source_separations, usual_fluxes
from gtbkg.selection.selection import Selection
from gtbkg.sky.frames import unit_vectors
from gtbkg.utils.arrays import Array

# A known source this close (degrees) to a position cannot be told from it in a short observation.
CONFUSION_RADIUS = 0.5
# One this close to a spectrum's centre is what the spectrum is of.
TARGET_RADIUS = 0.1
# In a search, a known source this close may be what is asked about. One further out is
# likelier to hide a burst than to be it, so the adjustment fits it.
_WIDEST_TARGET = 3.0
_TRACK_SAMPLES = 50


def separations_from(selection: Selection, position: Array) -> Array:
    """Return the least angle (degrees) of each of the model's sources from a J2000 unit vector."""
    gti = selection.observation.gti
    if not len(gti):
        return np.full(len(usual_fluxes(selection.model)), 180.0)
    times = gti.time_at(np.linspace(0, gti.duration, _TRACK_SAMPLES))
    return source_separations(selection.model, position, selection.observation.spacecraft.at(times))


def targets_near(selection: Selection, position: Array, reach: float = 0.0) -> Array:
    """Return the numbers of the model's sources that may be what is asked about at a unit vector.

    `reach` is the radius (degrees) within which the position is searched for.
    """
    radius = np.clip(reach, CONFUSION_RADIUS, _WIDEST_TARGET)
    return np.flatnonzero(separations_from(selection, position) < radius)


def separations_from_centre(selection: Selection) -> Array:
    """Return each source's angle (degrees) from the ROI's centre; 180 if it has none.

    The Sun and the Moon are taken in the middle of the time, since one that merely passes is no target.
    """
    observation = selection.observation
    has_centre = observation.cuts.circles or selection.rois.centre != (0, 0)
    if not (len(observation.gti) and has_centre):
        return np.full(len(usual_fluxes(selection.model)), 180.0)
    middle = observation.spacecraft.at(np.mean(observation.gti.span, keepdims=True))
    return source_separations(selection.model, unit_vectors(*selection.rois.centre), middle)


def band_fluxes(selection: Selection) -> Array:
    """Return the flux (cm⁻² s⁻¹) that the model gives each source in the selection's band."""
    return usual_fluxes(selection.model) @ bin_shares(selection.model, selection.channels.span)
