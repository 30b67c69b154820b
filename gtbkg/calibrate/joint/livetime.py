"""The livetime of many event files, summed into the arrays that the likelihood needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import CELL_COUNTS, EAST
from gtbkg.calibrate.joint.livetime_counting import SPACING
from gtbkg.calibrate.joint.livetime_layout import FIRST, FRAMES, HISTOGRAMS
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.sky_cells import CoveredCells
from gtbkg.calibrate.workdir import ReducedFile
from gtbkg.model.components import Model
from gtbkg.model.coordinates import COS_THETA, EARTH_FRAME, MCILWAIN_L
from gtbkg.model.rebin import bin_shares
from gtbkg.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class LivetimeHistograms:
    """Livetime × solid angle (s sr), summed over files that have one energy range.

    `band_fraction` is how much of each energy bin that range covers. `histograms` has an array for
    ISO and one for LIMB, over (L, weight, the component's frames). The sky's `cube` is over (sky
    cell, weight, cos θ). The weights are 1, the live fraction less USUAL_LIVE and, except in the
    cube, those two times sin(zenith angle) sin(Earth azimuth).
    """

    band_fraction: Array
    histograms: dict[int, Array]
    cube: Array

    @classmethod
    def summed(
        cls, model: Model, files: list[tuple[EventSample, ReducedFile]]
    ) -> LivetimeHistograms:
        """Return the sum of what `count_livetime` stored for these files."""
        total = np.zeros(MCILWAIN_L.size * FIRST[-1], complex)
        by_region: dict[object, tuple[EventSample, Array]] = {}
        for sample, reduced in files:
            arrays = reduced.load()
            # As one complex number, both weights are added at once.
            total[arrays["filled"]] += arrays["livetime"].view(np.complex64)[:, 0]
            empty = sample, np.zeros(arrays["cube"].shape)
            by_region.setdefault(sample.cuts.circles, empty)[1][:] += arrays["cube"]
        cube = np.zeros((sky_cells.SIZE, 2 * COS_THETA.size), np.float32)
        for sample, at_nodes in by_region.values():
            by_weight = at_nodes.transpose(0, 2, 1).reshape(len(at_nodes), -1).astype(np.float32)
            CoveredCells.of(sample.region, SPACING).add_to(cube, by_weight)
        weighted = total.view(float).reshape(MCILWAIN_L.size, -1, 2).transpose(0, 2, 1)
        parts = dict(zip(HISTOGRAMS, np.split(weighted, FIRST[1:-1], axis=2), strict=True))
        histograms = {component: _with_eastward(component, parts) for component in FRAMES}
        return cls(bin_shares(model, files[0][0].cuts.energy), histograms, cube)


def _with_eastward(component: int, parts: dict[tuple[int, bool], Array]) -> Array:
    frames, plain = FRAMES[component], parts[component, False]
    both = np.empty((len(plain), 4, plain.shape[-1]), np.float32)
    both[:, :2] = plain
    if EARTH_FRAME in frames:
        cells = np.unravel_index(np.arange(plain.shape[-1]), CELL_COUNTS[frames])
        east = EAST.take(cells[frames.index(EARTH_FRAME)])
        np.multiply(both[:, :2], east.astype(np.float32), out=both[:, 2:])
    else:
        both[:, 2:] = parts[component, True]
    return both
