"""gtbkgburst's spectra, SED, energetics, time bins and decay, against catalogues and plain formulae."""

import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from astropy.io import fits
from fields import START, Shining, write_field
from flight import data_path, week
from hypothesis import given
from hypothesis import strategies as st
from rounding import FIT, assert_same
from running import DEC, FT1, FT2, RA, TRIGGER, collected_warnings, main_of
from scipy.integrate import quad
from scipy.optimize import brentq, minimize

import gtbkg
from gtbkg.lat.gti import Gti
from gtbkg.selection.times import TimeSelection
from gtbkg.selection.usual_times import TimeBinning

WORDS = FT1, FT2, "b.fits", TRIGGER, RA, DEC
FORMULAE = {
    "CUTOFF": lambda e, row: e ** -row["INDEX"] * np.exp(-e / row["ECUT"]),
    "LOGPAR": lambda e, row: (e / 1000) ** -(row["INDEX"] + row["BETA"] * np.log(e / 1000)),
    "BPL": lambda e, row: (
        (e / row["EBREAK"]) ** -np.where(e < row["EBREAK"], row["INDEX"], row["INDEX2"])
    ),
}


def burst(**more):
    return gtbkg.analyze_burst(
        FT1, FT2, **{"trigtime": TRIGGER, "ra": RA, "dec": DEC, "adjust": False, **more}
    )


def integral(function, low, high):
    return quad(lambda x: function(np.exp(x)) * np.exp(x), np.log(low), np.log(high), limit=200)[0]


def solar_flare(**more):
    files = data_path("solar_flare/PH_0351.fits"), data_path("solar_flare/SC_0351.fits")
    with collected_warnings() as said:
        found = gtbkg.analyze_burst(
            *files, None, 352785052, 347.877, -5.202, emax=1e4, tstop=2420, adjust=False, **more
        )
    return found.intervals[0], " ".join(said)


def grb130427a(**more):
    files = data_path("bursts/grb130427a_ph.fits"), week(256)[1]
    return gtbkg.analyze_burst(*files, "b.fits", 388741629.42, 173.14, 27.73, **more)


def test_the_solar_flare_has_the_catalogues_flux_and_cut_off():
    """Ajello et al. (2021): (95.1 ± 1.2)e-5 cm⁻² s⁻¹ and 199 ± 8 MeV."""
    row, said = solar_flare(spectrum="CUTOFF")
    print(
        f"\nflux {row['FLUX']:.4g}, index {row['INDEX']:.2f}, cut-off {row['ECUT']:.0f} +- {row['ECUT_ERR']:.0f}"
    )
    assert row["FLUX"] == pytest.approx(95.1e-5, rel=0.05) and row["ECUT"] == pytest.approx(
        199, rel=0.15
    )
    assert "ask for curvature" not in said


def test_a_power_law_that_does_not_fit_is_warned_of():
    row, said = solar_flare(spectrum="PL")
    assert row["SPECTRUM"] == "PL" and row["GOF_P"] < 1e-20 and row["TS_CURVE"] > 500
    assert "ask for curvature" in said and "spectrum=BEST" in said
    best, said = solar_flare()
    assert best["SPECTRUM"] in ("CUTOFF", "LOGPAR") and "curvature" not in said
    assert_same([best["PL_INDEX"], best["PL_INDEX_ERR"]], [row["INDEX"], row["INDEX_ERR"]], FIT)


def test_curvature_of_the_whole_time_is_not_laid_to_the_best_window():
    """A hard flash, and then a faint and soft glow: only their sum is no power law."""
    place = 173.1, 27.7
    flares = [Shining(place, 6e-3, 6500, 6510, 1.4), Shining(place, 5e-5, 6510, 9000, 4)]
    files = write_field(place, flares, 1, 9000)
    with collected_warnings() as said:
        gtbkg.analyze_burst(*files, None, START + 6500, *place, spectrum="PL")
    assert "ask for curvature over the whole time" in " ".join(said)


