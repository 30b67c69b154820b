"""UnbinnedDataset and PointSource, against gtbkgburst, gtbkgest and plain integrals."""

import inspect
import pickle
import shutil
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, get_sun
from astropy.time import Time
from flight import data_path, week
from hypothesis import given
from hypothesis import strategies as st
from rounding import assert_same
from running import DEC, FT1, FT2, RA, TRIGGER, example, needs
from scipy.optimize import minimize

import gtbkg
from gtbkg.model import rate

PLACE = SkyCoord(RA, DEC, unit="deg")


def power_law(flux, index):
    """With this photon flux from 100 MeV to 100 GeV."""
    norm = flux * (index - 1) / (100 ** (1 - index) - 1e5 ** (1 - index))
    return lambda energy: norm * energy**-index


def fitted(data, position):
    def cost(x):
        return data.stat_sum(gtbkg.PointSource(position, power_law(np.exp(x[0]), x[1])))

    best = minimize(cost, [-9, 2.3])
    return data.stat_sum(None) - best.fun, np.exp(best.x[0]), best.x[1]


@pytest.fixture(scope="module")
def data():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("CALDB", raising=False)
        return gtbkg.UnbinnedDataset(FT1, FT2, trigtime=TRIGGER, center=PLACE, adjust=False)


@pytest.mark.parametrize("case", ["example", "grb130427a"])
def test_scipys_optimiser_gives_gtbkgbursts_ts_and_flux(case, monkeypatch):
    if case == "example":
        monkeypatch.delenv("CALDB")
        files, request = (FT1, FT2), {"trigtime": TRIGGER, "center": PLACE, "tstop": 100}
    else:
        files = data_path("bursts/grb130427a_ph.fits"), week(256)[1]
        request = {
            "trigtime": 388741629.42,
            "center": SkyCoord(173.14, 27.73, unit="deg"),
            "tstop": 140,
        }
    row = gtbkg.analyze_burst(*files, **request).intervals[0]
    data = gtbkg.UnbinnedDataset(*files, **request)
    assert fitted(data, request["center"]) == pytest.approx(
        (row["TS"], row["FLUX"], row["INDEX"]), rel=0.002
    )
    source = gtbkg.PointSource(request["center"], power_law(row["FLUX"], row["INDEX"]))
    assert data.npred_signal(source) == pytest.approx(row["FLUX"] * row["EXPOSURE"], rel=1e-4)
    assert (len(data.events), data.npred_background()) == (row["NOBS"], pytest.approx(row["NBKG"]))


def test_its_keywords_have_gtbkgbursts_defaults():
    own, tools = (
        inspect.signature(f).parameters for f in (gtbkg.UnbinnedDataset, gtbkg.analyze_burst)
    )
    assert len(own) > 15 and all(own[name].default == tools[name].default for name in own)


def test_the_background_of_any_time_is_gtbkgests(data):
    plain = example(trigtime=TRIGGER, rad=12, tstart=13.7, tstop=911)
    assert data.npred_background(13.7, 911) == pytest.approx(plain.counts.sum(), rel=1e-6)
    # gtbkgest's error also has the variability of a faint source at the centre.
    assert data.npred_background_error(13.7, 911) == pytest.approx(
        np.sqrt(plain.covariance().sum()), rel=1e-2
    )
    date = Time("2020-01-06T10:39:55") + 911 * u.s
    assert data.npred_background(13.7 * u.s, date) == pytest.approx(plain.counts.sum(), rel=1e-6)
    halves = data.npred_background(tstop=500) + data.npred_background(tstart=500)
    assert halves == pytest.approx(data.npred_background(), rel=1e-4)
    with pytest.raises(gtbkg.GtbkgError, match="within the dataset's"):
        data.npred_background(-100, 10)


