"""The baseline of a blind search: counting events in fixed cones, with no weight for energy or PSF.

As in the LAT's own blind search there are 1,712 cones of 5.15°, and each has a rate against θ with no
term for the orbit. Here that rate is the day's own, and every run of 3 or more events is tried, up to
6 hours long. With `as_the_lat`, a cone counts only while it is wholly within 60° of the boresight and
95° of the zenith, as in that search. Otherwise it counts as far out as the events go.
"""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import gammainc

from gtbkg.sky.frames import separation, sphere_points

CONES, RADIUS, LONGEST = sphere_points(1712), 5.15, 6 * 3600
RUNS = (3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 30)
SHORTEST, STEP = 0.1, 30.0


def cone_scores(selection, table, as_the_lat):
    """The -ln p, the first MET and the unit vector of the best run of each cluster of events."""
    observation = selection.observation
    edges = np.append(np.arange(*observation.gti.span, STEP), observation.gti.span[1])
    pointing = observation.spacecraft.at(edges[:-1] + STEP / 2)
    good, elapsed = observation.gti.elapsed(edges), observation.gti.elapsed(table.time)
    # The rate against θ, for each solid angle that the zenith cut leaves.
    cosines = CONES @ pointing.z_axis.T
    zenith = np.degrees(np.arccos(np.clip(CONES @ pointing.zenith.T, -1, 1)))
    exposed = np.diff(good) * np.clip((100 - zenith) / (2 * RADIUS) + 0.5, 0, 1)
    floor = np.broadcast_to(0.05 * np.diff(good), exposed.shape)
    members = cKDTree(table.directions).query_ball_point(
        CONES, np.radians(RADIUS), return_sorted=True
    )
    bins = np.clip(25 * cosines, 0, 24).astype(int)
    step = np.minimum((table.time - edges[0]) // STEP, len(edges) - 2).astype(int)
    if as_the_lat:
        is_inside = (cosines > np.cos(np.radians(60 - RADIUS))) & (zenith < 95 - RADIUS)
        exposed, floor = exposed * is_inside, floor * is_inside
        members = [
            [row for row in rows if is_inside[n, step[row]]] for n, rows in enumerate(members)
        ]
    seen = np.concatenate([bins[n, step[rows]] for n, rows in enumerate(members)])
    curve = np.bincount(seen, minlength=25) / (
        np.bincount(bins.ravel(), exposed.ravel(), 25) + 1e-9
    )
    found = []
    for n, rows in enumerate(members):
        if len(rows) < RUNS[0]:
            continue
        rate = curve[bins[n]] * (exposed[n] + floor[n])
        rate *= len(rows) / rate.sum()
        clock, time = (
            np.interp(elapsed[rows], good, np.append(0, np.cumsum(rate))),
            table.time[rows],
        )
        for size in (size for size in RUNS if size <= len(rows)):
            last, first = slice(size - 1, None), slice(None, 1 - size)
            mean = np.maximum(clock[last] - clock[first], rate[step[rows][first]] * SHORTEST / STEP)
            score = -np.log(gammainc(size - 1, mean) + 1e-300) * (
                time[last] - time[first] < LONGEST
            )
            found += [(score[k], time[k], n) for k in np.flatnonzero(score > 12)]
    kept = []
    for score, time, n in sorted(found, reverse=True):
        if not any(abs(time - t) < 200 and separation(CONES[n], CONES[m]) < 15 for _, t, m in kept):
            kept.append((score, time, n))
    scores, times, cones = np.reshape(kept, (-1, 3)).T
    return scores, times, CONES[cones.astype(int)]
