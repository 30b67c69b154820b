"""gtbkgburst against the LAT's catalogue, against empty flight data, and against known bursts."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field, week
from reference.burst_photons import draw_sides
from reference.sky import Orbit, angles_of, unit, write_ft1
from reference.truth import around
from running import edited
from scipy.stats import chi2

import gtbkg
from gtbkg.lat.gti import Gti

IRFS, INDEX = "P8R3_TRANSIENT020E_V3", 2.2
REPOINT, SOURCE = 259459364.6, (190.71, 17.05)
EXTENDED = "extended2020/events.fits", "extended2020/spacecraft.fits"


def degrees_apart(first, second):
    return np.degrees(np.arccos(min(unit(*first) @ unit(*second), 1)))


@pytest.mark.parametrize("has_caldb", [True, False])
def test_grb_130427a_agrees_with_the_second_catalogue(has_caldb, monkeypatch):
    """Ajello et al. 2019, ApJ 878, 52."""
    files, trigger = (data_path("bursts/grb130427a_ph.fits"), week(256)[1]), 388741629.42
    if not has_caldb:
        monkeypatch.delenv("CALDB")
    start = {"trigtime": trigger, "ra": 173.14 + 2.03, "dec": 27.73 + 2.42, "locerr": 3}
    burst = gtbkg.analyze_burst(*files, tstart=4.096, tstop=142.338, **start)
    row = burst.intervals[0]
    print(
        f"\n{burst} ± {burst.r68:.3f}: flux {row['FLUX']:.3g} ± {row['FLUX_ERR']:.2g}, index {row['INDEX']:.3f} ± {row['INDEX_ERR']:.3f}"
    )
    assert abs(row["FLUX"] - 5.21e-4) < 0.33e-4 and abs(row["INDEX"] - 1.90) < 0.05
    assert (
        burst.ts == pytest.approx(2765, rel=0.25)
        and degrees_apart((burst.ra, burst.dec), (173.14, 27.73)) < 0.04
    )

    photons = gtbkg.analyze_burst(*files, trigtime=trigger, ra=173.14, dec=27.73).photons
    top = photons[np.argmax(photons["ENERGY"] * (photons["PROB"] > 0.9))]
    assert (round(top["ENERGY"] / 1000), round(top["TIME"] - trigger, 1)) == (94, 243.1)


def test_the_flare_of_3c279_is_not_passed_off_as_a_burst():
    files = field("3c279_flare")
    burst = gtbkg.analyze_burst(
        *files, trigtime=538069000, ra=194.047, dec=-5.789, rad=10, adjust=False
    )
    assert "catalogued source 3C 279" in " ".join(burst.notes)


def null_ts(ft1, ft2, centre, reach, count, **cuts):
    """In 500 s intervals with over half a background count, at positions 3° or more apart."""
    events, orbit, found = gtbkg.Events.read(ft1), gtbkg.Spacecraft.read(ft2), []
    start, stop = events.gti.span
    rank = np.arange(count) + 0.5
    for position in around(
        unit(*centre), np.cos(np.radians(reach) * np.sqrt(rank / count)), 2.39996 * rank
    ):
        ra, dec = angles_of(position)
        rows = gtbkg.analyze_burst(
            events, orbit, None, start, ra, dec, tstop=stop - start, dtime=500, adjust=False, **cuts
        ).intervals
        found += list(rows["TS"][(rows["FLAG"] != 1) & (rows["NBKG"] > 0.5)])
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["field2021", "extended2020"])
def test_ts_follows_its_null_distribution_in_flight_data(name, full):
    """With the index free, that lies between half a χ² of one degree of freedom and half one of two."""
    if name == "field2021":
        ts = null_ts(*field(name), (284.25, 16.883), 9, 16 if full else 2)
    else:
        ts = null_ts(*map(data_path, EXTENDED), (185.341, 30.177), 10, 30 if full else 4, evclass=8)
    levels = np.array([1, 2.71, 4, 6, 9, 12])
    above = (ts[:, None] > levels).sum(axis=0)
    low, high = (len(ts) * chi2.sf(levels, freedom) / 2 for freedom in (1, 2))
    print(
        f"\n{name}: {len(ts)} fits, highest {ts.max():.1f}; above {levels}: {above}, against {low.round(1)} to {high.round(1)}"
    )
    assert len(ts) > (500 if full else 100) and ts.max() < 20
    assert np.all((above > low - 3 * np.sqrt(low) - 1) & (above < high + 3 * np.sqrt(high) + 1))


def steady_burst(photons, count, index, seed):
    """So many intervals, along the GRB 090323 repoint and repeated, that each expect about `photons`."""
    ft2, rng = data_path("bursts/gll_pt_bn090323002_v01.fit"), np.random.default_rng(seed)
    orbit, start, stop = Orbit(ft2), REPOINT, REPOINT + 600
    flux, cuts = (
        photons * count / 600 / 5450,
        {"zmax": 100, "emin": 100, "emax": 1e5, "tstart": start, "tstop": stop},
    )
    gtbkg.simulate_events(
        ft2, "background.fits", irfs=IRFS, seed=seed, ra=SOURCE[0], dec=SOURCE[1], rad=25, **cuts
    )
    rows = fits.getdata("background.fits", memmap=False)
    sides = draw_sides(IRFS, orbit, start, stop, unit(*SOURCE), flux, index, rng)
    parts = [*sides, (rows["TIME"], rows["ENERGY"], unit(rows["RA"], rows["DEC"]))]
    back = np.concatenate(
        [np.zeros(len(sides[0][0])), np.ones(len(sides[1][0])), rows["CONVERSION_TYPE"]]
    )
    write_ft1(
        "plain.fits",
        orbit,
        *map(np.concatenate, zip(*parts, strict=True)),
        [("BIT_MASK(EVENT_CLASS,8,P8R3)", "1:1")],
        "P8R3",
        ([start], [stop]),
    )
    with edited("plain.fits", "ft1.fits") as hdus:
        hdus[1] = fits.BinTableHDU.from_columns(
            hdus[1].columns + fits.Column("CONVERSION_TYPE", "I", array=back), hdus[1].header
        )
    return (
        gtbkg.Events.read("ft1.fits"),
        gtbkg.Spacecraft.read(ft2),
        flux * (1 - 1000.0 ** (1 - index)),
    )


def covers(share, count, full):
    """63-73%; a quick run has too few trials to tell, and is allowed their scatter as well."""
    return abs(share - 0.68) <= 0.05 + (not full) * 2 * np.sqrt(0.22 / count)


@pytest.mark.slow
@pytest.mark.parametrize("photons", [5, 20, 100, 1000])
def test_errors_and_limits_cover_the_truth(photons, full):
    count, runs = {5: (30, 60), 20: (30, 60), 100: (50, 30), 1000: (25, 40)}[photons]
    found, limits = [], []
    for seed in range(runs if full else 2 if photons < 1000 else 1):
        events, orbit, flux = steady_burst(photons, count, INDEX, seed)
        request = {
            "trigtime": REPOINT,
            "ra": SOURCE[0],
            "dec": SOURCE[1],
            "dtime": 600 / count,
            "adjust": False,
        }
        rows = gtbkg.analyze_burst(events, orbit, tsmin=0, **request).intervals
        found += [
            [row[name] for name in ("FLUX", "FLUX_ERR", "INDEX", "INDEX_ERR", "NOBS")]
            for row in rows
        ]
        limits += list(
            gtbkg.analyze_burst(events, orbit, tsmin=1e9, ulindex=INDEX, **request).intervals[
                "FLUX_UL"
            ]
        )
    fluxes, flux_errors, indices, index_errors, seen = np.transpose(found)
    shares = (
        np.mean(np.abs(fluxes - flux) < flux_errors),
        np.mean(np.abs(indices - INDEX) < index_errors),
    )
    bias, above = np.nanmean(fluxes) / flux - 1, np.mean(np.array(limits) > flux)
    print(
        f"\n{len(found)} bursts of {seen.mean():.1f} events: flux covered {shares[0]:.1%}, index {shares[1]:.1%}, limit {above:.1%}; flux bias {bias:+.1%}"
    )
    assert all(covers(share, len(found), full) for share in shares)
    assert above >= (0.94 if full else 0.85) and (photons < 100 or abs(bias) < 0.03)
    # A 95% limit lies a median of 1.64 Poisson errors above the truth, and of 2.5 for five photons.
    assert 0.8 < (np.nanmedian(limits) / flux - 1) * np.sqrt(photons) < 3.5


def distances_in_radii(photons, runs, stride):
    """Each burst's distance from its true position, over its 68% and its 90% radius, and then its TS."""
    rng, found, count = np.random.default_rng(1), [], 30
    for seed in range(runs):
        events, orbit, _ = steady_burst(photons, count, INDEX, seed + 100)
        for start in REPOINT + 20 * np.arange(0, count, stride):
            ra, dec = np.array(SOURCE) + rng.normal(0, 1, 2)
            part = replace(events, gti=Gti.union(start, start + 20))
            burst = gtbkg.analyze_burst(
                part,
                orbit,
                None,
                start,
                ra,
                dec,
                tstop=20,
                locerr=1.5,
                adjust=False,
                tsmin=0,
                sigmin=0,
            )
            if burst.r68:
                away = degrees_apart((burst.ra, burst.dec), SOURCE)
                found.append([away / burst.r68, away / burst.r90, burst.ts])
    return np.array(found)