@pytest.mark.parametrize("name", ["090510", "130427A", "131108A"])
def test_e_iso_is_the_catalogues(name):
    """Ajello et al. (2019). The FT2s of GRB 090510 and 131108A are rebuilt from their events."""
    with open(data_path("tables/lat_grb_catalogue.csv")) as file:
        entry = next(row for row in csv.DictReader(file) if name.lstrip("0") in row["GCNNAME"])
    stem = f"bursts/grb{name.lower()}"
    ft2 = week(256)[1] if name == "130427A" else data_path(f"{stem}_rebuilt_ft2.fits")
    keys = "GRBMET", "RA", "DEC", "LIKE_BEST_T0", "LIKE_BEST_T1", "REDSHIFT", "LIKE_BEST_EISO52_RF"
    *where, start, stop, redshift, published = (float(entry[key]) for key in keys)
    found = gtbkg.analyze_burst(
        data_path(f"{stem}_ph.fits"), ft2, None, *where, tstart=start, tstop=stop, redshift=redshift
    )
    row = found.intervals[0]
    print(
        f"\nGRB {name}: {row['EISO'] / 1e52:.3g} +- {row['EISO_ERR'] / 1e52:.2g}, against {published:.3g}"
    )
    assert row["EISO"] / 1e52 == pytest.approx(published, rel=0.2)


def test_grb_130427a_decays_as_the_catalogue_says(fitsverify):
    """Ajello et al. (2019) give 0.79 ± 0.16."""
    found = grb130427a(decay="PL", tbinalg="LOG", spectrum="BEST", sedbins=6, plotfile="b.png")
    header = fits.getheader("b.fits")
    print(f"\n{header['DECAY1']:.2f} +- {header['DECAY1E']:.2f} from {header['DECAYT0']:.1f} s")
    assert (
        abs(header["DECAY1"] - 0.79) < 0.16
        and 0.02 < header["DECAY1E"] < 0.1
        and "DECAY2" not in header
    )
    assert len(found.intervals) == 20 and set(found.intervals["SPECTRUM"]) == {"PL"}
    fitsverify("b.fits")


@pytest.mark.parametrize("shape", FORMULAE)
def test_a_shapes_columns_are_those_of_its_formula(shape, without_caldb):
    row = burst(tstop=20, spectrum=shape, redshift=1.5).intervals[0]
    norm = row["FLUX"] / integral(lambda e: FORMULAE[shape](e, row), 100, 1e5)

    def energy_flux(low, high):
        return norm * integral(lambda e: e * FORMULAE[shape](e, row), low, high) * u.MeV.to("erg")

    assert row["SPECTRUM"] == shape and row["EFLUX"] == pytest.approx(
        energy_flux(100, 1e5), rel=2e-3
    )
    assert row["FLUENCE"] == pytest.approx(20 * row["EFLUX"])
    sphere = 4 * np.pi * Planck18.luminosity_distance(1.5).to_value("cm") ** 2
    assert row["EISO"] == pytest.approx(sphere / 2.5 * 20 * energy_flux(40, 4000), rel=2e-3)
    place = SkyCoord(RA, DEC, unit="deg")
    data = gtbkg.UnbinnedDataset(FT1, FT2, trigtime=TRIGGER, center=place, tstop=20, adjust=False)
    source = gtbkg.PointSource(place, lambda e: norm * FORMULAE[shape](e, row))
    assert data.stat_sum(None) - data.stat_sum(source) == pytest.approx(row["TS"], abs=0.02)
    assert row["TS"] >= burst(tstop=20).ts - 0.01


