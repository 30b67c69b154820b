"""gtbkgsim's events and orbit."""

import numpy as np
import pytest
from astropy.io import fits
from flight import week
from reference.sky import Orbit, unit
from running import DEC, FT1, FT2, RA, ROOT, TRANSIENT, TRIGGER, shell, unadjusted
from scipy import stats

import gtbkg


def test_simulated_events_follow_the_model(fitsverify):
    count = gtbkg.simulate_events(
        None, "ft1.fits", irfs=TRANSIENT, tstart=6e8, tstop=6e8 + 30_000, zmax=105, seed=1
    )
    for request in (
        {"dtime": 1000, "enumbins": 30, "emax": 1e4},
        {"ra": 128.8, "dec": -45.2, "rad": 2, "enumbins": 12},
        {"thetamax": 30},
    ):
        result = unadjusted("ft1.fits", "ft1_ft2.fits", **request)
        filled = result.counts > 10
        chi2 = np.sum((result.observed - result.counts)[filled] ** 2 / result.counts[filled])
        assert 0.001 < stats.chi2.sf(chi2, filled.sum()) < 0.999
        assert abs(result.significance(systematic=False)) < 3.5
    rows = fits.getdata("ft1.fits")
    angles = Orbit("ft1_ft2.fits").at(rows["TIME"]).angles(unit(rows["RA"], rows["DEC"]))
    assert len(rows) == count and np.percentile(np.abs(angles[0] - rows["THETA"]), 99) < 0.01
    assert "SIMULATED" in fits.getval("ft1.fits", "ORIGIN")
    fitsverify("ft1.fits", "ft1_ft2.fits")


@pytest.mark.slow
def test_a_small_roi_gets_its_sources_photons_once_each():
    markarian_421 = {"ra": 166.11, "dec": 38.21, "rad": 1, "emin": 300, "emax": 1e4}
    gtbkg.simulate_events(None, "ft1.fits", tstart=6e8, tstop=6e8 + 2e6, seed=1, **markarian_421)
    result = unadjusted("ft1.fits", "ft1_ft2.fits", enumbins=1)
    assert result.counts.sum() > 100 and abs(result.significance(systematic=False)) < 3
    assert len(set(fits.getdata("ft1.fits")["TIME"])) == result.observed.sum()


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


@pytest.mark.slow
def test_the_recipe_draws_the_like_of_the_committed_example():
    recipe = (ROOT / "data" / "NOTICE.md").read_text().replace("\\\n", "")
    assert (
        shell(*recipe.split("    gtbkgsim")[1].splitlines()[0].split(), tool="gtbkgsim").returncode
        == 0
    )
    orbits = fits.getdata("ft2.fits"), fits.getdata(FT2)
    # The example's Sun, and so its x axis, is good to 0.01°.
    solar = ["RA_SUN", "DEC_SUN", "RA_SCX", "DEC_SCX"]
    assert fits.TableDataDiff(*orbits, ignore_fields=solar, rtol=1e-5).identical
    for column in solar:
        np.testing.assert_allclose(orbits[0][column], orbits[1][column], rtol=0, atol=0.01)
    both = fits.getdata("ft1.fits"), fits.getdata(FT1)
    for in_burst in (True, False):
        drawn, kept = (rows[(abs(rows["TIME"] - TRIGGER - 10) < 10) == in_burst] for rows in both)
        assert stats.binomtest(len(drawn), len(drawn) + len(kept)).pvalue > 0.01
        for column in ("TIME", "ENERGY", "RA", "DEC"):
            assert stats.ks_2samp(drawn[column], kept[column]).pvalue > 0.002


def test_no_two_events_are_copies_of_one_trial():
    """This seed draws a photon of the limb's tail at over four times the highest rate that was expected."""
    times = {"tstart": 388700000.0, "tstop": 388742130.0}
    field = {"ra": 173.1, "dec": 27.7, "rad": 20, "emin": 100, "emax": 1e5}
    gtbkg.simulate_events(week(256)[1], "a.fits", seed=5, **field, **times)
    assert np.diff(fits.getdata("a.fits")["TIME"]).min() > 0
