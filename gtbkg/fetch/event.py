"""What is known of the event to be analysed."""

import math
from dataclasses import dataclass

from gtbkg.utils.dates import mjd, utc

# The rms of the GBM's two Gaussians of systematic error (degrees), for long bursts and for short ones.
_GBM_LONG = math.sqrt(0.579 * 1.86**2 + 0.421 * 4.14**2)
_GBM_SHORT = math.sqrt(0.39 * 2.55**2 + 0.61 * 4.43**2)
# The GBM's own errors are above this (degrees), so a smaller one is another instrument's.
GBM_LEAST_ERROR = 0.5


@dataclass(frozen=True)
class Event:
    """A trigger, as far as it is known.

    Attributes
    ----------
    name : str
        Empty if it has none.
    time : float or None
        The MET.
    position : (float, float) or None
        RA and Dec in degrees, with a 1σ `error` in each.
    skymap : str or None
        The path of its HEALPix localisation.
    gbm : str or None
        Its name at HEASARC, such as bn130427324, if the GBM triggered on it.
    source : str or None
        The name of the Sun or of a catalogued source, in place of a position.
    is_neutrino : bool
    """

    name: str = ""
    time: float | None = None
    position: tuple[float, float] | None = None
    error: float = 0.0
    skymap: str | None = None
    gbm: str | None = None
    source: str | None = None
    is_neutrino: bool = False


def sigma_of_radius(radius: float, containment: float) -> float:
    """Return the σ of the Gaussian on the sky that has this probability within a radius."""
    return radius / math.sqrt(-2 * math.log(1 - containment))


def with_gbm_systematic(error: float, is_long: bool = False) -> float:
    """Return the GBM's statistical error (degrees) with its systematic one, which is larger if short."""
    return math.hypot(error, _GBM_LONG if is_long else _GBM_SHORT)


def gbm_name(met: float) -> str:
    """Return the GBM's name for a trigger at a MET: the day, and thousandths of it."""
    day = mjd(met)
    return f"bn{utc(met)[2:10].replace('-', '')}{min(round(day % 1 * 1000), 999):03d}"