@pytest.mark.parametrize("tstop", [0, 20])
def test_the_asymmetric_errors_are_where_the_profile_falls_by_a_half(tstop, without_caldb):
    delays = np.sort(fits.getdata(FT1)["TIME"]) - TRIGGER
    tstop = tstop or delays[delays > 0][:3].mean() + 1e-3
    row = burst(tstop=tstop, tsmin=0).intervals[0]
    place = SkyCoord(RA, DEC, unit="deg")
    data = gtbkg.UnbinnedDataset(
        FT1, FT2, trigtime=TRIGGER, center=place, tstop=tstop, adjust=False
    )

    def profile(flux):
        def cost(x):
            norm = flux / integral(lambda e: e ** -x[0], 100, 1e5)
            return data.stat_sum(gtbkg.PointSource(place, lambda e: norm * e ** -x[0]))

        return minimize(cost, [row["INDEX"]], bounds=[(0.5, 6)]).fun

    level, flux = profile(row["FLUX"]) + 1, row["FLUX"]
    ends = [
        brentq(lambda f: profile(f) - level, *span, rtol=1e-3)
        for span in ((flux / 50, flux), (flux, 9 * flux))
    ]
    assert (row["FLUX_ERRN"], row["FLUX_ERRP"]) == pytest.approx(
        (flux - ends[0], ends[1] - flux), rel=0.02
    )
    assert row["FLUX_ERRN"] < min(row["FLUX_ERRP"], flux) and row["EFLUX_ERRN"] < row["EFLUX"]


def test_a_fixed_index(without_caldb, capsys):
    free = burst(tstop=20).intervals[0]
    same = burst(tstop=20, index=free["INDEX"]).intervals[0]
    assert (same["TS"], same["FLUX"]) == pytest.approx((free["TS"], free["FLUX"]), rel=1e-4)
    assert same["EFLUX_ERR"] / same["EFLUX"] == pytest.approx(same["FLUX_ERR"] / same["FLUX"])
    assert main_of("gtbkgburst")([*map(str, WORDS), "tstop=20", "spectrum=cutoff", "index=-1"]) == 0
    row = fits.getdata("b.fits")[0]
    assert (row["INDEX"], row["INDEX_ERR"]) == (-1, 0) and 30 < row["ECUT"] < 1000
    assert "-1 (fixed), cut-off" in capsys.readouterr().out


def test_the_sed_adds_up_to_the_flux_and_has_limits_where_there_are_no_photons(without_caldb):
    found = burst(outfile="b.fits", tstop=20, sedbins=6, plotfile="b.png")
    sed, row = fits.getdata("b.fits", "SED"), found.intervals[0]
    assert np.nansum(sed["FLUX"]) == pytest.approx(row["FLUX"], rel=0.1) and len(found.sed) == 6
    assert list(np.isnan(sed["FLUX"])) == list(np.isfinite(sed["FLUX_UL"])) == list(sed["TS"] < 4)
    low, high, index = sed["E_MIN"][0], sed["E_MAX"][0], row["INDEX"]
    density = sed["FLUX"][0] * sed["E_REF"][0] ** -index / integral(lambda e: e**-index, low, high)
    assert sed["E2DNDE"][0] == pytest.approx(
        density * sed["E_REF"][0] ** 2 * u.MeV.to("erg"), rel=1e-3
    )
    assert sed["FLUX_UL"][-1] == pytest.approx(3 * row["FLUX"] / row["NOBS"], rel=0.6)
    quiet = burst(tstart=100, tstop=200, sedbins=3)
    assert np.isnan(quiet.sed["FLUX"]).all() and np.isfinite(quiet.sed["FLUX_UL"]).all()
    limit = quiet.intervals[0]
    assert limit["EFLUX_UL"] / limit["FLUX_UL"] == pytest.approx(
        100 * np.log(1000) / 0.999 * u.MeV.to("erg")
    )


@given(st.floats(-100, 50), st.floats(60, 1e5), st.integers(1, 50))
def test_logarithmic_bins_fill_the_time(start, stop, count):
    bins = (
        TimeBinning("LOG", count)
        .applied_to(TimeSelection(TRIGGER, start, stop), Gti.union(0, 2 * TRIGGER))
        .tbinfile
    )
    start = TRIGGER + start - TRIGGER
    assert len(bins) == count and np.all(bins.width > 0) and np.all(bins.low[1:] == bins.high[:-1])
    assert bins.span == pytest.approx((start, stop), abs=1e-6)
    steps = bins.high[bins.low > 0] / bins.low[bins.low > 0]
    assert np.allclose(steps, steps[:1])


