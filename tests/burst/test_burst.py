"""gtbkgburst on the simulated example: its outputs, its edge cases and its refusals."""

import gzip
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from flight import data_path
from hypothesis import given
from hypothesis import strategies as st
from running import (
    DEC,
    FT1,
    FT2,
    RA,
    TRIGGER,
    collected_warnings,
    example,
    main_of,
    shell,
    with_rows,
)
from scipy.optimize import minimize
from scipy.stats import chi2

import gtbkg
from gtbkg.estimators import flux as power_law_fit
from gtbkg.estimators.criteria import Criteria
from gtbkg.estimators.flux import fit_power_law
from gtbkg.lat.bins import Bins
from gtbkg.sources.shapes import PowerLaw
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.utils.ranges import Range

COLUMNS = [
    "TSTART",
    "TSTOP",
    "NOBS",
    "NBKG",
    "TS",
    "FLUX",
    "FLUX_ERR",
    "INDEX",
    "INDEX_ERR",
    "EFLUX",
    "EFLUX_ERR",
    "FLUX_UL",
]
WORDS = FT1, FT2, "grb.fits", TRIGGER, RA, DEC
TRUE = Bins.from_edges(np.geomspace(100, 1e5, 13))
SHAPES = PowerLaw(TRUE, Range(100, 1e5))


@pytest.fixture(autouse=True)
def without_caldb(monkeypatch):
    """The model's own response serves, so that these need no test data."""
    monkeypatch.delenv("CALDB")


def burst(ft1=FT1, outfile=None, **more):
    return gtbkg.analyze_burst(
        ft1, FT2, outfile, **{"trigtime": TRIGGER, "ra": RA, "dec": DEC, **more}
    )


def toy(seed, count, error=0.1):
    rng = np.random.default_rng(seed)
    odds = np.eye(len(TRUE))[np.minimum(rng.geometric(0.4, count) - 1, 11)] * 10 ** rng.uniform(
        2, 7, (count, 1)
    )
    return SourceLikelihood(
        odds, np.linspace(2e3, 8e3, len(TRUE)), BackgroundCounts(0.4 * count + 0.01, error)
    )


@given(st.integers(0, 1000), st.integers(1, 40), st.floats(0.01, 0.5))
def test_the_fit_is_the_maximum_that_scipy_finds(seed, count, error):
    one = toy(seed, count, error)

    def cost(x):
        shares = np.exp(x[0]) * SHAPES.with_index(x[1])
        return (
            x[2] * one.background.counts
            + one.exposure @ shares
            - np.log(x[2] + one.signal_to_background @ shares).sum()
            + (x[2] - 1) ** 2 / error**2 / 2
        )

    bounds = [(-40, 5), (0.5, 6), (1e-6, 9)]
    best = min(minimize(cost, [-8, index, 1], bounds=bounds).fun for index in (1, 2.5, 5))
    null = minimize(cost, [-40, 2, 1], bounds=[(-40, -40), (2, 2), bounds[2]]).fun
    assert fit_power_law(one, SHAPES, Criteria(tsmin=0)).ts == pytest.approx(
        max(2 * (null - best), 0), abs=0.01
    )


@pytest.mark.parametrize("cl", [0.68, 0.95, 0.999])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_without_background_an_upper_limit_is_poissons(count, cl):
    one = SourceLikelihood(
        np.full((count, len(TRUE)), 1e12), np.full(len(TRUE), 1e4), BackgroundCounts(1e-6, 0.1)
    )
    assert fit_power_law(one, SHAPES, Criteria(tsmin=1e6, cl=cl)).flux_ul * 1e4 == pytest.approx(
        chi2.ppf(cl, 2 * count + 2) / 2, rel=0.003
    )


