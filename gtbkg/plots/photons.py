"""The panel of a source's photons: energy against time, coloured by the chance of being its own."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from gtbkg.plots import colours
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range


def draw_photons(
    axes: Axes, time: Array, energy: Array, chance: Array, band: Range
) -> PathCollection:
    """Draw events of these energies (MeV) within `band`, the likeliest on top, and return the dots."""
    order = np.argsort(chance)
    axes.set(ylim=(band.low / 1.2, band.high * 1.5), yscale="log", ylabel="Energy (MeV)")
    sizes = 8 + 14 * chance[order]
    return axes.scatter(
        time[order],
        energy[order],
        sizes,
        chance[order],
        cmap=colours.PROBABILITY_MAP,
        vmin=0,
        vmax=1,
        lw=0,
    )
