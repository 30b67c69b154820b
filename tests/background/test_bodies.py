"""The Sun and the Moon."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import get_body
from astropy.io import fits
from astropy.time import Time
from flight import week
from reference.sky import unit
from running import FT2, TRIGGER, load, model_path, save

import gtbkg
from gtbkg.lat.ephemeris import moon_direction, sun_direction
from gtbkg.sky.frames import lon_lat, separation


def test_the_moon_is_where_astropy_has_it():
    met = np.linspace(2.4e8, 8e8, 50)
    moon = get_body("moon", Time("2001-01-01", scale="tt") + (met + 64.184) * u.s)
    expected = moon.cartesian.xyz.to_value(u.m).T
    offset = np.tile([0, 0, 6.9e6], (len(met), 1))
    for spacecraft in (0 * offset, offset):
        seen = expected - spacecraft
        seen /= np.linalg.norm(seen, axis=1, keepdims=True)
        assert separation(moon_direction(met, spacecraft), seen).max() < 0.015


def place_of(body):
    pointing = gtbkg.Spacecraft.read(FT2).at(np.array([TRIGGER]))
    ra, dec = lon_lat(body.track(pointing)[0])
    return {"ra": float(ra), "dec": float(dec)}


@pytest.mark.parametrize("number", [0, 1], ids=["sun", "moon"])
def test_a_spectrum_a_map_and_a_simulation_agree_on_a_body(number):
    model = load(model_path())
    body = model.sky.bodies[number]
    bright = replace(body, flux=20_000 * body.flux)
    calfile = save(replace(model, sky=replace(model.sky, bodies=(bright,))), "bright.fits")
    roi = place_of(body) | {"rad": 8, "zmax": 100, "emin": 100, "calfile": calfile}
    spectrum = gtbkg.estimate_background(None, FT2, **roi).counts.sum()
    usual = gtbkg.estimate_background(None, FT2, **roi | {"calfile": model_path()}).counts.sum()
    assert spectrum > 100 * usual
    mapped = gtbkg.estimate_background(None, FT2, algorithm="CMAP", binsz=0.5, **roi).map.sum()
    assert mapped == pytest.approx(spectrum, rel=0.03)
    assert gtbkg.simulate_events(FT2, "ft1.fits", seed=1, **roi) == pytest.approx(
        spectrum, rel=0.04
    )


@pytest.mark.parametrize("offset, is_named", [(9, True), (11, False)])
def test_the_sun_in_the_roi_is_named(offset, is_named):
    ra, dec = lon_lat(sun_direction(np.array([TRIGGER]))[0])
    found = gtbkg.estimate_background(
        None, FT2, ra=float(ra), dec=float(dec) + offset, rad=10, zmax=100, evclass=128
    )
    assert any("The Sun is in the ROI" in message for message in found.notes) == is_named


def test_the_sun_is_where_the_ft2_has_it():
    rows = fits.getdata(week(370)[1])[::1000]
    stated = unit(rows["RA_SUN"], rows["DEC_SUN"])
    assert separation(sun_direction(rows["START"].astype(float)), stated).max() < 0.015
