"""The panels that show how an ROI was observed."""

import numpy as np
from matplotlib.axes import Axes

from gtbkg.plots import colours
from gtbkg.plots.canvas import key_above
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
    styles = {
        "θ of the ROI": colours.BORESIGHT,
        "ζ of the ROI": colours.ZENITH,
        "rocking": colours.ROCKING,
    }
    for curve, (label, colour) in zip(curves, styles.items(), strict=False):
        angles.plot(time - origin, curve, color=colour, label=label)
    angles.set_ylabel("Degrees")
    key_above(angles)
    mcilwain.plot(time - origin, curves[3], color=colours.MCILWAIN_L)
    mcilwain.set_ylabel("McIlwain L")
