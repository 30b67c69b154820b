"""The LAT's efficiency, which falls with the live fraction as ghost tracks pile up on events.

The CALDB gives it as a straight line in the live fraction (its EFFICIENCY_PARAMS tables). That line
describes ordinary flight, with live fractions of 0.80-0.95. Continued to the heavy dead time of a
solar flare or a very bright burst it turns negative, so the live fraction that it is given is clipped.
"""

import numpy as np

from gtbkg.errors import warn
from gtbkg.lat.gti import Gti
from gtbkg.utils.arrays import Array

# The lowest live fraction at which the Pass 7 and Pass 8 lines are all positive down to 6 MeV.
LOWEST_LIVE_FRACTION = 0.7


def clipped_live_fraction(live_fraction: Array) -> Array:
    """Return the live fraction at which the efficiency is evaluated, in the same shape.

    The efficiency is exactly linear in this, so a sum over time may use its livetime-weighted mean.
    """
    return np.maximum(live_fraction, LOWEST_LIVE_FRACTION)


def efficiency(line: Array, live_fraction: Array) -> Array:
    """Return the factor on the effective area, offset + slope × the clipped live fraction.

    `line` holds the offsets and then the slopes, with shape (2, ..., energy). The result has the
    shape of `live_fraction` followed by (..., energy), and is never negative.
    """
    offset, slope = line
    return np.maximum(offset + np.multiply.outer(clipped_live_fraction(live_fraction), slope), 0)


def warn_of_heavy_dead_time(times: Gti, is_left_out: bool = False) -> None:
    """Warn that the live fraction is below the lowest one at these times, if there are any."""
    if not len(times):
        return
    treatment = (
        "That time is left out."
        if is_left_out
        else f"It is taken to be that at {LOWEST_LIVE_FRACTION:g}, so the exposure and the "
        "background there may be too high. Choose other times, or give gtmktime the filter "
        f"LIVETIME>{LOWEST_LIVE_FRACTION:g}*(STOP-START)."
    )
    warn(
        f"scfile has heavy dead time, a live fraction below {LOWEST_LIVE_FRACTION:g}, for "
        f"{times.duration:.6g} s of the good time ({times.describe()}). The LAT's efficiency is "
        f"not known there. {treatment}"
    )
