"""Is a target's flux right beside a neighbour that flares? The target is always simulated."""

import numpy as np
import pytest
from fields import DAY, IRFS, START, Shining, moved, write_field
from flight import field
from injection import with_steady_source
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


def pull(burst, target):
    row = burst.intervals[0]
    error = row["FLUX_ERRN"] if row["FLUX"] > target.flux_in_band else row["FLUX_ERRP"]
    return (row["FLUX"] - target.flux_in_band) / error


def assert_normal(pulls, sigmas):
    """The mean must be within 0.2 and the width 0.85-1.15, give or take so many of their errors."""
    found = np.array(pulls)[np.isfinite(pulls)]
    print(
        f"\n{len(found)} of {len(pulls)} measured; mean {found.mean():.2f}, width {found.std():.2f}"
    )
    scatter = sigmas / np.sqrt(len(found))
    assert len(found) > 0.9 * len(pulls)
    assert abs(found.mean()) < 0.2 + scatter
    assert abs(found.std() - 1) < 0.15 + scatter / np.sqrt(2)


@pytest.mark.parametrize("places", [CATALOGUED, UNCATALOGUED], ids=["catalogued", "uncatalogued"])
def test_the_targets_pulls_are_normal(places, full):
    pulls = []
    for burst, target, (distance, factor) in trials(500 if full else 16, places, True):
        pulls.append(pull(burst, target))
        print(
            f"{distance:.1f} deg, {factor:.2g} times: {pulls[-1]:.2f}, {len(burst.sources)} listed"
        )
    assert_normal(pulls, 0 if full else 2.6)


def test_the_pulls_are_normal_beside_the_real_flare_of_3c279(full):
    """The flare has 1 to 6 times the target's flux. Only the target's photons differ between trials."""
    rng, files, blazar, pulls = np.random.default_rng(0), field("3c279_flare"), CATALOGUED[0], []
    for _ in range(200 if full else 12):
        place = moved(blazar, rng.uniform(1, 6), rng.uniform(0, 7))
        target = Shining(place, 2e-6 * 6 ** rng.random(), 0, DAY)
        roi = 194.0465274, -5.78931254, 10
        with_steady_source(files, "ft1.fits", IRFS, roi, place, target.flux, target.index, rng)
        burst = gtbkg.analyze_burst(
            "ft1.fits", files[1], None, 538032601, *place, tstop=47000, tsmin=0
        )
        pulls.append(pull(burst, target))
    assert_normal(pulls, 0 if full else 2.6)


@pytest.mark.parametrize("places", [CATALOGUED, UNCATALOGUED], ids=["catalogued", "uncatalogued"])
def test_a_neighbours_flare_is_no_detection(places, full):
    count = 150 if full else 12
    false = [(how, burst.ts) for burst, _, how in trials(count, places, False) if burst.detected]
    print(
        f"\n{len(false)} of {count} are detections: {np.round([[*how, ts] for how, ts in false], 2).tolist()}"
    )
    assert binomtest(len(false), count, 0.01, "greater").pvalue > 0.005