def test_the_events_rates_are_densities_that_integrate_to_the_selected_volume(monkeypatch):
    """For background events, the sum of 1 / rate estimates time × solid angle × bandwidth."""
    monkeypatch.delenv("CALDB")
    cuts = {"ra": 266.4, "dec": -28.9, "rad": 14, "emin": 150, "emax": 750}
    gtbkg.simulate_events(None, "a.fits", tstart=TRIGGER, tstop=TRIGGER + 40_000, seed=1, **cuts)
    request = {"trigtime": TRIGGER, "tstop": 40_000, "adjust": False, **cuts}
    coarse = gtbkg.analyze_burst("a.fits", "a_ft2.fits", dtime=200, **request).intervals
    seen = coarse[coarse["NBKG"] > 0.6 * coarse["NBKG"].max()]
    request["tbinfile"] = np.column_stack([seen["TSTART"], seen["TSTOP"]]) - TRIGGER
    events = gtbkg.UnbinnedDataset("a.fits", "a_ft2.fits", **request).events
    volume = 200 * len(seen) * 2 * np.pi * (1 - np.cos(np.radians(14))) * 600
    assert len(events) > 300 and np.sum(1 / events["BKG_RATE"]) == pytest.approx(volume, rel=0.2)


def test_moving_the_source_keeps_the_background_and_finds_the_position(monkeypatch):
    monkeypatch.delenv("CALDB")
    request = {"trigtime": TRIGGER, "ra": RA + 3, "dec": DEC + 2, "tstop": 20}
    burst = gtbkg.analyze_burst(FT1, FT2, locerr=2, **request)
    data = gtbkg.UnbinnedDataset(FT1, FT2, **request)
    data.stat_sum(None)
    monkeypatch.setattr(rate, "orbit_factor", None)
    monkeypatch.setattr(rate, "acceptance", None)
    spectrum = power_law(burst.intervals["FLUX"][0], burst.intervals["INDEX"][0])

    def cost(x):
        return data.stat_sum(gtbkg.PointSource(SkyCoord(*x, unit="deg"), spectrum))

    start = np.array([[RA, DEC], [RA + 0.3, DEC], [RA, DEC + 0.3]])
    options = {"initial_simplex": start, "xatol": 0.01, "fatol": 0.05}
    best = SkyCoord(*minimize(cost, start[0], method="Nelder-Mead", options=options).x, unit="deg")
    assert best.separation(SkyCoord(burst.ra, burst.dec, unit="deg")).deg < 0.3 * burst.r68
    # It is 3° off centre, so the ROI takes a little more of its PSF.
    assert fitted(data, best)[1] == pytest.approx(burst.intervals["FLUX"][0], rel=0.05)


@given(st.floats(0, 2500), st.floats(-1.5, 3))
def test_a_square_light_curve_has_the_exposure_of_its_own_time(data, start, log_length):
    stop = start + 10**log_length
    # A pulse that is far shorter than its delay, and holds no event, may slip between the samples.
    stop = max(stop, start + min(0.05 * start, 5))
    flat = gtbkg.PointSource(PLACE, power_law(1e-4, 2))
    square = gtbkg.PointSource(PLACE, flat.spectrum, lambda t: 1.0 * ((t >= start) & (t < stop)))
    dataset = data._data
    history = dataset.response(gtbkg.sources.point_source.track_of(PLACE)).history
    per_step = history.cumulative @ dataset.power_law.with_index(2.0) * 1e-4
    expected = np.diff(np.interp(TRIGGER + np.array([start, stop]), history.times, per_step))[0]
    assert data.npred_signal(square) == pytest.approx(expected, rel=3e-3)


def test_a_decay_has_the_counts_of_many_short_intervals(data, monkeypatch):
    monkeypatch.delenv("CALDB")
    edges = np.append(0, np.geomspace(0.01, 8000, 300))
    request = {"trigtime": TRIGGER, "center": PLACE, "adjust": False, "tsmin": 1e9}
    exposure = gtbkg.analyze_burst(FT1, FT2, tbinfile=edges, **request).intervals["EXPOSURE"]
    mean = np.diff(-2 * (edges + 0.5) ** -0.5) / np.diff(edges)
    source = gtbkg.PointSource(PLACE, power_law(1.0, 2), lambda t: (t + 0.5) ** -1.5)
    assert data.npred_signal(source) == pytest.approx(exposure @ mean, rel=1e-3)


def test_the_true_light_curve_beats_a_steady_source(data):
    steady = fitted(data, PLACE)[0]
    square = gtbkg.PointSource(PLACE, power_law(3e-4, 2.1), lambda t: t < 20)
    assert data.stat_sum(None) - data.stat_sum(square) > 2 * steady


