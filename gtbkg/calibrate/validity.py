"""The range of energy, orbit, attitude and sky that a calibration's data covered.

An estimate outside that range gives a warning.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gtbkg.calibrate import sky_cells
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L, LIMB_ZENITH
from gtbkg.model.table import Axis, Table
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# How far a model may be used when it was fitted through the limb itself.
_USABLE_ZMAX = 105.0
# Sky with less than this fraction of the typical exposure was not seen.
_LEAST_EXPOSURE = 0.02
_COVERAGE_AXES = Axis(-90, 3, 61), Axis(0, 3, 120, periodic=True)


class OrbitConditions(NamedTuple):
    """A file's good time in seconds, its range of McIlwain L, and its largest rocking angle.

    `rocking` is in degrees. It is the angle that 0.5% of the FT2 rows exceed, which ignores brief
    slews.
    """

    seconds: float
    min_l: float
    max_l: float
    rocking: float

    @classmethod
    def of(cls, spacecraft: Spacecraft, gti: Gti) -> OrbitConditions:
        """Return the conditions of the FT2 rows that overlap `gti`."""
        seconds = gti.elapsed(spacecraft.stop) - gti.elapsed(spacecraft.start)
        if not seconds.any():
            return cls(0, np.inf, 0, 0)
        pointing = spacecraft.pointing[seconds > 0]
        rocking = float(np.quantile(pointing.rocking, 0.995))
        return cls(seconds.sum(), pointing.mcilwain_l.min(), pointing.mcilwain_l.max(), rocking)


def with_fitted_range(
    model: Model, cuts: list[Cuts], conditions: list[OrbitConditions], sky_exposure: Array | None
) -> Model:
    """Return the model with its range of validity widened to include the fitted data.

    `cuts` and `conditions` have an entry per file. `sky_exposure` is proportional to exposure × solid
    angle in each sky cell, or None if the sky was not fitted.
    """
    old = model.validity
    zmax = max(c.zenith.high for c in cuts)
    energy = Range(min(c.energy.low for c in cuts), max(c.energy.high for c in cuts))
    energy &= model.energy_bins.span
    validity = replace(
        old,
        zmax=max(old.zmax, zmax if zmax < LIMB_ZENITH else _USABLE_ZMAX),
        energy=Range(min(old.energy.low, energy.low), max(old.energy.high, energy.high)),
        mcilwain_l=Range(
            float(min(old.mcilwain_l.low, *(c.min_l for c in conditions))),
            float(max(old.mcilwain_l.high, *(c.max_l for c in conditions))),
        ),
        max_rocking=float(max(old.max_rocking, *(c.rocking for c in conditions))),
    )
    sky = model.sky
    if sky_exposure is not None:
        sky = replace(sky, coverage=_coverage(sky.coverage, sky_exposure))
    return replace(model, validity=validity, sky=sky)


def _coverage(earlier: Table, sky_exposure: Array) -> Table:
    exposure_depth = sky_exposure.reshape(sky_cells.SHAPE) / sky_cells.sky_cell_areas()
    is_seen = exposure_depth > _LEAST_EXPOSURE * np.median(exposure_depth[exposure_depth > 0])
    seen = Table((GALACTIC_B, GALACTIC_L), is_seen[..., None])
    covered = np.maximum(seen.on(*_COVERAGE_AXES), earlier.on(*_COVERAGE_AXES))
    return Table.constant(np.ones(1), 2) if covered.all() else Table(_COVERAGE_AXES, covered)
