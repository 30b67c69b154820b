"""The error budget, and what a fit may claim of it."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from running import (
    FT2,
    TRANSIENT,
    TRIGGER,
    collected_warnings,
    example,
    load,
    model_path,
    save,
    unadjusted,
)

import gtbkg
from gtbkg.model.budget import Error


def test_the_covariance_is_the_sum_of_the_entries():
    model = load(model_path())
    flat = np.ones(len(model.systematic))
    sky = replace(model.sky, source_variability=0 * model.sky.source_variability, bodies=())
    budget = Error("a", "ISO", 0.1 * flat), Error("b", "SKY", 0.2 * flat)
    validity = replace(model.validity, limb_error=0.5)
    own = replace(model, sky=sky, budget=budget, systematic=0.03 * flat, validity=validity)
    result = example("out.bak", calfile=save(own, "own.fits"), enumbins=4)
    iso, sky, limb = (counts[0] for counts in result.components.values())
    shifts = np.array([0.1 * iso, 0.2 * sky, 0.5 * limb, 0.03 * (iso + sky + limb)])
    np.testing.assert_allclose(result.covariance(), shifts.T @ shifts, rtol=1e-4)
    written = fits.getdata("out.bak", "SPECTRUM")["STAT_ERR"] * result.exposure[0]
    np.testing.assert_allclose(written**2, np.diag(shifts.T @ shifts), rtol=1e-4)


def fraction(**place):
    result = gtbkg.estimate_background(None, FT2, rad=5, zmax=100, emin=100, evclass=128, **place)
    return np.sqrt(result.covariance().sum()) / result.counts.sum()


def test_a_field_with_a_blazar_has_a_larger_error_than_a_quiet_one():
    quiet, beside_3c454 = fraction(ra=50, dec=-45), fraction(ra=343.5, dec=16.1)
    assert quiet < 0.06 and beside_3c454 > 0.3


@pytest.mark.parametrize("name", ["P8R3_SOURCE", "P8R3_TRANSIENT020E"])
def test_every_entry_says_where_it_comes_from(name):
    bases = [entry.basis for entry in load(model_path(name)).budget]
    assert bases and all(basis.startswith(("measured", "assumed", "narrowed")) for basis in bases)


@pytest.fixture(scope="module")
def adjusted_to_few(tmp_path_factory):
    folder = tmp_path_factory.mktemp("few")
    roi = {"ra": 80, "dec": -35, "rad": 5, "emin": 100, "emax": 3e5}
    count = gtbkg.simulate_events(FT2, folder / "ft1.fits", irfs=TRANSIENT, seed=2, **roi)
    assert 10 < count < 100
    gtbkg.calibrate_model(folder / "ft1.fits", FT2, folder / "own.fits")
    return folder / "own.fits"


def test_a_few_events_earn_no_standing(adjusted_to_few):
    assert load(adjusted_to_few).validity.provisional
    for band, least in (({"emin": 100, "emax": 1e4}, 0.7), ({"emin": 1e4, "emax": 1e5}, 0.9)):
        before, after = (
            unadjusted(None, FT2, ra=80, dec=-35, rad=5, zmax=100, enumbins=1, calfile=m, **band)
            for m in (model_path("P8R3_TRANSIENT020E"), adjusted_to_few)
        )
        assert after.error / after.counts > least * before.error / before.counts


@pytest.mark.parametrize("days, warns", [(1, False), (100, True)])
def test_a_model_of_one_day_warns_far_from_it(adjusted_to_few, days, warns):
    later = {"trigtime": TRIGGER + 86400 * days, "tstart": 0, "tstop": 600}
    gtbkg.simulate_events(None, "ft1.fits", scoutfile="ft2.fits", ra=0, dec=0, rad=1, **later)
    with collected_warnings() as messages:
        unadjusted(None, "ft2.fits", ra=0, dec=0, rad=60, zmax=100, calfile=adjusted_to_few)
    assert any("adjusted to events 100 days from these" in message for message in messages) == warns
