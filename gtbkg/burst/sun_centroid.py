"""Where a solar flare's photons centre."""

from dataclasses import dataclass

from gtbkg.estimators.position import Location
from gtbkg.utils.ranges import Range


@dataclass(frozen=True)
class SunCentroid:
    """The `location` of the photons between the METs `span`.

    `x` and `y` are its arcseconds west and north of the disc's centre at the photons' mean time.
    """

    location: Location
    span: Range
    x: float
    y: float
