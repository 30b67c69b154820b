"""The significance, against direct sums and against chance."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from running import DEC, RA, TRANSIENT, example, load, model_path, save
from scipy import integrate, special, stats

import gtbkg
from gtbkg import significance


def test_the_bkge_manuals_example():
    # The manual's 37 counts stand for P(N >= 37), whose complement is the deficit P(N <= 36).
    assert significance(36, 40.23) == pytest.approx(-0.57, abs=0.005)
    assert significance(36, 40.23, 0.15) == pytest.approx(-0.4, abs=0.01)


def test_a_deficit_includes_the_count_seen():
    assert significance(2, 10) == pytest.approx(-2.77, abs=0.005)
    assert significance(0, 10) == pytest.approx(stats.norm.ppf(np.exp(-10)), abs=1e-3)
    assert significance(0, 2000) == pytest.approx(special.ndtri_exp(-2000), rel=1e-4)
    assert f"{significance(10, 10):.2f} {significance(0, 0.1):.2f}" == "0.00 0.00"


def sigmas_of(at_least, at_most):
    return max(stats.norm.isf(at_least), 0) + min(stats.norm.ppf(at_most), 0)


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
    n = max(int(mean + sigmas * np.sqrt(mean)), 0)
    expected = sigmas_of(stats.poisson.sf(n - 1, mean), stats.poisson.cdf(n, mean))
    assert significance(n, mean) == pytest.approx(expected, abs=1e-3)


@given(st.floats(0.1, 500), st.floats(0.2, 1.8), st.floats(0.01, 0.6))
def test_with_systematic_error_it_is_the_appendixs_integral(mean, factor, error):
    n = int(mean * factor)
    true = np.linspace(0, mean * (1 + 15 * error), 20_001)
    weights = stats.norm.pdf(true, mean, error * mean)
    p, q = (
        integrate.simpson(weights * tail) / integrate.simpson(weights)
        for tail in (stats.poisson.sf(n - 1, true), stats.poisson.cdf(n, true))
    )
    assert significance(n, mean, error) == pytest.approx(sigmas_of(min(p, 1), min(q, 1)), abs=0.01)


@pytest.mark.parametrize("error", [0, 0.15, 1])
def test_it_is_finite_and_rises_with_the_counts(error):
    means = np.array([1e-30, 0.01, 0.69, 0.7, 3, 10, 99.5, 1e6])
    sigmas = significance(np.arange(0, 150, 0.5)[:, None], means, error)
    assert sigmas.shape == (300, 8) and np.isfinite(sigmas).all()
    assert np.all(np.diff(sigmas, axis=0) >= 0)


@pytest.mark.parametrize("name", ["observed", "expected", "systematic"])
@pytest.mark.parametrize(
    "value", ["3", None, True, 1j, {}, [[1], [1, 2]], -1, [1, np.nan], np.inf, [1, 2, 3]], ids=str
)
def test_a_bad_argument_is_named(name, value):
    good = {"observed": [1, 2], "expected": [1.5, 2.5], "systematic": [0.1, 0.1]}
    with pytest.raises(gtbkg.GtbkgError, match=name):
        significance(**good | {name: value})


def test_a_light_curve_has_both_tails():
    example("curve.fits", algorithm="LC", dtime=100)
    rows = fits.getdata("curve.fits", "RATE")
    rows = rows[(rows["BACKGROUND"] > 0) & (rows["COUNTS"] < 30)]
    n, mean = rows["COUNTS"], rows["BACKGROUND"]
    expected = list(map(sigmas_of, stats.poisson.sf(n - 1, mean), stats.poisson.cdf(n, mean)))
    assert min(expected) < -1 and max(expected) > 1
    np.testing.assert_allclose(rows["SIGNIFICANCE_STAT"], expected, atol=1e-3)


def test_a_negative_sky_is_no_bad_argument():
    model = load(model_path())
    save(replace(model, sky=replace(model.sky, weights=-100 * model.sky.weights)), "dark.fits")
    options = {"calfile": "dark.fits", "component": "SKY", "plotfile": "curve.png"}
    result = example("curve.fits", algorithm="LC", dtime=2000, **options)
    assert result.counts.sum() < 0 and result.significance() > 0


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