@pytest.mark.slow
def test_the_radii_cover_the_true_position(full, monkeypatch):
    runs = {5: 40, 20: 12, 100: 12, 1000: 12}
    found = [distances_in_radii(n, *((runs[n], 1) if full else (1, 3))) for n in runs]
    for part in found:
        # Below the default tsmin the source may be absent, which widens the radii of this real one.
        located = part[part[:, 2] >= 20]
        inside, of_all = (np.mean(rows[:, :2] < 1, axis=0) for rows in (located, part))
        print(
            f"\n{len(located)} above TS 20: {inside.round(3)} inside; all {len(part)}: {of_all.round(3)}"
        )
        assert not full or (covers(inside[0], len(located), full) and of_all[0] > 0.63)
    # A few dozen distances fix the radii's scale far better than the share of them inside does. For a
    # Gaussian, ln(distance / radius) has a standard deviation of 0.64, and these means.
    logs = np.log(np.concatenate(found)[:, :2])
    gaussian = -(np.euler_gamma + np.log(-np.log([0.32, 0.1]))) / 2
    print(f"the radii are {np.exp(gaussian - logs.mean(axis=0)).round(2)} times a Gaussian's")
    assert len(logs) >= 36 and np.all(np.abs(logs.mean(axis=0) - gaussian) < np.log(1.4))


@pytest.mark.slow
def test_a_burst_beyond_the_zenith_cut_is_not_placed_where_its_last_events_are():
    """The source is 100-102° from the zenith, so only one side of the PSF passes the cut."""
    events, orbit, _ = steady_burst(1000, 30, INDEX, 0)
    part = replace(events, gti=Gti.union(REPOINT + 580, REPOINT + 600))
    burst = gtbkg.analyze_burst(part, orbit, None, REPOINT + 580, *SOURCE, locerr=1.5, adjust=False)
    assert degrees_apart((burst.ra, burst.dec), SOURCE) < 1.5 * burst.r90 < 1
