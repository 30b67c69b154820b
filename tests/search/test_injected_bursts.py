"""Searches for faint bursts that were put into flight data."""

import numpy as np
import pytest
from flight import data_path, field
from injection import with_bursts
from localisations import degrees_from
from reference.sky import angles_of, unit
from reference.truth import around

import gtbkg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")]
# Each field's IRFs, its centre, how far from it bursts are placed, and its cuts.
FIELDS = {
    "field2021": ("P8R3_SOURCE_V3", (284.25, 16.883), 12, {}),
    "extended2020": ("P8R3_TRANSIENT020E_V3", (185.341, 30.177), 7, {"evclass": 8}),
}


def injected(name, count, photons, seed):
    files = "extended2020/events.fits", "extended2020/spacecraft.fits"
    files = field(name) if name == "field2021" else [*map(data_path, files)]
    rng = np.random.default_rng(seed)
    return files[1], with_bursts(files, "ft1.fits", *FIELDS[name][:3], count, photons, rng)


@pytest.mark.parametrize("name", FIELDS)
def test_seven_photons_are_found_with_neither_their_place_nor_their_window(name, full):
    sigmas, rng = [], np.random.default_rng(0)
    for seed in range(5 if full else 1):
        ft2, bursts = injected(name, 6 if full else 3, 7, seed)
        for burst in bursts:
            cosine = np.cos(np.radians([min(rng.rayleigh(5), 14)]))
            ra, dec = angles_of(around(unit(*burst[2:]), cosine, rng.uniform(0, 7, 1))[0])
            request = {"locerr": 5, **FIELDS[name][3]}
            found = gtbkg.analyze_burst("ft1.fits", ft2, None, burst.start, ra, dec, **request)
            sigmas.append(found.significance * found.detected)
    detected = np.count_nonzero(sigmas)
    print(f"\n{name}: {detected} of {len(sigmas)} detected, {np.sum(np.array(sigmas) > 5)} above 5")
    print(f"sigma; the median is {np.median(sigmas):.1f} and the least {min(sigmas):.1f}")
    assert detected >= 0.9 * len(sigmas) and np.median(sigmas) > 5


@pytest.mark.parametrize("name", FIELDS)
def test_eight_photons_are_found_blind_and_listed_once(name, full):
    times_listed, in_radius = [], []
    for seed in range(5 if full else 1):
        ft2, bursts = injected(name, 10, 8, seed)
        found = gtbkg.search_transients("ft1.fits", ft2, maxfar=1 / 30, nproc=1, **FIELDS[name][3])
        assert not len(found.excesses)
        for burst in bursts:
            rows = [
                row
                for row in found.candidates
                if row["TSTART"] < burst.stop and row["TSTOP"] > burst.start
                if degrees_from(row, *burst[2:]) < 4 and row["TSTOP"] - row["TSTART"] < 300
            ]
            times_listed.append(len(rows))
            in_radius += [degrees_from(row, *burst[2:]) < row["ERR_R90"] for row in rows]
    print(f"\n{name}: {sum(times_listed)} of {len(times_listed)} found, {sum(in_radius)} in R90")
    assert max(times_listed) == 1 and np.mean(times_listed) >= 0.9 and np.mean(in_radius) > 0.65
