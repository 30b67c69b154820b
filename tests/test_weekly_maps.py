"""The shipped sky's recipe, repeated with weeks left out and tested on those."""

from dataclasses import replace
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

GRB_WEEK = 256
HIGH_ROCKING = (150, 301, 324)
RADIUS = 15


def fit_sky(weeks, path, **parameters):
    maps, ft2s = zip(*map(week, weeks), strict=True)
    gtbkg.calibrate_model(
        maps, ft2s, path, infile="none", emin=30, emax=1e6, enumbins=26, sunrad=15,
        isofile=data_path("sky/iso_P8R3_SOURCE_V2_v1.txt"), srcfile=data_path("sky/gll_psc_v27.fit.gz"), **parameters,
    )  # fmt: skip
    return path


def circles(calfile, number):
    """Rows of (observed, predicted, predicted limb) in 15° circles that the Sun stays out of."""
    cmap, ft2 = week(number)
    result = gtbkg.estimate_background(None, ft2, cmap=cmap, calfile=calfile)
    limb = result._prediction.maps[:, 2, 0]
    observed, header = fits.getdata(cmap, header=True)
    pixels = np.nan_to_num(
        unit(*WCS(header, fix=False).wcs_pix2world(*np.indices(observed.shape)[::-1], 0))
    ).reshape(-1, 3)
    rank = np.arange(150) + 0.5
    centres = unit(137.508 * rank, np.degrees(np.arcsin(2 * rank / 150 - 1)))
    rows = fits.getdata(ft2)[::500]
    centres = centres[
        (centres @ unit(rows["RA_SUN"], rows["DEC_SUN"]).T).max(axis=1)
        < np.cos(np.radians(2 * RADIUS))
    ]
    inside = centres @ pixels.T > np.cos(np.radians(RADIUS))
    found = inside @ np.column_stack([observed.ravel(), result.map.ravel(), limb])
    return found[found[:, 0] > 100]


def describe(rows):
    rho = 1 - rows[:, 0] / rows[:, 1]
    return np.median(rho), 1.4826 * np.median(np.abs(rho - np.median(rho)))


@pytest.mark.slow
def test_weeks_left_out_of_the_fit(full):
    weeks = sorted(int(path.stem[-3:]) for path in Path(data_path("weekly")).glob("cmap_*"))
    weeks.remove(GRB_WEEK)
    left_out = sorted({*weeks[1::4], *HIGH_ROCKING}) if full else [222, 324]
    fitted = sorted(set(weeks) - set(left_out)) if full else [107, 150, 185, 211, 287, 370, 482]
    fit_sky(fitted, "sky.fits")
    found = {number: circles("sky.fits", number) for number in left_out}

    rows = np.concatenate(list(found.values()))
    median, scatter = describe(rows)
    bias, width = fit_bias_and_width(rows[:, 0], rows[:, 1])
    print(f"\n{len(fitted)} weeks fitted, {len(left_out)} left out; {len(rows)} circles")
    print(
        f"median bias {median:+.2%}, robust scatter {scatter:.2%}, Poisson {np.median(rows[:, 1]) ** -0.5:.2%}"
    )
    print(f"likelihood bias {bias.value:+.2%}, width {width.value:.2%}")
    assert abs(median) < 0.015
    assert scatter <= 0.035

    rocked = [number for number in HIGH_ROCKING if number in found]
    rows = np.concatenate([found[number] for number in rocked])
    chosen = rows[:, 2] > 0.01 * rows[:, 1]
    with_limb = 1 - rows[chosen, 0].sum() / rows[chosen, 1].sum()
    print(f"high-rocking weeks, {chosen.sum()} circles with over 1% limb: bias {with_limb:+.2%}")
    print(f"their median {describe(rows[chosen])[0]:+.2%}")
    assert abs(describe(rows[chosen])[0]) < 0.03

    # These maps end at a zenith angle of 100°, and the limb beyond it is a prediction.
    inner, outer = (
        gtbkg.estimate_background(*field("3c279_flare"), calfile="sky.fits", zmax=zmax)
        for zmax in (100, 110)
    )
    predicted, observed = (
        outer.counts.sum() - inner.counts.sum(),
        outer.observed.sum() - inner.observed.sum(),
    )
    print(f"3c279 at zenith angles of 100-110: {predicted:.1f} predicted, {observed} observed")

    if full:
        # The paper's model has no limb, and its sky takes up what it can of one.
        model = load("sky.fits")
        start = save(
            replace(model, limb=model.limb.with_values(0 * model.limb.values)), "start.fits"
        )
        maps, ft2s = zip(*map(week, fitted), strict=True)
        gtbkg.calibrate_model(maps, ft2s, "no_limb.fits", infile=start, component="SKY", sunrad=15)
        rows = np.concatenate([circles("no_limb.fits", number) for number in rocked])[chosen]
        without = 1 - rows[:, 0].sum() / rows[:, 1].sum()
        print(
            f"the same circles, fitted with no limb: bias {without:+.2%}, median {describe(rows)[0]:+.2%}"
        )
        assert abs(without) > abs(with_limb)
