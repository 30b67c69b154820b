"""The panels that show how an ROI was observed."""

import numpy as np
from matplotlib.axes import Axes

from gtbkg.selection.observation import Observation
from gtbkg.utils.arrays import Array


def draw_conditions(
    angles: Axes, mcilwain: Axes, observation: Observation, centre: Array, origin: float
) -> None:
    """Draw the angles of `centre`, a unit vector, and McIlwain L, against seconds from `origin`."""
    time = np.linspace(*observation.intervals.span, 1000)
    good = observation.gti.contains(time) & observation.spacecraft.coverage.contains(time)
    curves = np.full((4, len(time)), np.nan)
    if good.any():
        pointing = observation.spacecraft.at(time[good])
        theta, _, zenith, _ = pointing.angles(centre)
        curves[:, good] = theta, zenith, pointing.rocking, pointing.mcilwain_l
    for curve, label in zip(curves, ("θ of the ROI", "ζ of the ROI", "rocking"), strict=False):
        angles.plot(time - origin, curve, label=label)
    angles.set_ylabel("Degrees")
    angles.legend(ncols=3, fontsize="small")
    mcilwain.plot(time - origin, curves[3], "C4")
    mcilwain.set_ylabel("McIlwain L")