def afterglow(decays, seed=1):
    """Bursts in steps of a tenth of a decade, from 3 to 7,500 s, with a break at 100 s."""
    edges, parts = np.geomspace(3, 7500, 18), []
    orbit, model = gtbkg.Spacecraft.read(FT2), gtbkg.Model.read("P8R3_SOURCE")
    for n, (start, stop) in enumerate(zip(edges[:-1], edges[1:], strict=True)):
        flux = integral(lambda t: 1e-4 * (t / 100) ** -decays[int(t > 100)], start, stop) / (
            stop - start
        )
        times = {
            "trigtime": TRIGGER + start,
            "tstart": 0,
            "tstop": stop - start,
            "burstlength": stop - start,
        }
        place = {"ra": RA, "dec": DEC, "rad": 12, "emin": 100, "calfile": model}
        parts.append(f"part{n}.fits")
        gtbkg.simulate_events(orbit, parts[-1], seed=seed + n, burstflux=flux, **place, **times)
    return parts


@pytest.mark.slow
def test_a_broken_decay_through_gaps_and_its_adaptive_bins(without_caldb):
    request = {
        "trigtime": TRIGGER,
        "ra": RA,
        "dec": DEC,
        "tstart": 3,
        "tstop": 7000,
        "adjust": False,
    }
    files = afterglow((0.5, 1.6)), FT2
    found = gtbkg.analyze_burst(
        *files, "b.fits", decay="BPL", decaystart=3, tbinalg="ADAPTIVE", ntbins=40, **request
    )
    header, rows = fits.getheader("b.fits"), found.intervals
    for key, truth in ("DECAY1", 0.5), ("DECAY2", 1.6), ("DECAYTB", 100):
        assert abs(header[key] - truth) < 3 * header[f"{key}E"] < 1.2 * truth
    with pytest.warns(gtbkg.GtbkgWarning, match="no single power law"):
        gtbkg.analyze_burst(*files, decay="PL", decaystart=3, **request)
    assert header["DECAYTS"] > 12 and 10 < len(rows) < 40
    assert np.all(rows["TSTART"][1:] == rows["TSTOP"][:-1]) and rows["NOBS"].sum() == len(
        found.photons
    )
    last = np.flatnonzero(rows["TS"] >= 20)[-1]
    assert np.mean(rows["TS"][:last] >= 20) > 0.9 and np.all(
        rows["FLUX_UL"][last + 1 : -1] < rows["FLUX"][last]
    )


def test_a_decay_needs_a_detection(without_caldb):
    with pytest.warns(gtbkg.GtbkgWarning, match="not detected after T0\\+30 s"):
        burst(outfile="b.fits", tstop=100, decay="PL", decaystart=30)
    assert (
        "nothing was detected"
        in burst(outfile="b.fits", tstart=30, tstop=100, decay="PL").notes[-1]
    )
    assert "DECAY1" not in fits.getheader("b.fits")


@pytest.mark.parametrize(
    "words, hint",
    [
        (["spectrum=BAND"], "CUTOFF"),
        (["tbinalg=LOG", "dtime=10"], "Give only one"),
        (["tbinalg=LOG", "tstart=-100", "tstop=-10"], "after the trigger"),
        (["decaystart=10"], "decay=PL"),
        (["decay=PL", "decaystart=0", "tstop=50"], "after the trigger"),
        (["decay=PL", "decaystart=60", "tstop=50"], "before the end"),
        (["redshift=0"], "redshift"),
        (["index=-2"], "positive"),
    ],
)
def test_bad_settings_are_refused(words, hint, refused, without_caldb):
    assert hint in refused(*WORDS, *words, tool="gtbkgburst")
