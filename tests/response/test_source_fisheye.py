"""The fisheye effect in a point source's response, with and without the CALDB."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from hypothesis import given
from hypothesis import strategies as st
from reference.burst_photons import Caldb, draw_burst
from reference.sky import Orbit, angles_of, unit, write_ft1
from running import DEC, FT2, RA, ROOT, TRIGGER

import gtbkg
from gtbkg.estimators.ts_field import TsField
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs import psf
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.response.fisheye import fisheye_shift, towards_boresight, undo_fisheye
from gtbkg.response.source_irfs import model_irfs

IRFS = "P8R3_SOURCE_V3"
ENERGY, COS_THETA = (a.ravel() for a in np.meshgrid([70.0, 100, 150, 300], [0.35, 0.5, 0.65]))
directions = st.builds(unit, st.floats(0, 360), st.floats(-90, 90))


def degrees_apart(first, second):
    return 2 * np.degrees(np.arcsin(np.minimum(np.linalg.norm(first - second, axis=-1) / 2, 1)))


def caldbs_shift(irfs, energy, cos_theta):
    """In degrees, for FRONT and BACK together."""
    sides, x = [Caldb(irfs, side) for side in ("FRONT", "BACK")], np.log10(energy)
    areas = [side.area(cos_theta, x, 22.5 + 0 * x) for side in sides]
    return np.degrees(np.average([side.fisheye(cos_theta, x) for side in sides], 0, areas))


@given(directions, directions, directions, st.floats(0, 20))
def test_the_shift_is_a_rotation_towards_the_boresight(event, source, z_axis, angle):
    moved, centre = towards_boresight(np.array([event, source]), source, z_axis, angle)
    assert np.linalg.norm(moved) == pytest.approx(1)
    assert moved @ centre == pytest.approx(event @ source, abs=1e-6)
    if angle + 1e-3 < (theta := degrees_apart(source, z_axis)) < 179:
        assert degrees_apart(centre, z_axis) == pytest.approx(theta - angle, abs=1e-4)


def test_events_are_moved_outwards_by_their_own_types_shift():
    sides = [Caldb(IRFS, side) for side in ("FRONT", "BACK")]
    irfs, z_axis = load_irfs(IRFS, EventClass.from_irfs(IRFS)), np.tile([0, 0, 1.0], (12, 1))
    latitude = np.degrees(np.arcsin(COS_THETA))
    events = unit(np.full(12, 40.0), latitude)
    expected = [np.degrees(side.fisheye(COS_THETA, np.log10(ENERGY))) for side in sides]
    expected.append(caldbs_shift(IRFS, ENERGY, COS_THETA))
    for number, shift in zip((0, 1, -1), expected, strict=True):
        ra, dec = angles_of(undo_fisheye(irfs, events, ENERGY, z_axis, types=np.full(12, number)))
        np.testing.assert_allclose(latitude - dec, shift, rtol=0.05)
        np.testing.assert_allclose(ra, 40)
    np.testing.assert_array_equal(undo_fisheye(irfs, z_axis, ENERGY, z_axis), z_axis)


@pytest.mark.parametrize("name", ["P8R3_CLEAN", "P8R3_TRANSIENT010", "P8R3_TRANSIENT020"])
def test_the_formula_follows_tables_that_it_was_not_fitted_to(name):
    shift = fisheye_shift(model_irfs(gtbkg.Model.read(name)), ENERGY, COS_THETA)
    np.testing.assert_allclose(shift, caldbs_shift(f"{name}_V3", ENERGY, COS_THETA), 0.25, 0.05)


@pytest.mark.parametrize("version", [1, 2])
def test_models_of_older_formats_have_the_shift(version):
    model = gtbkg.Model.read(ROOT / "tests" / "models" / f"format_{version}.fits")
    low = model.energy_bins.log_centre[:1].repeat(3)
    shift = fisheye_shift(model_irfs(model), low, np.array([0.35, 0.65, 1]))
    assert shift[0] > 2 * shift[1] > 0 == shift[2]


def source_at(theta, zenith):
    """A direction at about these angles at the trigger, and the unit vector from it to the boresight."""
    state = Orbit(FT2).at(np.array([TRIGGER + 0.5]))
    grid = unit(*(a.ravel() for a in np.meshgrid(np.arange(0, 360, 0.5), np.arange(-89, 90, 0.5))))
    miss = np.hypot(degrees_apart(grid, state.z) - theta, degrees_apart(grid, state.up) - zenith)
    source = grid[miss.argmin()]
    assert miss.min() < 0.5
    inwards = state.z[0] - (state.z[0] @ source) * source
    return source, inwards / np.linalg.norm(inwards)


def test_simulated_bursts_have_the_caldbs_shift():
    source, inwards = source_at(62, 60)
    ra, dec = angles_of(source)
    burst = {"trigtime": TRIGGER, "burstflux": 30, "burstlength": 1, "ra": ra, "dec": dec}
    gtbkg.simulate_events(FT2, "a.fits", tstart=0, tstop=1, emin=100, emax=200, seed=1, **burst)
    rows = fits.getdata("a.fits")
    found = np.median(np.degrees(np.arcsin(unit(rows["RA"], rows["DEC"]) @ inwards)))
    cos_theta = np.full(len(rows), np.cos(np.radians(62)))
    assert found == pytest.approx(caldbs_shift(IRFS, rows["ENERGY"], cos_theta).mean(), rel=0.2)


def write_burst(source, flux, index):
    """One second of independently drawn photons. Returns their flux below 100 GeV."""
    orbit, times = Orbit(FT2), (TRIGGER, TRIGGER + 1)
    events = draw_burst(IRFS, orbit, *times, source, flux, index, np.random.default_rng(1))
    cuts = [("BIT_MASK(EVENT_CLASS,128,P8R3)", "1:1")]
    write_ft1("burst.fits", orbit, *events, cuts, "P8R3", ([times[0]], [times[1]]))
    return flux * (1 - 1000.0 ** (1 - index))


@pytest.mark.parametrize("has_caldb", [True, False])
def test_a_soft_burst_far_off_axis_is_found_where_it_is(has_caldb, monkeypatch):
    source, _ = source_at(66, 60)
    write_burst(source, 1.5, 3.5)
    if not has_caldb:
        monkeypatch.delenv("CALDB")
    ra, dec = angles_of(source)
    burst = gtbkg.analyze_burst("burst.fits", FT2, None, TRIGGER, ra, dec, locerr=1, adjust=False)
    print(f"\n{degrees_apart(unit(burst.ra, burst.dec), source):.2f} away, r90 {burst.r90:.2f}")
    assert degrees_apart(unit(burst.ra, burst.dec), source) < 1.5 * burst.r90 < 0.5


def test_the_exposure_counts_photons_that_the_shift_carries_across_the_zenith_cut():
    source, _ = source_at(62, 101)
    flux = write_burst(source, 3, 2.5)
    burst = gtbkg.analyze_burst("burst.fits", FT2, None, TRIGGER, *angles_of(source), adjust=False)
    row = burst.intervals[0]
    print(f"\n{row['FLUX'] / flux:.3f} ± {row['FLUX_ERR'] / flux:.3f} of the flux")
    assert abs(row["FLUX"] - flux) < 3 * row["FLUX_ERR"] < 0.12 * flux


def test_the_solar_flare_of_2012_is_where_the_catalogue_has_it():
    """Ajello et al. 2021, ApJS 252, 13, with a 68% radius of 0.023°."""
    files = (data_path(f"solar_flare/{kind}_0351.fits") for kind in ("PH", "SC"))
    request = {"locerr": 0.5, "emax": 1e4, "tstop": 2420, "adjust": False}
    burst = gtbkg.analyze_burst(*files, None, 352785052, 347.877, -5.202, **request)
    away = degrees_apart(unit(burst.ra, burst.dec), unit(347.913, -5.084))
    print(f"\n{away:.3f} from the catalogue, with r68 = {burst.r68:.3f}")
    # The two 68% radii together, scaled to 90%.
    assert away < 1.42 * np.hypot(0.023, burst.r68) < 0.05


def test_radii_are_not_capped_by_locerr():
    where = {"trigtime": TRIGGER, "ra": RA, "dec": DEC, "tstop": 2}
    soft = {"burstflux": 1.5e-3, "burstindex": 4, "burstlength": 2}
    gtbkg.simulate_events(FT2, "a.fits", tstart=0, rad=20, seed=2, **soft, **where)
    small, large = (
        gtbkg.analyze_burst("a.fits", FT2, locerr=error, adjust=False, **where)
        for error in (0.1, 2)
    )
    assert 1 < small.r90 == pytest.approx(large.r90, rel=0.1)


@pytest.mark.slow
def test_beside_a_cut_the_fluxs_error_allows_for_the_positions(full):
    source, count = source_at(55, 100.7)[0], 100 if full else 20
    flux, found = write_burst(source, 0.05 * count, 2.3), []
    events, orbit = gtbkg.Events.read("burst.fits"), gtbkg.Spacecraft.read(FT2)
    for start in TRIGGER + np.arange(count) / count:
        request = {"tstop": 1 / count, "locerr": 2, "adjust": False}
        burst = gtbkg.analyze_burst(events, orbit, None, start, *angles_of(source), **request)
        row, away = burst.intervals[0], degrees_apart(unit(burst.ra, burst.dec), source)
        found.append([(row["FLUX"] - flux) / row["FLUX_ERR"], away / burst.r68, row["NOBS"]])
    pulls, away, seen = np.abs(np.transpose(found))
    print(
        f"\n{count} bursts of {seen.mean():.0f} events: flux covered {np.mean(pulls < 1):.0%}, within "
        f"3 errors {np.mean(pulls < 3):.0%}; position covered {np.mean(away < 1):.0%}; {np.sort(pulls).round(1)}"
    )
    # The median of a unit Gaussian's absolute value is 0.67.
    assert 0.33 < np.median(pulls) < 1.1 and np.mean(pulls < 3) >= 0.95
    assert 0.45 < np.median(away) < 1.2


@pytest.mark.slow
def test_the_solar_flares_events_prefer_our_column_of_the_fisheye_table(monkeypatch):
    """ln L of each orbit's directions, at its best position and with the spectrum held."""
    gains = dict.fromkeys(["MEAN", "MEDIAN", "PEAK"], 0.0)
    ours = psf.CORE_SHIFT
    for orbit in "00", "_0351":
        files = [data_path(f"solar_flare/{kind}{orbit}.fits") for kind in ("PH", "SC")]
        analysis = gtbkg.analyze_burst(*files, source="sun", spectrum="CUTOFF")._analysis
        response, weights = analysis.fitter.response, analysis.whole.fit.spectrum.weights
        profiles = response.at_events.radial_profiles(weights)
        profiles /= response.history.cumulative[-1] @ weights
        for column in gains:
            monkeypatch.setattr(psf, "CORE_SHIFT", column)
            field = TsField(replace(response.at_events).corrected_directions, profiles)
            gains[column] += (
                field.ts(field.maximised(response.position[None], 25, np.asarray))[0][0] / 2
            )
        monkeypatch.undo()
    print("\n", {column: round(value - gains["MEAN"], 1) for column, value in gains.items()})
    assert gains[ours] > max(gains["MEAN"] + 5, gains["PEAK"] - 2)
