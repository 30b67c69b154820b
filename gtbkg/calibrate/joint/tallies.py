"""The exposure of many event files, summed in the cells that their events are counted in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.file_exposure import ISO_SHAPE, SPACING
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.calibrate.workdir import Reduced
from gtbkg.estimate.rebin import bin_shares
from gtbkg.model.components import Model
from gtbkg.model.coordinates import COS_THETA, COS_ZENITH

_MU = COS_THETA.size


@dataclass(frozen=True, eq=False)
class Tallies:
    """Exposure summed over files with one energy range; `share` is how much of each bin that covers.

    Each tally counts livetime × solid angle, plain and weighted by the live fraction: `iso` in
    (weighting, L, instrument, Earth), `limb` in (weighting, ζ, θ), `cube` in (sky, weighting, θ).
    """

    share: Array
    iso: Array
    limb: Array
    cube: Array

    @classmethod
    def merged(cls, model: Model, files: list[tuple[EventSample, Reduced]]) -> Tallies:
        iso = np.zeros((int(np.prod(ISO_SHAPE)), 2))
        limb = np.zeros((COS_ZENITH.size, _MU, 2))
        by_region: dict[object, tuple[EventSample, Array]] = {}
        for sample, reduced in files:
            arrays = reduced.load()
            iso[arrays["iso_cells"]] += arrays["iso"]
            limb += arrays["limb"]
            total = by_region.setdefault(
                sample.cuts.circles, (sample, np.zeros(arrays["cube"].shape))
            )[1]
            total += arrays["cube"]
        cube = np.zeros((sky_cells.SIZE, 2 * _MU))
        for sample, total in by_region.values():
            CoveredCells.of(sample.region, SPACING).add_to(
                cube, total.transpose(0, 2, 1).reshape(-1, 2 * _MU)
            )

        share = bin_shares(model, files[0][0].cuts.energy)
        return cls(share, iso.T.reshape(2, *ISO_SHAPE).copy(), np.moveaxis(limb, -1, 0), cube)
