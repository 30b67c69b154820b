"""gtbkgcalib on real tables and flight data, and the mechanics of a long run."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field, week
from running import FT1, FT2, TRIGGER, collected_warnings, edited, example, load, model_path, needs

import gtbkg
from gtbkg.calibrate.joint import problem, reduction
from gtbkg.calibrate.paper import instrument
from gtbkg.calibrate.start.galaxy import diffuse_spectrum
from gtbkg.calibrate.start.particles import photon_floor
from gtbkg.model.table import Table


def bkge(name):
    return fits.getdata(data_path("bkge/p7rep_transient_v15.fits"), name).astype(float)


def allsky():
    return data_path("allsky2008/ft1.fits"), data_path("allsky2008/ft2.fits")


def test_occultation_is_the_bkges():
    away = bkge("THETA_AWAY")[:, None].repeat(5, axis=1) * (np.arange(90) < 80)
    pattern = instrument.instrument_pattern(away, Table.constant(np.ones(20), 2))
    difference = np.abs(instrument.occultation(pattern, 100).values.T - bkge("OCCULTATION")).max()
    print(f"\nlargest difference in occultation: {difference:.4f}")
    assert difference < 0.005


def test_the_rate_polynomial_is_the_bkges():
    centres = np.convolve(bkge("L_EDGES"), [0.5, 0.5], "valid")
    ours = [
        instrument.rate_polynomial(centres, *row)(centres)
        for row in zip(bkge("RATE"), bkge("RATE_ERR"), strict=True)
    ]
    difference = np.abs(
        ours / np.polynomial.polynomial.polyval(centres, bkge("RATE_POLY").T) - 1
    ).max()
    print(f"\nlargest difference in R(L): {difference:.2%}")
    assert difference < 0.01


def test_the_built_in_spectra_follow_their_sources():
    cube, energy = (fits.getdata(data_path("sky/gll_iem_v07_gc.fits.gz"), n) for n in (0, 1))
    shape = (cube / cube[7]).mean(axis=(1, 2)) / diffuse_spectrum(
        energy["ENERGY_TRUE"].astype(float)
    )
    np.testing.assert_allclose(shape, shape.mean(), rtol=0.04)
    energy, cleanest, _ = np.loadtxt(data_path("sky/iso_P8R3_ULTRACLEANVETO_V2_v1.txt")).T
    share = (photon_floor(energy) / cleanest)[(energy > 100) & (energy < 1e5)]
    assert share.min() > 0.7 and share.max() < 1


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


def test_the_papers_method_survives_thin_data():
    gtbkg.calibrate_model(*allsky(), "model.fits", method="PAPER", irfs="P7SOURCE_V6")
    result = gtbkg.estimate_background(*allsky(), calfile="model.fits", zmax=100, emax=1e6)
    assert result.counts.sum() == pytest.approx(result.observed.sum(), rel=0.01)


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
        gtbkg.estimate_background("ft1.fits", ft2, calfile="model.fits", expcube=c, **plane)
        for c in (None, "doubled.fits")
    )
    assert supplied.counts.sum() == pytest.approx(2 * own.counts.sum(), rel=0.02)
    assert supplied.counts.sum() == pytest.approx(supplied.observed.sum(), rel=0.1)


@pytest.fixture
def parts():
    """Three FT1s of one simulated observation."""
    for n in range(3):
        times = {"trigtime": TRIGGER, "tstart": 3000 * n - 1000, "tstop": 3000 * n + 2000}
        gtbkg.simulate_events(
            FT2,
            f"part{n}.fits",
            irfs="P8R3_TRANSIENT020E_V3",
            ra=80,
            dec=-35,
            rad=40,
            emin=100,
            emax=1e4,
            seed=n,
            **times,
        )
    small = {"irfs": "P8R3_TRANSIENT020E_V3", "infile": "none", "enumbins": 4}
    return lambda files, out, **more: gtbkg.calibrate_model(
        [f"part{n}.fits" for n in files], FT2, out, **small, **more
    )


def contents(path):
    with fits.open(path, memmap=False) as hdus:
        return [hdu.data.tobytes() for hdu in hdus[1:]]


def test_every_way_of_running_gives_the_same_model(parts, monkeypatch):
    data_path("caldb")
    parts([0, 1, 2], "one.fits", nproc=1)
    parts([2, 0, 1], "two.fits", nproc=2)
    parts([0, 1], "early.fits", workdir="work")
    next(Path("work").glob("part1*.npz")).write_bytes(b"torn")
    reduced = []
    original = reduction.tally_exposure
    monkeypatch.setattr(
        reduction,
        "tally_exposure",
        lambda sample, *rest: reduced.append(sample.source.file.path) or original(sample, *rest),
    )
    assert "1 reused" in parts([0, 1, 2], "resumed.fits", workdir="work", nproc=1)[0]
    assert reduced == ["part1.fits", "part2.fits"]
    assert "0 reused" in parts([0], "other.fits", workdir="work", zmax=90)[0]
    assert (
        contents("one.fits")
        == contents("two.fits")
        == contents("resumed.fits")
        != contents("early.fits")
    )
    assert not list(Path().glob(".gtbkg*"))


def test_dask_gives_the_same_model(parts):
    data_path("caldb")
    parts([0, 1, 2], "one.fits", nproc=1)
    with needs("distributed").LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        os.mkdir("elsewhere")
        os.chdir("elsewhere")
        for n in range(3):
            shutil.copy(f"../part{n}.fits", ".")
        parts([0, 1, 2], "dask.fits", scheduler=cluster.scheduler_address)
    assert contents("../one.fits") == contents("dask.fits")


def test_a_damaged_file_is_named_and_the_rest_are_kept(parts):
    data_path("caldb")
    whole = Path("part1.fits").read_bytes()
    Path("part1.fits").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(gtbkg.GtbkgError, match="evfile 'part1.fits' is damaged"):
        parts([0, 1, 2], "model.fits", workdir="work")
    Path("part1.fits").write_bytes(whole)
    assert (
        not Path("model.fits").exists()
        and "2 reused" in parts([0, 1, 2], "model.fits", workdir="work")[0]
    )


def test_a_model_says_where_it_is_a_guess(parts):
    data_path("caldb")
    parts([0, 1, 2], "model.fits")
    for ra, dec, is_guess in ((80, -35, False), (200, 30, True)):
        with collected_warnings() as messages:
            gtbkg.estimate_background(
                None, FT2, calfile="model.fits", ra=ra, dec=dec, rad=10, zmax=100
            )
        assert any("a guess" in message for message in messages) == is_guess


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


def test_a_provisional_model_is_made_good_by_a_bursts_own_file():
    gtbkg.simulate_events(
        FT2,
        "ft1.fits",
        irfs="P8R3_TRANSIENT020E_V3",
        ra=80,
        dec=-35,
        rad=60,
        emin=100,
        emax=1e5,
        seed=4,
    )
    with pytest.warns(gtbkg.GtbkgWarning, match="provisional"):
        shipped = gtbkg.estimate_background("ft1.fits", FT2, "a.bak", rad=12)
    gtbkg.calibrate_model("ft1.fits", FT2, "own.fits", exclude=f"{TRIGGER}:{TRIGGER + 100}")
    own = gtbkg.estimate_background("ft1.fits", FT2, "b.bak", rad=12, calfile="own.fits")
    assert (fits.getval("a.bak", "PROVISIO"), fits.getval("b.bak", "PROVISIO")) == (True, False)
    assert own.counts.sum() == pytest.approx(shipped.counts.sum(), rel=0.05)
    # The far side of the sky was not in the data, and stays as it was.
    far = {"ra": 260, "dec": 35, "rad": 20, "zmax": 100, "component": "SKY"}
    before, after = (
        gtbkg.estimate_background(None, FT2, calfile=m, **far).counts.sum()
        for m in (model_path("P8R3_TRANSIENT020E"), "own.fits")
    )
    assert after == pytest.approx(before, rel=0.04)


def test_a_type_without_a_shipped_model_can_be_derived():
    isofile = data_path("sky/iso_P8R3_SOURCE_V2_PSF3_v1.txt")
    gtbkg.calibrate_model(
        None, None, "psf3.fits", infile="P8R3_SOURCE", irfs="P8R3_SOURCE_V3::PSF3", isofile=isofile
    )
    result = gtbkg.estimate_background(
        *field("field2021"), calfile="psf3.fits", evtype=32, emin=100
    )
    assert load("psf3.fits").validity.provisional
    assert result.counts.sum() == pytest.approx(result.observed.sum(), rel=0.08)


@pytest.mark.parametrize("kinds", ["events", "events from nothing", "map", "both"])
@pytest.mark.slow
def test_the_gradient_is_the_objectives(kinds, monkeypatch):
    data_path("caldb")

    class Checked(Exception):
        pass

    def check(objective, refresh, position, *_):
        if kinds == "both" and not calls:
            calls.append(1)
            return original(objective, refresh, position, 1e9)
        rng = np.random.default_rng(0)
        position = 0.2 * rng.normal(size=len(position))
        inverse = refresh(position)
        gradient = objective(position)[1]
        for _ in range(4):
            step = 0.003 * inverse(gradient * rng.random(len(position)))
            difference = objective(position + step)[0] - objective(position - step)[0]
            assert difference == pytest.approx(2 * gradient @ step, rel=0.01)
        raise Checked

    calls, original = [], problem.maximise
    example("cube.fits", algorithm="CCUBE", binsz=1, enumbins=3)
    monkeypatch.setattr(problem, "maximise", check)
    with pytest.raises(Checked):
        gtbkg.calibrate_model(
            {"map": "cube.fits", "both": [FT1, "cube.fits"]}.get(kinds, FT1),
            FT2,
            "model.fits",
            enumbins=8,
            infile="none" if "nothing" in kinds else "DEFAULT",
        )


@pytest.mark.parametrize(
    "words, expected",
    [
        ([FT2, FT2], "not an FT1 event file or a counts map"),
        ([FT1, FT2, "method=PAPER"], "needs all-sky events"),
        ([FT1, FT2, "infile=P8R3_CLEAN"], "isofile"),
        ([FT1, FT2, "exclude=0:100"], "in MET"),
        ([FT1, FT2, "exclude=5e8:7e8"], "no data are left"),
        (["none", "none", "infile=none"], "nothing to build"),
    ],
)
def test_refusals(refused, words, expected):
    assert expected in refused(*words[:2], "model.fits", *words[2:], tool="gtbkgcalib")


def test_refusals_of_flight_files(refused):
    assert "DATA_QUAL" in refused(*field("solar_flare"), "model.fits", tool="gtbkgcalib")
    assert "isofile is needed" in refused(*week(82), "model.fits", "infile=none", tool="gtbkgcalib")
    assert "does not cover" in refused(week(82)[0], week(107)[1], "model.fits", tool="gtbkgcalib")