def test_the_command_writes_the_contracts_file_and_a_circulars_lines(fitsverify):
    result = shell(
        *WORDS[:4],
        RA + 2,
        DEC - 2,
        "locerr=2",
        "tstop=60",
        "dtime=20",
        "plotfile=grb.png",
        tool="gtbkgburst",
    )
    assert result.returncode == 0, result.stderr
    for words in (
        "model's own",
        "in view",
        "sigma after the search's trials",
        "Flux:",
        "Photon index:",
        "GeV at T0+",
    ):
        assert words in result.stdout
    with fits.open("grb.fits") as hdus:
        header, rows, photons = hdus[0].header, hdus["INTERVALS"].data, hdus["PHOTONS"].data
        assert rows.names[:12] == hdus["BLOCKS"].data.names[:12] == COLUMNS
        assert photons.names == ["TIME", "ENERGY", "RA", "DEC", "PROB"]
        assert (header["TRIGTIME"], header["IRFS"]) == (TRIGGER, "MODEL") and header["TS"] > 100
        found = SkyCoord(header["RA_OBJ"], header["DEC_OBJ"], unit="deg")
        assert (
            found.separation(SkyCoord(RA, DEC, unit="deg")).deg
            < 2 * header["ERR_R90"]
            < 5 * header["ERR_R68"]
            < 2
        )
        likely = photons["TIME"][photons["PROB"] > 0.9] - TRIGGER
        assert (header["TL0"], header["TL1"]) == pytest.approx((likely.min(), likely.max()))
        # The burst outshines the background hundreds of times, so the first event is its own.
        delays = fits.getdata(FT1)["TIME"] - TRIGGER
        assert header["TL0"] == pytest.approx(delays[delays > 0].min()) and 15 < header["TL1"] < 25
        assert (
            abs(rows["FLUX"][0] - 3e-4) < 3 * rows["FLUX_ERR"][0]
            and abs(rows["INDEX"][0] - 2.1) < 3 * rows["INDEX_ERR"][0]
        )
        assert (
            list(np.isnan(rows["FLUX"]))
            == list(np.isfinite(rows["FLUX_UL"]))
            == [False, True, True]
        )
        assert (
            rows["NOBS"].sum() == len(photons)
            and abs(hdus["BLOCKS"].data["TSTOP"][0] - TRIGGER - 20) < 5
        )
        image = hdus["TSMAP"]
        peak = WCS(image.header).array_index_to_world(
            *np.unravel_index(np.nanargmax(image.data), image.shape)
        )
        assert peak.separation(found).deg < 0.3
    fitsverify("grb.fits")
    assert Path("grb.png").stat().st_size > 50_000
    assert "600000000" in Path("pfiles/gtbkgburst.par").read_text()


def test_the_counts_are_gtbkgests_and_the_energy_flux_is_the_power_laws():
    times = {"tbinfile": [[0, 20], [10, 500]]}
    rows = burst(adjust=False, **times).intervals
    plain = example(trigtime=TRIGGER, rad=12, **times)
    np.testing.assert_array_equal(rows["NOBS"], plain.observed.sum(axis=1))
    np.testing.assert_allclose(rows["NBKG"], plain.counts.sum(axis=1), rtol=1e-6)
    energy = np.geomspace(100, 1e5, 100_001)
    mean = np.average(energy, weights=energy ** (1 - rows["INDEX"][0])) * u.MeV
    assert rows["EFLUX"][0] == pytest.approx(rows["FLUX"][0] * mean.to_value("erg"), rel=1e-3)


def test_by_default_it_runs_from_the_trigger_to_the_end_and_the_blocks_find_the_burst():
    result = burst()
    assert (result.intervals["TSTART"][0], result.intervals["TSTOP"][0]) == (
        TRIGGER,
        fits.getdata(FT1, "GTI")["STOP"].max(),
    )
    assert (
        len(result.blocks) == 2
        and result.blocks["TS"][0] > result.ts
        and result.blocks["TS"][1] < 9
    )
    assert result.photons["PROB"].sum() == pytest.approx(result.blocks["NOBS"][0], abs=6)
    assert result.r68 == 0 and result.significance > 10 and "TS = " in repr(result)


def test_changing_exposure_and_background_make_no_blocks():
    gtbkg.simulate_events(
        FT2,
        "steady.fits",
        ra=RA,
        dec=DEC,
        rad=12,
        emin=100,
        emax=1e5,
        seed=3,
        trigtime=TRIGGER,
        burstflux=5e-5,
        burstlength=9000,
    )
    result = burst("steady.fits")
    assert len(result.blocks) == 1 and result.intervals["NOBS"][0] > 300


