"""source=: its names, its place in the .par interface, and a source's total flux."""

import io
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import get_sun
from astropy.io import fits
from astropy.time import Time
from flight import data_path, field
from hypothesis import given
from hypothesis import strategies as st
from reference.burst_photons import draw_burst
from reference.sky import Orbit, unit, write_ft1
from running import FT1, FT2, TRIGGER, collected_warnings, declarations, load, main_of, model_path

import gtbkg
from gtbkg.estimators.flux import FitResult
from gtbkg.estimators.intervals import IntervalFit
from gtbkg.estimators.variability import variability
from gtbkg.model.source_names import find_source
from gtbkg.model.sources import shipped_sky
from gtbkg.response import source_exposure
from gtbkg.selection import observation
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.tools.par.session import from_command_line
from gtbkg.utils.ranges import Range

BLAZAR, PLACE, DAY = "3C 279 (4FGL J1256.1-0547)", {"ra": 194.047, "dec": -5.789}, 86400
pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")


@pytest.mark.parametrize(
    "typed, name",
    [
        *((text, BLAZAR) for text in ("3c279", " 3C_279", "3C-279", "4FGL J1256.1-0547", BLAZAR)),
        *((text, BLAZAR) for text in ("j1256.1-0547", "4FGLJ1256.1\u22120547", "3C\u00a0279")),
        ("Mrk 421", "Mkn 421 (4FGL J1104.4+3812)"),
        ("Cygnus X3", "Cyg X-3 (4FGL J2032.4+4056)"),
        ("4C 21.35", "4C +21.35 (4FGL J1224.9+2122)"),
        ("J0534.0+3746", "4FGL J0534.0+3746c"),
        ("vela", "PSR J0835-4510 (4FGL J0835.3-4510)"),
        ("SUN", "Sun"),
    ],
)
def test_spellings(typed, name):
    assert find_source(typed, None).name == name


@given(st.integers(0, 7190))
def test_no_name_gives_another_source(number):
    name = shipped_sky().source_names[number]
    association, _, designation = name.rstrip(")").rpartition(" (")
    assert find_source(designation, None).name == name
    try:
        assert find_source(association or name, None).name == name
    except gtbkg.GtbkgError as error:
        assert "may be" in str(error) and name in str(error)


@pytest.mark.parametrize(
    "words, message",
    [
        (["source=3C 297"], "The nearest are: 3C 279"),
        (["source=4C -21.35"], "nearest are: 4C +21.35"),
        (["source=Crab Nebula"], "J0534.5+2201s). Give its catalogue name"),
        (["source=3C 279"], "from the centre of the ROI of evfile"),
        (["source=PKS 0521-36", "ra=80", "dec=-35"], "Give ra=INDEF and dec=INDEF"),
        (["source=PKS 0521-36", "locerr=1"], "Drop locerr"),
        (["source=PKS 0521-36", "tbinalg=LOG"], "trigtime"),
        (["source=PKS 0521-36", "decay=PL"], "trigtime"),
        (["source=PKS 0521-36", "tstop=100"], "give trigtime"),
    ],
)
def test_refusals(refused, words, message):
    assert message in refused(FT1, FT2, "out.fits", *words, tool="gtbkgburst")


