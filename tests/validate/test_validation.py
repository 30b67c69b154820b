"""gtbkgval, and the statistics that it measures a systematic error with."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from reference.sky import unit
from running import DEC, FT1, FT2, RA, TRANSIENT, load, main_of, model_path, save
from scipy import stats

import gtbkg
from gtbkg.validate import statistics


@pytest.mark.slow
def test_the_appendixs_monte_carlo(full):
    every_pair = product((10, 30, 100, 300), (0, 0.05, 0.1, 0.15, 0.2))
    for counts, error in (
        every_pair if full else [(10, 0), (10, 0.2), (30, 0.05), (100, 0.1), (300, 0), (300, 0.2)]
    ):
        check_recovery(counts, error)


def check_recovery(counts, error):
    # An error of 2% adds only 0.4% to the variance of 10 counts, which takes a million trials to see.
    rng = np.random.default_rng(3)
    estimated = np.full(10_000_000 // counts, float(counts))
    observed = rng.poisson(np.maximum(estimated * rng.normal(1, error, len(estimated)), 0))
    widths, distances = statistics.ks_scan(observed, estimated, rng)
    bias, width = statistics.fit_bias_and_width(observed, estimated)
    print(
        f"\n{counts} counts, true {error}: KS {widths[distances.argmin()]:.3f}, likelihood {width.value:.3f}"
    )
    assert abs(widths[distances.argmin()] - error) <= 0.02
    assert abs(width.value - error) <= 0.02 and abs(bias.value) < 0.01


def test_trials_of_many_sizes_give_bias_and_width_together():
    rng = np.random.default_rng(3)
    estimated = np.exp(rng.uniform(np.log(10), np.log(300), 1000))
    observed = rng.poisson(estimated * rng.normal(0.93, 0.12, len(estimated)))
    bias, width = statistics.fit_bias_and_width(observed, estimated)
    assert bias.interval_95[0] < 0.07 < bias.interval_95[1] < bias.interval_95[0] + 0.03
    assert width.interval_95[0] < 0.12 < width.interval_95[1] < width.interval_95[0] + 0.03


@pytest.mark.parametrize(
    "n, mean, error", [(0, 3, 0.2), (4, 3, 0.0), (10, 8, 0.3), (250, 300, 0.2), (5000, 4800, 0.03)]
)
def test_the_quadratures_match_a_direct_sum(n, mean, error):
    true = np.maximum(
        stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000, mean, error * mean + 1e-9), 0
    )
    above, at = statistics.tail_probabilities(np.array([n]), np.array([mean], float), error)
    found = [*above, *(above + at)]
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
    low = rows[rows["N_ACT"] < rows["N_EST"] - 1]
    np.testing.assert_allclose(
        low["SIGNIFICANCE_STAT"],
        stats.norm.ppf(stats.poisson.cdf(low["N_ACT"], low["N_EST"])),
        atol=1e-3,
    )
    fitsverify("val.fits")


def test_gtbkgval_says_when_counts_are_too_few():
    with pytest.warns(gtbkg.GtbkgWarning, match="too few to tell"):
        trials = gtbkg.validate_model(FT1, FT2, duration=100, rad=5, nobs=20)
    assert trials.meta["ENOUGH"] is False
    assert np.all(unit(trials["RA"], trials["DEC"]) @ unit(RA, DEC) >= np.cos(np.radians(10.001)))
