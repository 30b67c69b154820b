"""Is a target's flux right beside a neighbour that flares? Simulation, with gtbkgburst's defaults."""

import numpy as np
import pytest
from fields import DAY, START, Shining, moved, write_field
from scipy.stats import binomtest

import gtbkg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")]
# 3C 279, PKS 1510-089, 4C +21.35 and PKS 0454-234, and two places with no catalogued source.
CATALOGUED = (194.042, -5.789), (228.215, -9.107), (186.228, 21.381), (74.263, -23.414)
UNCATALOGUED = (80.0, -35.0), (173.1, 27.7)
FLUX = 1.5e-6


def trials(count, places, has_target):
    """Yield a day's analysis and its target, 1-6 degrees from a flare of 0.1-30 times the target's flux."""
    rng = np.random.default_rng([count, has_target, 4])
    # Without the faintest fits, the pulls would be too high.
    request = {"tsmin": 0} if has_target else {}
    for n in range(count):
        place = places[n % len(places)]
        distance, factor = rng.uniform(1, 6), 0.1 * 300 ** rng.random()
        target = Shining(moved(place, distance, rng.uniform(0, 7)), FLUX, 0, DAY)
        sources = [Shining(place, factor * FLUX, 0, DAY, rng.uniform(1.8, 2.6))]
        files = write_field(target.place, sources + [target] * has_target, 4000 + n, rad=12)
        burst = gtbkg.analyze_burst(*files, None, START, *target.place, tstop=DAY, **request)
        yield burst, target, (distance, factor)


@pytest.mark.parametrize("places", [CATALOGUED, UNCATALOGUED], ids=["catalogued", "uncatalogued"])
def test_the_targets_pulls_are_normal(places, full):
    pulls = []
    for burst, target, how in trials(150 if full else 16, places, True):
        row = burst.intervals[0]
        error = row["FLUX_ERRN"] if row["FLUX"] > target.flux_in_band else row["FLUX_ERRP"]
        pulls.append((row["FLUX"] - target.flux_in_band) / error)
        print(
            f"{how[0]:.1f} deg, {how[1]:.2g} times: {pulls[-1]:.2f}, TS {burst.ts:.0f}, {len(burst.sources)} listed"
        )
    found = np.array(pulls)[np.isfinite(pulls)]
    print(
        f"\n{len(found)} of {len(pulls)} measured; mean {found.mean():.2f}, width {found.std():.2f}"
    )
    # A run fails if it is 1 sigma outside the target, or a quick one 2.6.
    scatter = (1 if full else 2.6) / np.sqrt(len(found))
    assert len(found) > 0.9 * len(pulls)
    assert abs(found.mean()) < 0.2 + scatter
    assert abs(found.std() - 1) < 0.15 + scatter / np.sqrt(2)


@pytest.mark.parametrize("places", [CATALOGUED, UNCATALOGUED], ids=["catalogued", "uncatalogued"])
def test_a_neighbours_flare_is_no_detection(places, full):
    count = 150 if full else 12
    false = [(how, burst.ts) for burst, _, how in trials(count, places, False) if burst.detected]
    print(
        f"\n{len(false)} of {count} are detections: {np.round([[*how, ts] for how, ts in false], 2).tolist()}"
    )
    assert binomtest(len(false), count, 0.01, "greater").pvalue > 0.005