def test_an_earlier_runs_position_and_trigger_are_not_asked_for_used_or_lost(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    from_command_line(
        "gtbkgburst",
        [FT1, FT2, "out.fits", str(TRIGGER + 300), "80", "-35"],
        declarations("gtbkgburst"),
    )[1]()
    assert main_of("gtbkgburst")([FT1, FT2, "out.fits", "source=PKS 0521-36", "adjust=no"]) == 0
    header = fits.getheader("out.fits")
    assert abs(header["RA_OBJ"] - 80.74) < 0.05 and header["OBJECT"].startswith("PKS 0521-36")
    assert not header["TRIGGER"] and header["TRIGTIME"] == fits.getval(FT1, "TSTART", 1)
    stored = from_command_line("gtbkgburst", ["mode=h"], declarations("gtbkgburst"))[0]
    assert (stored["ra"], stored["trigtime"], stored["source"]) == (80, TRIGGER + 300, None)


def test_without_a_trigger_times_are_mets_mjds_or_dates():
    first, last = Time(["2020-01-06T10:40:00", "2020-01-06T10:45:00"]).mjd
    Path("bins.txt").write_text(f"{first:.10f} {last:.10f}\n")
    for times in (
        {"tstart": TRIGGER + 5, "tstop": "2020-01-06T10:45:00"},
        {"tstart": first, "tstop": str(last)},
        {"tbinfile": "bins.txt"},
    ):
        row = gtbkg.analyze_burst(FT1, FT2, source="PKS 0521-36", adjust=False, **times).intervals[
            0
        ]
        assert np.allclose([row["TSTART"], row["TSTOP"]], [TRIGGER + 5, TRIGGER + 305], 0, 1e-3)
        assert np.allclose([row["MJD_START"], row["MJD_STOP"]], [first, last], 0, 1e-8)


@pytest.fixture(scope="module")
def flare(tmp_path_factory):
    """A day of 3C 279 at 30 times its usual flux, and that flux."""
    folder, model = tmp_path_factory.mktemp("flare"), load(model_path())
    number, flux = model.sky.source_names.index(BLAZAR), model.sky.source_flux.copy()
    flux[number] *= 30
    files = str(folder / "ft1.fits"), str(folder / "ft2.fits")
    truth = replace(model, sky=replace(model.sky, source_flux=flux))
    span = {"tstart": TRIGGER, "tstop": TRIGGER + DAY, "rad": 20, "emin": 100, "emax": 1e5}
    gtbkg.simulate_events(
        None, files[0], scoutfile=files[1], calfile=truth, seed=1, **PLACE, **span
    )
    return files


def test_a_flare_leaves_the_background_and_does_not_bias_the_adjustment(flare):
    later = {"tstart": TRIGGER + DAY / 2, "tstop": TRIGGER + DAY}
    adjusted, plain = (
        gtbkg.UnbinnedDataset(*flare, source="3C 279", adjust=adjust, **later)
        for adjust in (True, False)
    )
    # The flare gives several times the background.
    assert len(plain.events) > 3 * plain.npred_background()
    assert adjusted.npred_background() == pytest.approx(plain.npred_background(), 0.1)
    assert adjusted.trigtime == later["tstart"] and "without 3C 279" in repr(adjusted)
    held = gtbkg.UnbinnedDataset(*flare, trigtime=TRIGGER, adjust=False, **PLACE, **later)
    # The 4FGL has about 4e-7 cm⁻² s⁻¹ above 100 MeV, with an index of 2.3.
    usual = gtbkg.PointSource(plain.position, lambda energy: 4e-7 * 0.013 * (energy / 100) ** -2.3)
    removed = held.npred_background() - plain.npred_background()
    assert removed == pytest.approx(plain.npred_signal(usual), 0.25)


@pytest.mark.parametrize("place", [PLACE, {"ra": 205, "dec": 3, "thetamax": 65, "zmax": 90}])
def test_a_long_observations_fast_forms_match_the_plain_ones(flare, place, monkeypatch):
    def table():
        times = {"trigtime": TRIGGER, "tstop": 70_000, "dtime": 35_000}
        return gtbkg.analyze_burst(*flare, adjust=False, tsmin=1e9, **times, **place).intervals

    fast = table()
    monkeypatch.setattr(observation, "_LONG", np.inf)
    plain = table()
    for name in "NBKG", "EXPOSURE":
        assert 0 < np.abs(fast[name] / plain[name] - 1).max() < 0.005


def test_half_the_bins_of_true_energy_serve_an_observation_of_weeks(flare, monkeypatch):
    data_path("caldb")

    def table():
        times = {"trigtime": TRIGGER, "tstop": 70_000, "dtime": 35_000}
        return gtbkg.analyze_burst(*flare, adjust=False, spectrum="PL", **times, **PLACE).intervals

    fine = table()
    monkeypatch.setattr(source_exposure, "_WEEKS", 0)
    coarse = table()
    for name in "FLUX", "EFLUX", "INDEX":
        assert 0 < np.nanmax(np.abs(coarse[name] / fine[name] - 1)) < 0.005


@given(st.lists(st.tuples(st.integers(1, 60), st.floats(0.2, 5)), min_size=2, max_size=8))
def test_without_background_variability_is_the_g_test(rows):
    counts, exposure = np.transpose(rows)
    none = BackgroundCounts(1e-12, 0.1)
    parts = [SourceLikelihood(np.full((n, 1), 1e12), np.array([area]), none) for n, area in rows]
    results = [
        IntervalFit(Range(n, n + 1), slice(0), 1, None, one, FitResult())
        for n, one in enumerate(parts)
    ]
    found, steady = variability(results, np.ones(1)), exposure * counts.sum() / exposure.sum()
    assert found.ts == pytest.approx(2 * counts @ np.log(counts / steady), abs=1e-3)
    assert found.dof == len(rows) - 1
    overlapping = [replace(one, span=Range(0, one.span.high)) for one in results]
    assert variability(overlapping, np.ones(1)) is None


@pytest.mark.slow
def test_the_sun_is_followed_for_days():
    """Its photons are the independent reference's, along astropy's path. It halves on the last day."""
    edges, fluxes = TRIGGER + DAY * np.linspace(0, 2, 13), np.repeat([6e-5, 3e-5], 6)
    suns = get_sun(Time("2020-01-06T10:39:55") + (edges[1:] - TRIGGER - DAY / 12) * u.s)
    ra, dec = suns.ra.deg[6], suns.dec.deg[6]
    span = {"tstart": edges[0], "tstop": edges[-1], "emin": 100, "emax": 1e5}
    gtbkg.simulate_events(
        None, "bkg.fits", scoutfile="sc.fits", ra=ra, dec=dec, rad=15, seed=2, **span
    )
    orbit, rng, rows = Orbit("sc.fits"), np.random.default_rng(2), fits.getdata("bkg.fits")
    parts = [(rows["TIME"], rows["ENERGY"], unit(rows["RA"], rows["DEC"]))]
    for n, sun in enumerate(unit(suns.ra.deg, suns.dec.deg)):
        parts.append(
            [*draw_burst("P8R3_SOURCE_V3", orbit, *edges[n : n + 2], sun, fluxes[n], 2.2, rng)]
        )
    time, energy, directions = map(np.concatenate, zip(*parts, strict=True))
    cuts = [("BIT_MASK(EVENT_CLASS,128,P8R3)", "1:1")]
    write_ft1("ft1.fits", orbit, time, energy, directions, cuts, "P8R3")

    with collected_warnings() as warnings:
        found = gtbkg.analyze_burst("ft1.fits", "sc.fits", source="sun", dtime=DAY, adjust=False)
    rows = found.intervals[:2]
    # The quiet Sun adds about 1e-6.
    assert np.all(np.abs(rows["FLUX"] - [6.1e-5, 3.1e-5]) < 3 * rows["FLUX_ERR"])
    assert np.all(rows["FLUX_ERR"] < 0.04 * rows["FLUX"]) and np.all(
        np.abs(rows["INDEX"] - 2.2) < 0.07
    )
    assert found.variability["P_VAR"] < 1e-50 and not rows["FLAG"].any()
    assert not any("Sun" in message for message in warnings)


def test_the_flare_of_2012_march_7_agrees_with_the_solar_flare_catalogue(capsys):
    """Ajello et al. 2021, ApJS 252, 13, for the orbit from 03:51."""
    for name in "PH", "SC":
        files = (data_path(f"solar_flare/{name}{end}.fits") for end in ("00", "_0351"))
        Path(f"{name}.txt").write_text("\n".join(files))
    words = [
        "@PH.txt",
        "@SC.txt",
        "out.fits",
        "source=sun",
        "spectrum=CUTOFF",
        "emax=1e4",
        "dtime=7000",
    ]
    assert main_of("gtbkgburst")(words) == 0
    early, late = fits.getdata("out.fits", "INTERVALS")
    assert late["FLUX"] == pytest.approx(95.1e-5, 0.05) and late["ECUT"] == pytest.approx(199, 0.15)
    assert (early["FLAG"], late["FLAG"]) == (4, 0) and not fits.getval("out.fits", "SRCINBKG")
    printed = capsys.readouterr()
    assert "total flux" in printed.out and "Sun" not in printed.err


def test_the_whole_flux_of_3c279_is_its_excess_and_its_usual_flux(fitsverify):
    files, fixed = field("3c279_flare"), {"index": 2.3, "dtime": 11_500}
    whole = gtbkg.analyze_burst(*files, "out.fits", source="3C 279", plotfile="out.png", **fixed)
    excess = gtbkg.analyze_burst(*files, trigtime=whole.trigtime, tstop=47_000, **PLACE, **fixed)
    assert 2.5e-7 < whole.flux - excess.flux < 5e-7 and excess.variability is None
    assert whole.variability["DOF_VAR"] == 3 == fits.getval("out.fits", "DOF_VAR")
    fitsverify("out.fits")
