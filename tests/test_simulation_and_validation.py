"""gtbkgsim, gtbkgval, and the comparison with events outside the request."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from running import (
    DEC,
    FT1,
    FT2,
    RA,
    TRIGGER,
    collected_warnings,
    load,
    main_of,
    model_path,
    save,
    with_rows,
)
from scipy import stats
from sky import Orbit, unit

import gtbkg
from gtbkg.validate import statistics

TRANSIENT = "P8R3_TRANSIENT020E_V3"


def test_simulated_events_follow_the_model(fitsverify):
    count = gtbkg.simulate_events(
        None, "ft1.fits", irfs=TRANSIENT, tstart=6e8, tstop=6e8 + 30_000, zmax=105, seed=1
    )
    for request in (
        {"dtime": 1000, "enumbins": 30, "emax": 1e4},
        {"ra": 128.8, "dec": -45.2, "rad": 2, "enumbins": 12},
        {"thetamax": 30},
    ):
        result = gtbkg.estimate_background("ft1.fits", "ft1_ft2.fits", **request)
        filled = result.counts > 10
        chi2 = np.sum((result.observed - result.counts)[filled] ** 2 / result.counts[filled])
        assert 0.001 < stats.chi2.sf(chi2, filled.sum()) < 0.999
        assert abs(result.significance(systematic=False)) < 3.5
    rows = fits.getdata("ft1.fits")
    angles = Orbit("ft1_ft2.fits").at(rows["TIME"]).angles(unit(rows["RA"], rows["DEC"]))
    assert len(rows) == count and np.percentile(np.abs(angles[0] - rows["THETA"]), 99) < 0.01
    assert "SIMULATED" in fits.getval("ft1.fits", "ORIGIN")
    fitsverify("ft1.fits", "ft1_ft2.fits")


def test_a_seed_gives_the_same_events():
    for name, seed in (("a.fits", 7), ("b.fits", 7), ("c.fits", 8)):
        gtbkg.simulate_events(FT2, name, ra=RA, dec=DEC, rad=20, seed=seed)
    a, b, c = (fits.getdata(name).tobytes() for name in ("a.fits", "b.fits", "c.fits"))
    assert a == b != c


def test_the_generated_orbit():
    gtbkg.simulate_events(
        None,
        "ft1.fits",
        ra=RA,
        dec=DEC,
        rad=1,
        emin=1e5,
        trigtime=TRIGGER,
        tstart=0,
        tstop=27 * 86400,
        repoint=True,
        seed=1,
    )
    rows = fits.getdata("ft1_ft2.fits")
    survey = rows[rows["START"] > TRIGGER + 9000]
    repoint = rows[(rows["START"] > TRIGGER + 300) & (rows["START"] < TRIGGER + 8700)]
    assert 0.1 < 1 - len(rows) * 30 / (27 * 86400) < 0.17
    assert np.percentile(survey["ROCK_ANGLE"], [25, 75]) == pytest.approx([-50, 50], abs=0.01)
    assert (
        np.ptp(rows["L_MCILWAIN"]) > 0.6
        and abs((rows["RA_NPOLE"][0] - rows["RA_NPOLE"][-1]) % 360 - 182) < 1
    )
    assert (
        np.abs(repoint["ROCK_ANGLE"]).max() > 90
        and np.mean(unit(repoint["RA_SCZ"], repoint["DEC_SCZ"]) @ unit(RA, DEC) > 0.9999) > 0.4
    )


@pytest.mark.parametrize("error", [0, 0.05, 0.1, 0.15, 0.2])
@pytest.mark.slow
def test_the_appendixs_monte_carlo(error):
    rng = np.random.default_rng(3)
    estimated = np.exp(rng.uniform(np.log(10), np.log(300), 30_000))
    observed = rng.poisson(np.maximum(estimated * rng.normal(1, error, len(estimated)), 0))
    widths, distances = statistics.ks_scan(observed, estimated, rng)
    bias, width = statistics.fit_bias_and_width(observed[:5000], estimated[:5000])
    print(f"\ntrue {error}: KS {widths[distances.argmin()]:.3f}, likelihood {width.value:.3f}")
    assert abs(widths[distances.argmin()] - error) <= 0.02
    assert abs(width.value - error) <= 0.02 and abs(bias.value) < 0.01


@pytest.mark.parametrize(
    "n, mean, error", [(0, 3, 0.2), (4, 3, 0.0), (10, 8, 0.3), (250, 300, 0.2), (5000, 4800, 0.03)]
)
def test_the_quadratures_match_a_direct_sum(n, mean, error):
    true = np.maximum(
        stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000, mean, error * mean + 1e-9), 0
    )
    found = statistics.randomised_p_values(
        np.array([n, n]), np.array([mean, mean], float), error, np.array([0.0, 1.0])
    )
    np.testing.assert_allclose(
        found, [stats.poisson.sf(k, true[true > 0]).mean() for k in (n, n - 1)], atol=0.002
    )


def test_gtbkgval_finds_a_bias_and_writes_its_table(capsys, fitsverify):
    gtbkg.simulate_events(
        None, "ft1.fits", irfs=TRANSIENT, emin=100, emax=1e4, tstart=6e8, tstop=6e8 + 20_000, seed=2
    )
    model = load(model_path("P8R3_TRANSIENT020E"))
    high = save(
        replace(model, drift=model.drift.with_values(1.25 * model.drift.values)), "high.fits"
    )
    assert (
        main_of("gtbkgval")(
            [
                "ft1.fits",
                "ft1_ft2.fits",
                "val.fits",
                f"calfile={high}",
                "nobs=50",
                "plotfile=val.png",
                "chatter=1",
            ]
        )
        == 0
    )
    header = fits.getheader("val.fits")
    rows = fits.getdata("val.fits", "TRIALS")
    assert len(rows) == 50 and header["BIAS"] == pytest.approx(
        1 - rows["N_ACT"].sum() / rows["N_EST"].sum()
    )
    assert header["MLB95LO"] < 0.2 < header["MLB95HI"] and header["MLWIDTH"] < 0.04
    assert (
        header["SYSERR"] == pytest.approx(0.2, abs=0.02)
        and f"{header['BIAS']:+.1%}" in capsys.readouterr().out
    )
    assert rows["THETA"].min() < 15 and rows["THETA"].max() > 55 and Path("val.png").exists()
    fitsverify("val.fits")


def test_gtbkgval_says_when_counts_are_too_few():
    with pytest.warns(gtbkg.GtbkgWarning, match="too few to tell"):
        trials = gtbkg.validate_model(FT1, FT2, duration=100, rad=5, nobs=20)
    assert trials.meta["ENOUGH"] is False
    assert np.all(unit(trials["RA"], trials["DEC"]) @ unit(RA, DEC) >= np.cos(np.radians(10.001)))


@pytest.mark.slow
def test_false_alarms_are_no_more_than_promised():
    gtbkg.simulate_events(
        None,
        "ft1.fits",
        irfs=TRANSIENT,
        ra=RA,
        dec=DEC,
        rad=12,
        emin=100,
        tstart=6e8,
        tstop=6e8 + 3e6,
        seed=1,
    )
    result = gtbkg.estimate_background("ft1.fits", "ft1_ft2.fits", dtime=300, enumbins=1)
    seen = result.counts[:, 0] > 0.1
    for systematic in (False, True):
        sigmas = result.significance(systematic, per_interval=True)[seen]
        print(
            f"\n{len(sigmas)} intervals, systematic={systematic}: {np.mean(sigmas > 2):.3%} above 2 sigma, {np.mean(sigmas > 3):.3%} above 3"
        )
        for level in (2, 3):
            assert np.sum(sigmas > level) <= stats.binom.ppf(
                0.95, len(sigmas), stats.norm.sf(level)
            )


@pytest.mark.parametrize(
    "scale, afterglow, window, warns",
    [
        (1, None, 0, False),
        (1, 3e-4, 0, False),
        (1, 3e-3, 4000, False),
        (0.65, None, 0, True),
        (1.4, None, 0, True),
        (1.5, 1e-5, 0, True),
    ],
)
def test_a_mismatch_is_warned_of_but_an_afterglow_is_not(scale, afterglow, window, warns):
    model = load(model_path("P8R3_TRANSIENT020E"))
    truth = save(
        replace(model, drift=model.drift.with_values(scale * model.drift.values)), "truth.fits"
    )
    burst = {"trigtime": TRIGGER, "burstflux": afterglow, "burstlength": 9000, "burstindex": 2.3}
    gtbkg.simulate_events(
        FT2, "ft1.fits", calfile=truth, ra=RA, dec=DEC, rad=30, emin=100, emax=1e5, seed=1, **burst
    )
    request = {"tstart": TRIGGER + window, "tstop": TRIGGER + window + 100, "rad": 12}
    with collected_warnings() as messages:
        result = gtbkg.estimate_background("ft1.fits", FT2, **request)
    assert any("does not match" in message for message in messages) == warns
    np.testing.assert_array_equal(
        result.counts,
        gtbkg.estimate_background(
            with_rows("ft1.fits", "none.fits", slice(0)), FT2, **request
        ).counts,
    )