def test_the_sun_is_followed():
    files = data_path("solar_flare/PH_0351.fits"), data_path("solar_flare/SC_0351.fits")
    data = gtbkg.UnbinnedDataset(
        *files, trigtime=352785052, ra=349, dec=-4, tstop=300, adjust=False
    )
    seen = get_sun(Time("2012-03-07T03:53:20"))
    fixed = SkyCoord(seen.ra, seen.dec)
    assert fitted(data, "Sun") == pytest.approx(fitted(data, fixed), rel=2e-3)
    assert fitted(data, "sun")[0] > 100 + fitted(data, SkyCoord(351, -1, unit="deg"))[0]


def test_spectra_may_have_units_or_be_gammapys(data):
    models = needs("gammapy.modeling.models")
    plain = data.stat_sum(gtbkg.PointSource(PLACE, lambda energy: 1e-8 * (energy / 100) ** -2.2))
    for spectrum in (
        models.PowerLawSpectralModel(
            index=2.2, amplitude="1e-5 cm-2 s-1 GeV-1", reference="0.1 GeV"
        ),
        lambda energy: 1e-7 * (energy / 100) ** -2.2 / u.m**2 / u.s / u.keV,
    ):
        assert data.stat_sum(gtbkg.PointSource(PLACE.galactic, spectrum)) == pytest.approx(plain)


def test_a_dataset_outlives_its_files_and_its_process(monkeypatch):
    monkeypatch.delenv("CALDB")
    files = [shutil.copy(path, Path(path).name) for path in (FT1, FT2)]
    data = gtbkg.UnbinnedDataset(*files, trigtime=TRIGGER, center=PLACE, tstop=100)
    for path in files:
        Path(path).unlink()
    source = gtbkg.PointSource(PLACE, np.reciprocal)
    copy, again = pickle.loads(pickle.dumps((data, source)))
    assert_same(copy.stat_sum(again), data.stat_sum(source))
    assert abs(copy.stat_sum(again) - copy.stat_sum(None)) > 1
    assert copy.npred_background(0, 50) > 0 and f"{len(copy.events)} events" in repr(copy)


def test_what_is_no_source_is_refused(data):
    for arguments, name in [
        (((80, -35), np.reciprocal), "position"),
        (("moon", np.reciprocal), "position"),
        ((SkyCoord([1, 2], [3, 4], unit="deg"), np.reciprocal), "position"),
        ((PLACE, 2.0), "spectrum"),
        ((PLACE, np.reciprocal, 3), "light_curve"),
    ]:
        with pytest.raises(gtbkg.GtbkgError, match=name):
            gtbkg.PointSource(*arguments)
    for spectrum in (lambda energy: energy[:3], lambda energy: energy * u.kg):
        with pytest.raises(gtbkg.GtbkgError, match="spectrum must return"):
            data.stat_sum(gtbkg.PointSource(PLACE, spectrum))
    with pytest.raises(gtbkg.GtbkgError, match="PointSource"):
        data.npred_signal(PLACE)
    with pytest.raises(gtbkg.GtbkgError, match="no parameter 'locerr'"):
        gtbkg.UnbinnedDataset(FT1, FT2, trigtime=TRIGGER, center=PLACE, locerr=1)
    assert data.stat_sum(gtbkg.PointSource(PLACE, lambda energy: -1e-9)) == np.inf


def test_a_list_of_sources_is_their_sum(without_caldb):
    data = gtbkg.UnbinnedDataset(FT1, FT2, trigtime=TRIGGER, center=PLACE, tstop=20)

    def source(norm, place=PLACE):
        return gtbkg.PointSource(place, lambda energy: norm * (energy / 300) ** -2)

    halves, other = (
        [source(1e-7), source(2e-7)],
        source(1e-7, PLACE.spherical_offsets_by(2 * u.deg, 0 * u.deg)),
    )
    assert data.stat_sum(halves) == pytest.approx(data.stat_sum(source(3e-7)), abs=1e-6)
    assert (
        data.stat_sum([])
        == data.stat_sum(None)
        > data.stat_sum([*halves, other])
        != data.stat_sum(halves)
    )
    assert data.npred_signal([halves[0], other]) == pytest.approx(
        data.npred_signal(halves[0]) + data.npred_signal(other)
    )
