"""Where a source was in the LAT's view at one moment."""

import numpy as np

from gtbkg.errors import InputError
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.gti import Gti
from gtbkg.selection.observation import Observation
from gtbkg.utils.arrays import Array


def angles_at(
    observation: Observation, direction: Array, time: float
) -> tuple[float, float] | None:
    """Return a J2000 unit vector's θ and zenith angle (degrees) at a MET; None in a gap of the FT2."""
    when = np.array([time])
    spacecraft = observation.spacecraft
    if not spacecraft.coverage.contains(when)[0]:
        try:
            spacecraft = read_spacecraft(observation.ft2, Gti.union(time - 1, time + 1))
        except InputError:
            return None
    if not spacecraft.coverage.widened(1e-3).contains(when)[0]:
        return None
    theta, _, zenith, _ = spacecraft.at(when).angles(direction)
    return float(theta[0]), float(zenith[0])
