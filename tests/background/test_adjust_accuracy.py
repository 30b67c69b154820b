"""adjust=yes against known truths, and against flight events that it was not given."""

import numpy as np
import pytest
from astropy.io import fits
from downloads import differing_truth, downloads, shipped
from flight import data_path, field
from running import collected_warnings

import gtbkg


def total_and_error(result):
    return result.counts.sum(), np.sqrt(result.covariance().sum())


@pytest.mark.slow
@pytest.mark.parametrize("has_real_shapes", [True, False], ids=["Pass 7 shapes", "made-up shapes"])
def test_downloads_from_a_truth_that_differs(has_real_shapes, full, request):
    mark = request.applymarker
    rng, model, rows = np.random.default_rng(5), shipped(), []
    with collected_warnings() as messages:
        for seed in range(12 if full else 2):
            truth = differing_truth(rng, (0.75, 1.25)[seed % 2], has_real_shapes)
            for events, orbit, request in downloads(truth, 20 if full else 12, seed):
                cuts = {"emin": 100, "emax": 1e5, "zmax": 100, **request}
                true, plain = (
                    gtbkg.estimate_background(None, orbit, calfile=m, **cuts).counts.sum()
                    for m in (truth, model)
                )
                result = gtbkg.estimate_background(
                    events, orbit, calfile=model, adjust=True, **request
                )
                fit = result._prediction.adjustment
                rows.append(
                    (true, plain, *total_and_error(result), fit.events, fit.residuals.p_value)
                )
    true, plain, found, error, events, p_value = np.transpose(rows)
    miss, pulls = found / true - 1, (found - true) / error
    rms, alarms = np.sqrt(np.mean(miss**2)), sum("widened" in message for message in messages)
    print(
        f"\n{len(rows)} downloads of {np.median(events):.0f} events: rms {np.sqrt(np.mean((plain / true - 1) ** 2)):.1%} before, "
        f"{rms:.2%} after; bias {miss.mean():+.2%}; stated {np.median(error / found):.2%}; pull width {pulls.std():.2f}; "
        f"{alarms} warnings of a poor fit; p under 0.05 in {np.mean(p_value < 0.05):.0%}"
    )
    assert rms <= (0.04 if full else 0.055)
    assert abs(miss.mean()) < (0.01 if full else 0.025)
    assert alarms <= 0.05 * len(rows)
    assert pulls.std() < (1.15 if full else 1.45)
    if full and not has_real_shapes:
        mark(pytest.mark.xfail(strict=True, reason="a known miss: see docs/accuracy/gtbkgest.md"))
    assert pulls.std() > (0.85 if full else 0.55)


def check(label, files, **request):
    plain, result = (
        gtbkg.estimate_background(*files, **request | more)
        for more in ({"offrad": None, "adjust": False}, {})
    )
    (before, prior), (after, error), seen = (
        total_and_error(plain),
        total_and_error(result),
        result.observed.sum(),
    )
    fit = result._prediction.adjustment
    print(
        f"\n{label}: {before:.1f} ± {prior:.1f} before, {after:.1f} ± {error:.1f} after, {seen} seen; "
        f"{fit.events} events, chi2 {fit.residuals.chi_squared:.1f}/{fit.residuals.freedom}, {len(fit.anomalies)} cut"
    )
    assert abs(after - seen) < 3 * np.sqrt(error**2 + after)
    return before, after, seen


@pytest.mark.parametrize("evclass", ["TRANSIENT020E", "TRANSIENT010E", "TRANSIENT015S", "SOURCE"])
def test_the_outer_part_of_extended2020_predicts_the_inner(evclass):
    files = data_path("extended2020/events.fits"), data_path("extended2020/spacecraft.fits")
    check(f"extended2020 {evclass}", files, evclass=evclass, zmax=100, rad=8, offrad=8)


def test_the_outer_part_of_field2021_predicts_the_inner():
    check("field2021", field("field2021"), zmax=100, rad=12, offrad=12, emin=100)


@pytest.mark.parametrize("quarter", [1, 2, 3])
def test_the_hours_before_predict_the_flare_of_3c279(quarter):
    """The ROI is centred 3° from the blazar, which is then a neighbour and not the target."""
    files = field("3c279_flare")
    good = fits.getdata(files[0], "GTI")
    start, stop = np.linspace(good["START"][0], good["STOP"][-1], 5)[quarter : quarter + 2]
    before, after, seen = check(
        f"3c279 from {(start - good['START'][0]) / 3600:.1f} h",
        files,
        zmax=100,
        emin=100,
        tstart=start,
        tstop=stop,
        ra=194.05,
        dec=-2.8,
        rad=7,
    )
    assert abs(after - seen) < abs(before - seen)
