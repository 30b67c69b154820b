"""Reading LLECUT, and the ROI that it defines."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.lle_files import RADII, SELECTION, Sky, lle_cut, ra_dec, unit, vectors

from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import Bins
from gtbkg.lat.lle_cut import read_lle_cut
from gtbkg.lle.roi_grid import RoiGrid

USUAL = lle_cut(119.8, -56.6)
ENERGIES = np.array([10, 30, 59, 100, 1234, 1e4])


def read(text):
    return read_lle_cut(InputFile("evfile", "lle.fit"), text)


@given(st.floats(0, 360), st.floats(-90, 90), st.sampled_from(sorted(RADII)))
def test_the_centre_and_the_radius_are_read(ra, dec, radii):
    ra, dec = round(ra, 3), round(dec, 3)
    cut = read(lle_cut(ra, dec, RADII[radii][0]))
    assert (cut.ra, cut.dec, cut.theta_steps) == (ra, dec, (40,))
    assert (cut.ranges.zenith, cut.ranges.theta) == ((0, 90), (0, 90))
    np.testing.assert_allclose(cut.radius(ENERGIES), Sky(radii=radii).radius(ENERGIES), 2e-3)


@pytest.mark.parametrize(
    "text",
    [
        USUAL.replace(" ", ""),
        USUAL.replace("&&", " &&\n "),
        f"(({USUAL}))",
        USUAL.replace("pow", "TMath::Power").replace("min", "TMath::Min"),
        USUAL.replace("EvtJointEnergy", "EvtEnergyCorr"),
        USUAL.replace("FT1Dec- (-56.6)", "FT1Dec+56.6").replace("-1.0*", ""),
        USUAL.replace("FT1ZenithTheta<90.0", "90>FT1ZenithTheta"),
        USUAL.replace("TkrNumTracks>0", "!(TkrNumTracks==0) && CalEnergyRaw!=0"),
    ],
)
def test_other_spellings_read_alike(text):
    cut, usual = read(text), read(USUAL)
    assert (cut.ra, cut.dec, cut.ranges, cut.theta_steps) == (119.8, -56.6, usual.ranges, (40,))
    np.testing.assert_allclose(cut.radii, usual.radii)


def test_further_limits_and_a_fixed_radius_are_followed():
    more = " && FT1Theta<70 && FT1ZenithTheta>5 && EvtJointEnergy>=20 && EvtElapsedTime<=5e8"
    cut = read(lle_cut(10, 20, "12", more))
    assert (cut.ranges.theta, cut.ranges.zenith) == ((0, 70), (5, 90))
    assert (cut.ranges.energy.low, cut.ranges.time.high) == (20, 5e8)
    np.testing.assert_allclose(cut.radius(ENERGIES), 12)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"{USUAL} && FT1Phi<180", "FT1Phi < 180"),
        (f"{USUAL} && abs(FT1B)>10", "FT1B"),
        (f"{USUAL} && PtMcIlwainL<1.5", "PtMcIlwainL"),
        (f"{USUAL} && (FT1ZenithTheta<80 || TkrNumTracks>1)", "FT1ZenithTheta"),
        (f"{USUAL} && (EvtJointEnergy>50 || TkrNumTracks>1)", "EvtJointEnergy"),
        (f"{USUAL} && Acd2VetoCount<FT1Theta/10", "FT1Theta"),
        (f"{USUAL} && 10<FT1Theta<60", "FT1Theta"),
        (f"{USUAL} && {lle_cut(10, 10)}", "second ROI"),
        (f"{USUAL} || GltEngine==4", "cannot follow"),
        (USUAL.replace("cos(FT1Dec*0.0174533)*", ""), "flat distance"),
        (USUAL.replace(")< (-1.0", ")> (-1.0"), "cannot follow"),
        (lle_cut(10, 10, "10+FT1Theta/10"), "depends on FT1Theta"),
        (lle_cut(10, 10, "gaus(EvtJointEnergy)"), "gaus"),
        (lle_cut(10, 10, "0"), "radius"),
        (lle_cut(400, 10), "flat distance"),
        (SELECTION, "no cut on FT1Ra"),
        (USUAL[:68], "not a whole expression"),
        ("(" * 3000, "not a whole expression"),
    ],
)
def test_a_cut_that_cannot_be_followed_is_named(text, named):
    with pytest.raises(InputError, match=f"evfile 'lle.fit'.*{named}"):
        read(text)


PIECES = ["", "(", ")", "&&", "||", "^", "-", "!", ",", "<", "==", "0", "1e999", "9" * 400, "9^9^9^9", "1j", ".", "é", "\0"]  # fmt: skip
PIECES += ["FT1Ra", "FT1Theta", "EvtJointEnergy", "pow", "True", "None", " if ", " in ", "*", "=", "-" * 900, "+1" * 900]  # fmt: skip
EDIT = st.tuples(st.integers(0, len(USUAL)), st.integers(0, 12), st.sampled_from(PIECES))


@settings(max_examples=400)
@given(st.lists(EDIT, min_size=1, max_size=2))
def test_a_damaged_cut_is_refused_or_gives_a_sound_roi(edits):
    text = USUAL
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    try:
        cut = read(text)
    except InputError as error:
        assert "LLECUT" in str(error) and len(str(error)) < 700
    else:
        assert 0 <= cut.ra <= 360 and abs(cut.dec) <= 90 and np.isfinite(cut.theta_steps).all()
        assert np.all((cut.radii > 0) & (cut.radii <= 90))


@pytest.mark.parametrize(("ra", "dec"), [(150, 20), (4, -10), (352, 60), (120, -83)])
def test_the_grid_has_the_solid_angle_of_the_cut_taken_literally(ra, dec):
    """Near RA 0 and the poles too, where the flat distance loses part of the ROI."""
    sky = Sky(ra, dec)
    grid = RoiGrid.build(
        read(lle_cut(ra, dec)), Bins(np.array([10.0, 40]), np.array([10.01, 40.04]))
    )
    v = unit(np.random.default_rng(0).standard_normal((1_500_000, 3)))
    v = v[v @ vectors(ra, dec) > 0.7]
    lon, lat = ra_dec(v)
    flat = np.hypot(np.cos(np.radians(lat)) * (lon - ra), lat - dec)
    zenith = unit(sky.frame()[1] + 0.1 * sky.frame()[0])
    for solid_angle, energy in zip(grid.solid_angle.T, (10, 40), strict=True):
        inside = flat < sky.radius(energy)
        ours = solid_angle.sum(), grid.fraction_within(zenith[None], 90)[0] @ solid_angle
        literal = np.array([inside.sum(), (inside & (v @ zenith > 0)).sum()]) * 4 * np.pi / 1.5e6
        np.testing.assert_allclose(ours, literal, rtol=0.025)
