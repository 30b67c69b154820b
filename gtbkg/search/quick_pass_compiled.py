"""The loop of `quick_pass`."""

import math

import numpy as np

from gtbkg.response.response_table import RING_RADII
from gtbkg.utils.arrays import Array
from gtbkg.utils.compiled import compiled

# A window stops growing when ln Λ has fallen this far below its best, or has risen to SATURATED.
_GIVE_UP, SATURATED = 9.0, 100.0
_RINGS = len(RING_RADII)
_RINGS_PER_LOG = 0.5 / math.log(RING_RADII[2] / RING_RADII[1])
_RING_OFFSET = 1.5 - 2 * _RINGS_PER_LOG * math.log(math.radians(RING_RADII[1]))


@compiled
def grow_windows(
    seeds: Array,
    cells: Array,
    longest: Array,
    fluxes: Array,
    least_cosine: float,
    events: tuple[Array, Array, Array, Array, Array, Array],
    by_step: tuple[Array, Array, Array, Array],
    density: Array,
    found: Array,
) -> None:
    """Fill `found` (seed, flux, 4) with ln Λ, the exposure and the first and last MET of windows.

    Each is the best window round a seed, which numbers one of the `events`, for a source of that
    flux at the seed's own position. It reaches at most `longest` seconds to either side.

    `events` are their times, unit vectors, table rows, scales, steps, and livetimes left in those.
    `by_step` are the cos θ bins, azimuth factors, areas and running exposures of shape (cell, step).
    `fluxes` fall, so the events near a seed are looked up only as far as they are needed.
    """
    time, directions, rows, scale, step, left = events
    cos_bins, azimuth, area, running = by_step
    ratios, exposures, times = np.empty(len(time)), np.empty(len(time)), np.empty(len(time))
    for n in range(len(seeds)):
        own, cell = seeds[n], cells[n]
        x, y, z = directions[own, 0], directions[own, 1], directions[own, 2]
        origin = running[cell, step[own]] - area[cell, step[own]] * left[own]
        for side in (-1, 1):
            following, known = own - (side < 0), 0
            for f in range(len(fluxes)):
                flux, gain, best, exposure, end, k = fluxes[f], 0.0, 0.0, 0.0, time[own], 0
                while best < SATURATED:
                    while k == known and 0 <= following < len(time):
                        j = following
                        if abs(time[j] - time[own]) > longest[n]:
                            break
                        following += side
                        cosine = x * directions[j, 0] + y * directions[j, 1] + z * directions[j, 2]
                        if cosine >= least_cosine:
                            s = step[j]
                            ring = math.log(max(2 - 2 * cosine, 1e-12)) * _RINGS_PER_LOG
                            ring_bin = int(min(max(ring + _RING_OFFSET, 0), _RINGS - 1))
                            ratios[k] = density[rows[j], cos_bins[cell, s], ring_bin]
                            ratios[k] *= scale[j] * azimuth[cell, s]
                            exposures[k] = abs(running[cell, s] - area[cell, s] * left[j] - origin)
                            times[k] = time[j]
                            known += 1
                    if k == known or gain - flux * exposures[k] < best - _GIVE_UP:
                        break
                    rise = flux * ratios[k]
                    gain += rise * (1 - rise / 2) if rise < 0.1 else math.log(1 + rise)
                    if gain - flux * exposures[k] > best:
                        best, exposure, end = gain - flux * exposures[k], exposures[k], times[k]
                    k += 1
                found[n, f, 0] += best
                found[n, f, 1] += exposure
                found[n, f, 2 + (side > 0)] = end
                if best >= SATURATED:
                    break