def test_intervals_without_exposure_or_a_fit_keep_flagged_rows(monkeypatch):
    rows = burst(tstop=8000, dtime=1000).intervals
    assert set(rows["FLAG"]) == {0, 1} and np.isnan(rows["FLUX_UL"][rows["FLAG"] == 1]).all()
    assert np.isfinite(np.fmax(rows["FLUX"], rows["FLUX_UL"])[rows["FLAG"] == 0]).all()

    def fails(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(power_law_fit, "_covariance", fails)
    with pytest.warns(gtbkg.GtbkgWarning, match="1 of 3 intervals could not be fitted"):
        assert list(burst(tstop=60, dtime=20).intervals["FLAG"]) == [2, 0, 0]


@pytest.mark.parametrize(
    "start, phrase",
    [
        (-1500, "behind the Earth"),
        (3200, "outside the GTIs). It came into view at T0+1299 s, and into full view at T0+177"),
        (6500, "outside the field of view"),
    ],
)
@pytest.mark.parametrize("locerr", [0, 1])
def test_a_position_out_of_sight_is_said_to_be(start, phrase, locerr, capsys):
    words = [
        *WORDS[:3],
        TRIGGER + start,
        RA,
        DEC,
        "tstop=20",
        f"locerr={locerr}",
        *["plotfile=a.png"] * (start in (3200, 6500)),
    ]
    assert main_of("gtbkgburst")([*map(str, words)]) == 0
    printed = capsys.readouterr()
    assert phrase in printed.out
    assert fits.getval("grb.fits", "TS") < 20 and "TL0" not in fits.getheader("grb.fits")


@pytest.mark.parametrize("locerr", [0, 3])
def test_a_file_with_no_events_gives_a_limit_of_three_counts(locerr):
    result = burst(with_rows(FT1, "empty.fits", slice(0)), tstop=20, locerr=locerr)
    bright = burst(tstop=20, adjust=False)
    per_count = bright.intervals["FLUX"][0] / bright.photons["PROB"].sum()
    assert result.intervals["FLUX_UL"][0] == pytest.approx(3 * per_count, rel=0.15)
    assert (result.ts, result.tl0, len(result.photons)) == (0, None, 0) and not result.significance


def test_variants_of_the_input_give_the_same_numbers():
    Path("packed.fits.gz").write_bytes(gzip.compress(Path(FT1).read_bytes()))
    backwards = with_rows(FT1, "backwards.fits", np.arange(len(fits.getdata(FT1)))[::-1])
    usual = burst(tstop=20).ts
    for variant in ("packed.fits.gz", backwards, gtbkg.Events.read(FT1)):
        assert burst(variant, tstop=20).ts == pytest.approx(usual)
    typed = {
        "ra": None,
        "dec": None,
        "center": SkyCoord(RA, DEC, unit="deg"),
        "trigtime": "2020-01-06T10:39:55",
    }
    assert burst(tstop=20 * u.s, emin=0.1 * u.GeV, **typed).ts == pytest.approx(usual)


def test_the_caldb_is_used_where_there_is_one(monkeypatch):
    with pytest.warns(gtbkg.GtbkgWarning, match="model's own response"):
        own = burst(tstop=20).intervals
    monkeypatch.setenv("CALDB", data_path("caldb"))
    with collected_warnings() as messages:
        full = burst(outfile="grb.fits", tstop=20).intervals
    assert fits.getval("grb.fits", "IRFS") == "P8R3_SOURCE_V3" and not any(
        "own response" in m for m in messages
    )
    assert full["FLUX"][0] == pytest.approx(own["FLUX"][0], rel=0.06)


@pytest.mark.parametrize(
    "words, hint",
    [
        ([FT2, FT1, *WORDS[2:]], "swapped"),
        (["none", *WORDS[1:]], "evfile is needed"),
        (WORDS[:3], "ra is needed"),
        ([*WORDS[:3], f"ra={RA}", f"dec={DEC}", "tbinalg=LOG"], "trigtime"),
        ([*WORDS[:3], 58854.44, RA, DEC], "MJD"),
        ([*WORDS[:3], TRIGGER + 1e5, RA, DEC], "Check the times"),
        ([*WORDS[:4], RA, DEC + 20], "outside the ROI of evfile"),
        ([*WORDS[:4], RA, DEC + 60], "misses it"),
        ([*WORDS, "cl=95"], "95% is 0.95"),
        ([*WORDS, "dtime=0.5"], "limit is 10,000"),
        ([*WORDS, "evclass=TRANSIENT015S"], "evclass"),
        ([*WORDS, "emin=0.1", "emax=100"], "GeV"),
        ([*WORDS[:2], FT2, *WORDS[3:]], "also an input"),
    ],
)
def test_bad_input_is_refused_as_by_gtbkgest(words, hint, refused):
    assert hint in refused(*words, tool="gtbkgburst")
