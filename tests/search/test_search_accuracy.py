"""Searches of flight data, with and without bursts, and what searching in time costs a burst."""

import numpy as np
import pytest
from flight import data_path, field, week
from localisations import degrees_from, write_skymap
from reference.sky import angles_of, unit
from reference.truth import around
from running import DEC, FT2, RA, TRIGGER
from scipy.stats import norm

import gtbkg

EXTENDED = "extended2020/events.fits", "extended2020/spacecraft.fits"
# Each field's centre, how far from it triggers are placed, and its cuts.
QUIET = {
    "field2021": ((284.25, 16.883), 8, {}),
    "extended2020": ((185.341, 30.177), 5, {"evclass": 8}),
}


def loaded(name):
    ft1, ft2 = field(name) if name == "field2021" else map(data_path, EXTENDED)
    return gtbkg.Events.read(ft1), gtbkg.Spacecraft.read(ft2)


def offset(position, degrees, turn):
    return angles_of(around(unit(*position), np.cos(np.radians([degrees])), np.array([turn]))[0])


@pytest.mark.parametrize(
    ("name", "trigger", "position"),
    [
        ("090510", 263607781.97, (333.57, -26.62)),
        ("131108a", 405636118.76, (156.81, 9.57)),
        ("130427a", 388741629.42, (173.14, 27.73)),
    ],
)
def test_a_burst_is_found_from_a_gbm_map_five_degrees_away(name, trigger, position):
    ft2 = week(256)[1] if name == "130427a" else data_path(f"bursts/grb{name}_rebuilt_ft2.fits")
    skymap = write_skymap("map.fit", *offset(position, 5, trigger), trigtime=trigger)
    found = gtbkg.search_transients(data_path(f"bursts/grb{name}_ph.fits"), ft2, skymap=skymap)
    best, away = found.candidates[0], degrees_from(found.candidates[0], *position)
    window = best["TSTART"] - trigger, best["TSTOP"] - trigger
    print(f"\n{name}: {found}, {away:.2f} deg away, {window[0]:.2f} to {window[1]:.2f} s")
    assert found.detected and found.significance > 25 and away < 0.3
    assert np.sum(found.candidates["SIGNIF"] > 3) == 1


def test_a_burst_that_leaves_the_field_of_view_is_not_found_again_at_its_edge():
    """GRB 221009A's photons still arrive when it is past the 78° at which the IRFs end."""
    files = (data_path(f"bursts/grb221009a_{name}.fits") for name in ("ph", "rebuilt_ft2"))
    events, spacecraft = files
    found = gtbkg.search_transients(events, spacecraft, trigtime=687014224.99).candidates
    assert np.sum(found["SIGNIF"] > 3) == 1

    with pytest.warns(gtbkg.GtbkgWarning, match="where the IRFs end"):
        late = gtbkg.analyze_burst(events, spacecraft, None, 687014634.59, 288.2, 19.8, locerr=2)
    assert late.detected and late.intervals["TS"][0] > 25
    assert late.flux is None and late.flux_limit is None and np.isnan(late.blocks["FLUX"]).all()


def test_a_flare_of_3c279_is_named_and_is_no_new_source(capsys):
    skymap = write_skymap("map.fit", 194.05, -1.8, trigtime=538069000)
    found = gtbkg.search_transients(*field("3c279_flare"), skymap=skymap)
    best = found.candidates[0]
    assert best["ASSOC"].startswith("3C 279") and best["SIGNIF"] > 5
    assert not found.detected and found.significance < 3


@pytest.mark.slow
@pytest.mark.parametrize("name", QUIET)
def test_the_significance_has_a_normal_tail_in_flight_data(name, full):
    """The triggers share their events, so the counts scatter by more than Poisson's."""
    (centre, spread, cuts), files, rng = QUIET[name], loaded(name), np.random.default_rng(0)
    start, stop = files[0].gti.span
    count, sigmas = {"field2021": 150, "extended2020": 60}[name] if full else 4, []
    for trigger in np.linspace(start + 100, stop - 6000, count):
        ra, dec = offset(centre, spread * rng.random() ** 0.5, rng.uniform(0, 7))
        burst = gtbkg.analyze_burst(*files, None, trigger, ra, dec, locerr=3, **cuts)
        sigmas.append(burst.significance)
        assert not burst.detected or burst.significance >= 3
    levels = np.array([0.5, 1, 2, 3])
    above, chance = (np.array(sigmas)[:, None] > levels).sum(axis=0), count * norm.sf(levels)
    print(f"\n{name}: {above} of {count} above {levels} sigma; chance gives {chance.round(1)}")
    print(f"the highest are {np.sort(sigmas)[-3:].round(2)}")
    assert np.all(above < chance + 3 * np.sqrt(chance) + 1) and max(sigmas) < 4
    assert above[0] > chance[0] / 3 or not full


