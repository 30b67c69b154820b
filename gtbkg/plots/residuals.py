"""The off-source events against the model, before and after an adjustment."""

import numpy as np
from matplotlib.axes import Axes

from gtbkg.background.adjust.residuals import ENERGY, TIME, Profile
from gtbkg.plots import colours
from gtbkg.utils.arrays import ratio


def draw_profile(axes: Axes, profile: Profile, origin: float) -> None:
    """Draw the off-source events' excess over the model, in per cent, against one quantity.

    A time axis counts seconds from the MET `origin`.
    """
    is_time = profile.name == TIME
    edges = profile.edges - origin * is_time
    middle = (edges[1:] + edges[:-1]) / 2
    if profile.name == ENERGY:
        axes.set_xscale("log")
        middle = np.sqrt(edges[1:] * edges[:-1])
    before, after = (
        100 * (ratio(profile.seen, x, np.nan) - 1) for x in (profile.before, profile.after)
    )
    axes.axhline(0, color="grey", lw=0.8)
    axes.stairs(before, edges, baseline=None, color=colours.GUIDE, label="before")
    error = 100 * ratio(np.sqrt(np.abs(profile.after)), profile.after)
    axes.errorbar(middle, after, error, fmt="k.", lw=0.8, label="after")
    name = profile.name[0].upper() + profile.name[1:]
    axes.set_xlabel(f"Seconds from MET {origin:.0f}" if is_time else name)
