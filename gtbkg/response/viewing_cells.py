"""Time samples that see a source alike, so that the PSF's share within the cuts is worked out once."""

import numpy as np

from gtbkg.lat.cuts import Cuts
from gtbkg.lat.pointing import Pointing
from gtbkg.sky.frames import frame_at, separation
from gtbkg.utils.arrays import Array

# The cells' widths in degrees: in the source's angles from the boresight and the zenith, in the
# rocking angle, and in position angles about the source.
_SOURCE_STEP, _ROCKING_STEP, _POSITION_ANGLE_STEP = 1.0, 3.0, 30.0


def viewing_cells(
    pointing: Pointing, source: Array, cuts: Cuts, reach: float, is_round: bool
) -> tuple[Array, Array]:
    """Return the time sample nearest the middle of each cell, and each time sample's cell.

    The source, the boresight and the zenith form a triangle. Its three sides fix what the zenith and
    theta cuts take from an ROI that `is_round` about the unit vector `source`; for any other, its
    position angles matter too. The ROI lies within `reach` degrees of the source.
    """
    theta, zenith = separation(pointing.z_axis, source), separation(pointing.zenith, source)
    # The fisheye shift is towards the boresight, so that must be clear of the cut too.
    highest = np.maximum(zenith, pointing.rocking) + reach + _SOURCE_STEP
    meets_zenith_cut = (highest > cuts.zenith.high) | (cuts.zenith.low > 0)
    meets_theta_cut = (theta + reach + _SOURCE_STEP > cuts.theta.high) | (cuts.theta.low > 0)
    angles = [
        theta / _SOURCE_STEP,
        (1 + zenith / _SOURCE_STEP) * meets_zenith_cut,
        pointing.rocking / _ROCKING_STEP * meets_zenith_cut,
    ]
    if not is_round:
        across = frame_at(source)[1:]
        for axis, matters in (
            (pointing.zenith, meets_zenith_cut),
            (pointing.z_axis, meets_zenith_cut | meets_theta_cut),
        ):
            position_angle = np.degrees(np.arctan2(*(across @ axis.T))) % 360
            angles.append(position_angle / _POSITION_ANGLE_STEP * matters)
    places = np.array(angles)
    numbers = np.ravel_multi_index(tuple(places.astype(int)), places.max(axis=1).astype(int) + 1)
    _, cell, sizes = np.unique(numbers, return_inverse=True, return_counts=True)
    off_middle = np.sum([(x - (np.bincount(cell, x) / sizes)[cell]) ** 2 for x in places], axis=0)
    return np.lexsort((off_middle, cell))[np.cumsum(sizes) - sizes], cell