@pytest.mark.slow
@pytest.mark.parametrize("adjust", [True, False])
@pytest.mark.parametrize("name", QUIET)
def test_a_pixels_limit_is_gtbkgbursts(name, adjust, full):
    """The two tools adjust the model to different events, which adds to the scatter."""
    (centre, _, cuts), files, ratios = QUIET[name], loaded(name), []
    (start, stop), skymap = files[0].gti.span, write_skymap("map.fit", *centre)
    rng = np.random.default_rng(8)
    for length in [10_000, 4000, 10_000, 4000, 10_000][: 5 if full else 1]:
        request = {"trigtime": rng.uniform(start, stop - 10_000), "tstop": length, "adjust": adjust}
        rows = gtbkg.search_transients(*files, skymap=skymap, **request | cuts).skymap
        rows = rows[np.isfinite(rows["FLUX_UL"])]
        for row in rows[rng.permutation(len(rows))[: 12 if full else 2]]:
            ratios.append(row["FLUX_UL"] / fixed_limit(files, row, request | cuts))
    misses = np.abs(np.subtract(ratios, 1))
    print(f"\n{name}, adjust={adjust}: {np.sum(misses < 0.05)} of {len(misses)} within 5%;")
    print(f"least, median and greatest ratio {np.percentile(ratios, [0, 50, 100]).round(3)}")
    assert np.sum(misses >= 0.05) <= adjust * max(len(misses) // 20, 1) and misses.max() < 0.1


def fixed_limit(files, row, request):
    fixed = gtbkg.analyze_burst(*files, ra=row["RA"], dec=row["DEC"], tsmin=1e9, **request)
    return fixed.intervals["FLUX_UL"][0]


@pytest.mark.parametrize(
    ("adjust", "trigger", "stop", "position"),
    [(True, 26_000, 4000, (184.9, 22.0)), (False, 27_300, 10_000, (182.8, 29.3))],
)
def test_a_limit_beside_a_faded_blazar_is_not_too_low(adjust, trigger, stop, position):
    """4C +21.35 was at a fifth of its usual flux, which takes a tenth off the background near it."""
    files, skymap = loaded("extended2020"), write_skymap("map.fit", *QUIET["extended2020"][0])
    request = {"trigtime": files[0].gti.span[0] + trigger, "tstop": stop, "adjust": adjust}
    rows = gtbkg.search_transients(*files, skymap=skymap, evclass=8, **request).skymap
    row = min(rows, key=lambda row: degrees_from(row, *position))
    limit = fixed_limit(files, row, request | {"evclass": 8})
    assert row["FLUX_UL"] == pytest.approx(limit, rel=0.05)


@pytest.mark.slow
def test_an_unknown_duration_costs_under_one_sigma(full):
    rng, losses = np.random.default_rng(0), []
    cuts = {"ra": RA, "dec": DEC, "rad": 35, "emin": 100, "emax": 1e5, "zmax": 100}
    model, orbit = gtbkg.Model.read("P8R3_TRANSIENT020E"), gtbkg.Spacecraft.read(FT2)
    for seed in range(40 if full else 3):
        length, photons = np.exp(rng.uniform(np.log([0.3, 5]), np.log([1000, 30])))
        # The example's position has about 5,000 cm².
        burst = {"burstflux": photons / 5000 / length, "burstlength": length, "trigtime": TRIGGER}
        gtbkg.simulate_events(
            orbit, "ft1.fits", calfile=model, seed=seed, tstart=0, tstop=8700, **cuts, **burst
        )
        ra, dec = offset((RA, DEC), min(rng.rayleigh(5), 14), rng.uniform(0, 7))
        request = {"trigtime": TRIGGER, "ra": ra, "dec": dec, "locerr": 5, "calfile": model}
        told, untold = (
            gtbkg.analyze_burst("ft1.fits", orbit, tstop=stop, adjust=False, **request).significance
            for stop in (length, None)
        )
        losses.append((told, untold))
    told, untold = np.transpose(losses)
    print(
        f"\n{len(told)} bursts: median {np.median(told):.2f} sigma with the window and "
        f"{np.median(untold):.2f} without; median loss {np.median(told - untold):.2f}, "
        f"greatest {np.max(told - untold):.2f}"
    )
    assert 0 < np.median(told - untold) < 1
