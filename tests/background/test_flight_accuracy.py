"""The shipped models against flight data that they were not fitted to."""

import numpy as np
import pytest
from flight import field
from running import collected_warnings, unadjusted

import gtbkg


def test_field2021_total_and_time_bins():
    result = unadjusted(*field("field2021"), emin=100, emax=1e4, dtime=600)
    observed, predicted = result.observed.sum(axis=1), result.counts.sum(axis=1)
    filled = predicted > 5
    chi2 = np.mean((observed - predicted)[filled] ** 2 / predicted[filled])
    print(
        f"\n{predicted.sum():.0f} predicted, {observed.sum()} observed; chi2/n {chi2:.2f} in {filled.sum()} bins"
    )
    assert predicted.sum() == pytest.approx(observed.sum(), rel=0.04)
    assert chi2 < 1.2


def test_field2021_half_decades():
    result = unadjusted(*field("field2021"), emin=10**1.5, emax=1e4, enumbins=5)
    observed, predicted = result.observed[0], result.counts[0]
    print(
        "\nobserved",
        observed,
        "predicted",
        predicted.round(),
        "excess",
        (predicted / observed - 1).round(3),
    )
    assert np.all(
        (np.abs(predicted - observed) < np.maximum(0.05 * observed, 2 * np.sqrt(observed)))[1:]
    )
    # Below the fitted range the model claims less, and must keep to that.
    assert abs(predicted[0] - observed[0]) < result.error[0, 0]


@pytest.mark.parametrize(
    "cut",
    [
        {"evtype": 1},
        {"evtype": 2},
        *({"evtype": psf} for psf in (4, 8, 16, 32)),
        {"evclass": 256},
        {"evclass": 512},
        {"evclass": 1024},
        {"evclass": 2048},
    ],
)
def test_field2021_in_the_derived_models(cut):
    result = unadjusted(*field("field2021"), emin=100, emax=1e4, **cut)
    print(f"\n{cut}: {result.counts.sum():.0f} predicted, {result.observed.sum()} observed")
    assert result.counts.sum() == pytest.approx(result.observed.sum(), rel=0.05)


def test_3c279_flare_stands_out():
    result = unadjusted(*field("3c279_flare"), zmax=100)
    print(f"\n{result.counts.sum():.1f} predicted, {result.observed.sum()} observed")
    assert result.observed.sum() == 419
    assert result.counts.sum() == pytest.approx(98, rel=0.05)


def test_3c279_needs_a_zenith_cut(refused):
    assert "Add zmax=100" in refused(*field("3c279_flare"), "out.bak")


@pytest.mark.slow
def test_gtbkgval_on_field2021():
    trials = gtbkg.validate_model(*field("field2021"), duration=600, rad=15, emin=100, nobs=139)
    print(
        "\n",
        {
            key: round(trials.meta[key], 3)
            for key in ("BIAS", "SYSERR", "SYSERRKS", "MLW95HI", "NINDEP")
        },
    )
    assert abs(trials.meta["BIAS"]) < 0.04
    assert max(trials.meta["SYSERR"], trials.meta["SYSERRKS"]) < 0.08


@pytest.mark.parametrize("zmax, warns", [(90, False), (105, False), (110, True)])
def test_a_zenith_cut_beyond_the_tested_range_is_warned_of(zmax, warns):
    with collected_warnings() as messages:
        unadjusted(*field("3c279_flare"), zmax=zmax)
    assert any("tested zenith range" in message for message in messages) == warns
