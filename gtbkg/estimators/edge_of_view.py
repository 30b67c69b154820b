"""The error of a flux whose photons come from the edge of the field of view."""

import numpy as np

from gtbkg.response.exact import ExactResponse
from gtbkg.response.source_exposure import FIELD_OF_VIEW
from gtbkg.sky.frames import separation
from gtbkg.utils.arrays import Array, ratio

# The IRFs have a node every 1.5° there, and end at 78° though photons still arrive. So the area is
# trusted only to its change over this angle (degrees), at this energy (MeV).
_LEEWAY, _ENERGY = 1.0, np.array([500.0])


def edge_error(response: ExactResponse, rows: slice, probability: Array) -> float:
    """Return the fractional error that the effective area beyond FIELD_OF_VIEW gives to a flux.

    The flux was measured by the events in `rows`, which have this `probability` of being the source's.
    """
    events = response.at_events
    theta = separation(events.source[rows], events.photons.pointing.z_axis[rows])
    if not (is_at_edge := theta > FIELD_OF_VIEW).any():
        return 0.0
    own, inside = (
        events.irfs.area(_ENERGY, np.cos(np.radians(theta[is_at_edge] - shift)))[:, 0]
        for shift in (0, _LEEWAY)
    )
    change = np.clip(np.log(ratio(inside, own, np.inf)), 0, 1)
    return float(ratio(change @ probability[is_at_edge], probability.sum()))
