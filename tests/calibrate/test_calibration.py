"""gtbkgcalib on flight data, what it leaves out, and what it refuses."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import allsky, data_path, field, week
from running import FT1, FT2, TRIGGER, edited, example, unadjusted

import gtbkg


@pytest.mark.parametrize(
    "name, parameters, trial",
    [
        ("allsky2008", {"emax": 1e5, "enumbins": 6}, {"rad": 30, "duration": 1200}),
        ("field2021", {"infile": "none", "emin": 100, "emax": 1e5, "enumbins": 9}, {"rad": 20}),
        ("field2021", {"emin": 100}, {"rad": 20}),
    ],
)
@pytest.mark.slow
def test_flight_data_predict_their_own_remainder(name, parameters, trial):
    ft1, ft2 = allsky() if name == "allsky2008" else field(name)
    gti = fits.getdata(ft1, "GTI")
    split = gti["START"][2 * len(gti) // 3]
    gtbkg.calibrate_model(ft1, ft2, "model.fits", exclude=f"{split}:1e9", **parameters)
    with edited(ft1, "rest.fits") as hdus:
        hdus["GTI"] = fits.BinTableHDU(gti[gti["START"] >= split], name="GTI")
    trials = gtbkg.validate_model(
        "rest.fits", ft2, calfile="model.fits", nobs=150, emin=parameters.get("emin"), **trial
    )
    trials = trials[trials["INDEPENDENT"]]
    chi2 = np.mean((trials["N_ACT"] - trials["N_EST"]) ** 2 / trials["N_EST"])
    total = trials["N_ACT"].sum()
    print(
        f"\n{name} {parameters}: {trials['N_EST'].sum():.0f} predicted, {total} observed, chi2/n {chi2:.2f} in {len(trials)} trials"
    )
    assert abs(trials["N_EST"].sum() - total) < 3 * np.sqrt(1.5 * total)
    assert chi2 < 1 + 3 * np.sqrt(2 / len(trials))


@pytest.mark.parametrize("method", ["JOINT", "PAPER"])
@pytest.mark.slow
def test_a_supplied_exposure_sets_the_skys_units(method):
    """With twice the exposure, the same counts need half the intensity."""
    ft2 = data_path("crab_p8r2/ft2.fits.gz")
    cube = data_path("crab_p8r2/ltcube.fits.gz")
    gtbkg.simulate_events(
        ft2, "ft1.fits", tstart=239557417.5, tstop=239643817.5, emin=300, emax=3000, seed=1
    )
    with edited("ft1.fits", "ft1.fits") as hdus:
        hdus["GTI"] = fits.BinTableHDU(fits.getdata(cube, "GTI"), name="GTI")
    with edited(cube, "doubled.fits") as hdus:
        for hdu in hdus[1:3]:
            hdu.data["COSBINS"] *= 2
    plane = {"ra": 266.4, "dec": -28.9, "rad": 15, "component": "SKY"}
    gtbkg.calibrate_model(
        "ft1.fits",
        ft2,
        "model.fits",
        infile="none",
        enumbins=2,
        method=method,
        expcube="doubled.fits",
    )
    own, supplied = (
        unadjusted("ft1.fits", ft2, calfile="model.fits", expcube=c, **plane)
        for c in (None, "doubled.fits")
    )
    assert supplied.counts.sum() == pytest.approx(2 * own.counts.sum(), rel=0.02)
    total = sum(counts.sum() for counts in supplied.components.values())
    assert total == pytest.approx(supplied.observed.sum(), rel=0.03)


@pytest.mark.slow
def test_excluded_time_and_masked_sky_leave_a_burst_out():
    gtbkg.simulate_events(
        FT2,
        "ft1.fits",
        ra=80,
        dec=-35,
        rad=40,
        emin=1000,
        emax=1e5,
        trigtime=TRIGGER,
        burstflux=0.1,
        seed=3,
    )
    Path("burst.reg").write_text("fk5\ncircle(80,-35,12)\n")
    Path("burst.txt").write_text(f"{TRIGGER} {TRIGGER + 20}\n")
    for leave_out, is_clean in (
        ({"exclude": "burst.txt"}, True),
        ({"maskfile": "burst.reg"}, True),
        ({}, False),
    ):
        gtbkg.calibrate_model("ft1.fits", FT2, "model.fits", enumbins=9, **leave_out)
        change = (
            example(calfile="model.fits", emin=1000).counts.sum() / example(emin=1000).counts.sum()
        )
        assert (abs(change - 1) < 0.25) == is_clean


@pytest.mark.parametrize(
    "words, expected",
    [
        ([FT2, FT2], "not an FT1 event file or a counts map"),
        ([FT1, FT2, "method=PAPER"], "needs all-sky events"),
        ([FT1, FT2, "infile=P8R3_CLEAN"], "isofile"),
        ([FT1, FT2, "exclude=0:100"], "in MET"),
        ([FT1, FT2, "exclude=0:100,600000000:600000100"], "in MET"),
        ([FT1, FT2, "exclude=5e8:7e8"], "no data are left"),
        (["none", "none", "infile=none"], "nothing to build"),
    ],
)
def test_refusals(refused, words, expected):
    assert expected in refused(*words[:2], "model.fits", *words[2:], tool="gtbkgcalib")


@pytest.mark.slow
def test_refusals_of_flight_files(refused):
    assert "DATA_QUAL" in refused(*field("solar_flare"), "model.fits", tool="gtbkgcalib")
    assert "isofile is needed" in refused(*week(82), "model.fits", "infile=none", tool="gtbkgcalib")
    assert "does not cover" in refused(week(82)[0], week(107)[1], "model.fits", tool="gtbkgcalib")


def test_a_mask_over_everything_is_refused(refused):
    Path("all.reg").write_text("fk5\ncircle(80,-35,40)\n")
    example("cube.fits", algorithm="CCUBE", binsz=3, enumbins=1)
    for evfile in (FT1, "cube.fits"):
        assert "maskfile" in refused(
            evfile, FT2, "model.fits", "maskfile=all.reg", tool="gtbkgcalib"
        )


@pytest.mark.slow
def test_an_exclusion_that_misses_the_data_is_warned_of():
    with pytest.warns(gtbkg.GtbkgWarning, match="exclude .* misses the good time"):
        gtbkg.calibrate_model(FT1, FT2, "model.fits", enumbins=2, exclude="60000000:60000020")
