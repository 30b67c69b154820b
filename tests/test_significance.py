"""The significance, against direct sums and against chance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import DEC, RA, TRANSIENT
from scipy import integrate, special, stats

import gtbkg
from gtbkg import significance


def test_the_bkge_manuals_example():
    assert significance(37, 40.23) == pytest.approx(-0.57, abs=0.005)
    assert significance(37, 40.23, 0.15) == pytest.approx(-0.4, abs=0.01)


def log_at_least(n, mean):
    return special.logsumexp(stats.poisson.logpmf(np.arange(n, n + 500), mean))


def test_a_very_bright_burst():
    assert significance(13_000, 70) == pytest.approx(
        -special.ndtri_exp(log_at_least(13_000, 70)), rel=1e-6
    )
    means = np.arange(1.0, 4000, 0.5)
    terms = [log_at_least(13_000, mean) + stats.norm.logpdf(mean, 70, 10.5) for mean in means]
    expected = -special.ndtri_exp(special.logsumexp(terms) + np.log(0.5))
    assert significance(13_000, 70, 0.15) == pytest.approx(expected, rel=1e-5)


@given(st.floats(0.01, 1e6), st.floats(-5, 20))
def test_without_systematic_error_it_is_poisson(mean, sigmas):
    n = max(int(mean + sigmas * np.sqrt(mean)), 1)
    expected = (
        stats.norm.isf(stats.poisson.sf(n - 1, mean))
        if n > mean
        else stats.norm.ppf(stats.poisson.cdf(n - 1, mean))
    )
    assert significance(n, mean) == pytest.approx(expected, abs=1e-3)


@given(st.floats(0.1, 500), st.floats(0.5, 1.8), st.floats(0.01, 0.6))
def test_with_systematic_error_it_is_the_appendixs_integral(mean, factor, error):
    n = max(int(mean * factor), 1)
    true = np.linspace(0, mean * (1 + 15 * error), 20_001)
    weights = stats.norm.pdf(true, mean, error * mean)
    p, q = (
        integrate.simpson(weights * tail(n - 1, true)) / integrate.simpson(weights)
        for tail in (stats.poisson.sf, stats.poisson.cdf)
    )
    assert significance(n, mean, error) == pytest.approx(
        stats.norm.isf(p) if p < q else stats.norm.ppf(q), abs=0.01
    )


def test_no_counts_and_no_background():
    sigmas = significance([0, 1, 2], 5.0)
    assert np.isfinite(sigmas).all() and np.all(np.diff(sigmas) > 0)
    assert list(significance([0, 3], 0.0)) == [0, np.inf]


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
