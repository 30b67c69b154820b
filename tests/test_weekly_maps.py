"""The shipped model's recipe, repeated with weeks left out and tested on those."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from flight import data_path, field, week
from running import load, save
from sky import unit

import gtbkg
from gtbkg.validate.statistics import fit_bias_and_width

GRB_WEEK, HIGH_ROCKING = 256, (150, 301, 324)
SURVEY = (107, 185, 287, 370, 482)
RADIUS = 15
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("weekly")]


def all_weeks():
    return sorted(int(path.stem[-3:]) for path in Path(data_path("weekly")).glob("cmap_*"))


def all_but(high_rocking_week):
    return tuple(sorted({*SURVEY, *HIGH_ROCKING} - {high_rocking_week}))


def refit(weeks, path, events=(), **parameters):
    maps = [week(number)[0] for number in weeks]
    ft2s = [week(number)[1] for number in all_weeks()]
    gtbkg.calibrate_model([*maps, *events], ft2s, path, sunrad=15, **parameters)
    return path


@pytest.fixture(scope="module")
def sky_from(tmp_path_factory):
    """The recipe's first step, which is made once for each set of weeks."""
    start = {
        "infile": "none",
        "isofile": data_path("sky/iso_P8R3_SOURCE_V2_v1.txt"),
        "srcfile": data_path("sky/gll_psc_v27.fit.gz"),
    }

    @cache
    def fit(weeks):
        path = tmp_path_factory.mktemp("weekly") / "sky.fits"
        return refit(weeks, path, emin=30, emax=1e6, enumbins=26, **start)

    return fit


def pixels_of(calfile, number):
    """Each pixel's direction, and its observed, predicted and predicted limb counts."""
    cmap, ft2 = week(number)
    result = gtbkg.estimate_background(None, ft2, cmap=cmap, calfile=calfile)
    observed, header = fits.getdata(cmap, header=True)
    directions = unit(*WCS(header, fix=False).wcs_pix2world(*np.indices(observed.shape)[::-1], 0))
    counts = observed.ravel(), result.map.ravel(), result._prediction.maps[:, 2, 0]
    return np.nan_to_num(directions).reshape(-1, 3), np.column_stack(counts)


def is_clear_of_the_sun(directions, number, radius):
    rows = fits.getdata(week(number)[1])[::500]
    return (directions @ unit(rows["RA_SUN"], rows["DEC_SUN"]).T).max(axis=1) < np.cos(
        np.radians(radius)
    )


def circles(calfile, number):
    """The sums of `pixels_of` in 15° circles."""
    directions, counts = pixels_of(calfile, number)
    rank = np.arange(150) + 0.5
    centres = unit(137.508 * rank, np.degrees(np.arcsin(2 * rank / 150 - 1)))
    centres = centres[is_clear_of_the_sun(centres, number, 2 * RADIUS)]
    found = (centres @ directions.T > np.cos(np.radians(RADIUS))) @ counts
    return found[found[:, 0] > 100]


def test_weeks_left_out_of_the_fit(sky_from, full):
    weeks = [number for number in all_weeks() if number != GRB_WEEK]
    left_out = sorted({*weeks[1::4], *HIGH_ROCKING}) if full else [222, 324]
    fitted = tuple(sorted(set(weeks) - set(left_out))) if full else all_but(324)
    observed, predicted, _ = np.concatenate([circles(sky_from(fitted), n) for n in left_out]).T

    rho = 1 - observed / predicted
    median = np.median(rho)
    scatter = 1.4826 * np.median(np.abs(rho - median))
    bias, width = fit_bias_and_width(observed, predicted)
    print(f"\n{len(fitted)} weeks fitted, {len(left_out)} left out; {len(rho)} circles")
    print(
        f"median bias {median:+.2%}, robust scatter {scatter:.2%}, Poisson {np.median(predicted) ** -0.5:.2%}"
    )
    print(f"likelihood bias {bias.value:+.2%}, width {width.value:.2%}")
    assert abs(median) < 0.015
    assert scatter <= 0.035


def test_the_limb_in_data_left_out_of_the_fit(sky_from, full):
    for left_out in HIGH_ROCKING if full else [324]:
        check_the_limb(sky_from, left_out, compare=full)


def check_the_limb(sky_from, left_out, compare):
    weeks = all_but(left_out)
    events = [data_path(f"highlat_p8r2/PH0{n}.fits") for n in (2, 3, 4)]
    refit(weeks, "limb.fits", events, infile=sky_from(weeks), component="LIMB", zmin=100, zmax=180)

    directions, counts = pixels_of("limb.fits", left_out)
    chosen = (counts[:, 2] > 0.05 * counts[:, 1]) & is_clear_of_the_sun(directions, left_out, 15)
    observed, predicted, limb = counts[chosen].sum(axis=0)
    print(
        f"\nweek {left_out}: {observed:.0f} counts, {limb / predicted:.1%} limb, bias {1 - observed / predicted:+.1%}"
    )
    assert abs(1 - observed / predicted) < 0.03

    inner, outer = (
        gtbkg.estimate_background(*field("3c279_flare"), calfile="limb.fits", zmax=zmax)
        for zmax in (100, 112)
    )
    beyond = outer.counts.sum() - inner.counts.sum()
    seen = outer.observed.sum() - inner.observed.sum()
    print(f"3c279 at zenith angles of 100-112: {beyond:.0f} predicted, {seen} observed")
    assert beyond == pytest.approx(seen, rel=0.4)

    if compare:
        # The paper's model has no limb, and its sky takes up what it can of one.
        model = load("limb.fits")
        start = replace(model, limb=model.limb.with_values(0 * model.limb.values))
        refit(weeks, "no_limb.fits", infile=save(start, "start.fits"), component="SKY")
        without = pixels_of("no_limb.fits", left_out)[1][chosen, 1].sum()
        print(f"fitted with no limb: bias {1 - observed / without:+.1%}")
        assert abs(without - observed) > abs(predicted - observed)
