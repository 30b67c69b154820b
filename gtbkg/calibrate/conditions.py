"""The observing conditions that one file's good time covers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft


class Conditions(NamedTuple):
    """`rocking` is the angle that 0.5% of the rows exceed."""

    seconds: float
    least_l: float
    greatest_l: float
    rocking: float

    @classmethod
    def of(cls, spacecraft: Spacecraft, gti: Gti) -> Conditions:
        seconds = gti.elapsed(spacecraft.stop) - gti.elapsed(spacecraft.start)
        if not seconds.any():
            return cls(0, np.inf, 0, 0)
        pointing = spacecraft.pointing[seconds > 0]
        rocking = float(np.quantile(pointing.rocking, 0.995))
        return cls(seconds.sum(), pointing.mcilwain_l.min(), pointing.mcilwain_l.max(), rocking)
