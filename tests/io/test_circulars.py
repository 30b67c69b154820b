"""Each sentence of a circular is true when it is read alone."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from fields import away
from flight import data_path, week
from running import DEC, FT1, FT2, RA, TRIGGER

import gtbkg
from gtbkg.io.times import period_text
from gtbkg.lat.ephemeris import sun_direction
from gtbkg.sky.frames import unit_vectors
from gtbkg.sky.solar_disc import helioprojective
from gtbkg.utils.event_names import gcn_name
from gtbkg.utils.ranges import Range

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")
T0, DAY = 388741629.42, 86400


def drafted(*arguments, **parameters):
    result = gtbkg.analyze_burst(
        *arguments[:2], "out.fits", *arguments[2:], reportfile="draft.txt", **parameters
    )
    return result, Path("draft.txt").read_text().split("-" * 20)[0]


def sentence_with(words, text):
    (found,) = (one for one in re.split(r"(?<=\.)\s", text) if words in one)
    return found


@pytest.mark.parametrize(
    "typed, filed",
    [
        ("GRB 130427A", "GRB 130427A"),
        ("grb130427a", "GRB 130427A"),
        ("130427A", "GRB 130427A"),
        ("GRB130427324", "GRB 130427.324"),
        ("bn130427324", "GRB 130427.324"),
        ("S190425z", "LIGO/Virgo/KAGRA S190425z"),
        ("IC170922A", "IceCube-170922A"),
        ("EP240508A", "EP240508a"),
        ("GW170817", "GW170817"),
        ("G184098", None),
        ("MS181101ab", None),
    ],
)
def test_a_name_takes_the_form_that_gcn_files(typed, filed):
    assert gcn_name(typed) == filed


@pytest.mark.parametrize(
    "start, stop, text",
    [
        (0, 25.6, "from T0+0 s to T0+25.6 s"),
        (0, 1e4, "from T0+0 s to T0+10000 s (2013-04-27 07:47:06 to 10:33:46 UT)"),
        (-34200, 0, "from 2013-04-26 22:17:06 to 2013-04-27 07:47:06 UT (T0-9.5 hours to T0)"),
        (0, 90 * DAY, "from 2013-04-27 07:47:06 to 2013-07-26 07:47:06 UT (T0 to T0+90 days)"),
    ],
)
def test_hours_are_in_ut_and_months_in_days(start, stop, text):
    assert period_text(Range(T0 + start, T0 + stop), T0) == text


def test_a_detection_has_its_name_sign_decay_and_the_datas_own_reach():
    parameters = {
        "name": "GRB200106444\nTO: all",
        "decay": "PL",
        "decaystart": 1,
        "rad": 40,
        "emax": 1e7,
    }
    burst, text = drafted(FT1, FT2, TRIGGER, RA, DEC, adjust=False, tstop=1e6, **parameters)
    assert text.startswith(
        "SUBJECT: GRB200106444 TO: all: Fermi-LAT detection (simulated data)\n\n"
    )
    assert all("\n" not in paragraph for paragraph in text.strip().split("\n\n"))
    assert f"photon index {-burst.index:.2f}" in text and "(dN/dE ~ E^index)" in text
    assert f"t^-alpha, with alpha = {burst.decay['DECAY1'][0]:.2f}" in text
    header, events = fits.getheader("out.fits"), fits.getheader(FT1, 1)
    circle = next(value for value in events["DSVAL*"].values() if "CIRCLE" in value.upper())
    assert f"within {float(circle[:-1].split(',')[-1]):g} deg of RA, Dec = {RA:.3f}" in text
    end = fits.getdata(FT1, "GTI")["STOP"].max() - TRIGGER
    assert f"to T0+{end:g} s" in text and "1000000" not in text and "40 deg of" not in text
    assert f"at {header['E_MIN']:g}-{header['E_MAX']:g} MeV" in text and header["E_MAX"] < 1e7
    assert header["NPHOT90"] == np.sum(burst.photons["PROB"] > 0.9) >= 3
    assert f"We find {header['NPHOT90']} photons with a probability over 90%" in text


def test_a_limit_on_an_excess_says_so_and_gives_the_total():
    vela = 128.836, -45.176
    times = {"tstart": TRIGGER - 20_000, "tstop": TRIGGER}
    gtbkg.simulate_events(
        None,
        "ph.fits",
        scoutfile="sc.fits",
        ra=vela[0],
        dec=vela[1],
        rad=12,
        emin=100,
        emax=1e5,
        seed=1,
        **times,
    )
    burst, text = drafted("ph.fits", "sc.fits", TRIGGER, *vela, adjust=False, **times)
    limit = sentence_with("upper limit", text)
    assert (
        "excess above the usual flux of PSR J0835-4510" in limit
        and f"{burst.flux_limit:.2e}" in limit
    )
    (total,) = burst.sources[["J0835" in name for name in burst.sources["NAME"]]]["FLUX"]
    digits, power = re.search(
        r"is \(([\d.]+) [^)]*\)(e-\d)", sentence_with("total flux", text)
    ).groups()
    assert float(digits + power) == pytest.approx(total, 0.01) and total > burst.flux_limit


def test_one_photon_is_reported_and_no_emission_announced():
    files = data_path("extended2020/events.fits"), data_path("extended2020/spacecraft.fits")
    burst, text = drafted(*files, 599565370, 187.96, 28.76, evclass=8)
    assert burst.best_ts > 20 and burst.nphot90 == 1 and "too few photons" in text.splitlines()[0]
    assert (
        "one photon" in text
        and "23.3 GeV at T0+4.78 s" in text
        and "with a chance of about" in text
    )
    assert "is detected" not in text and "ph/cm2/s" not in text


def test_the_angles_are_those_of_the_given_position_and_the_peak_is_what_it_is_called():
    events, given = data_path("bursts/grb130427a_ph.fits"), (175.17, 30.15)
    burst, text = drafted(events, week(256)[1], T0, *given, locerr=3, tstop=500)
    rows, header = fits.getdata(week(256)[1], 1), fits.getheader("out.fits")
    for key, axis in ("THETA", "SCZ"), ("ZENITH", "ZENITH"):
        ra, dec = (np.interp(T0, rows["START"], rows[f"{name}_{axis}"]) for name in ("RA", "DEC"))
        assert header[key] == pytest.approx(away((ra, dec), given), abs=0.3)
    assert f"the given position was {header['THETA']:.1f} deg from the boresight" in text
    assert header["THETA_PH"] == pytest.approx(np.median(fits.getdata(events, 1)["THETA"]), abs=4)
    # The first block, of a few photons, has the highest flux.
    assert np.argmax(np.nan_to_num(burst.blocks["FLUX"])) == 0 and "brightest" not in text
    assert "T0+8." in sentence_with("highest 2 sigma lower bound", text)


def test_a_burst_at_the_edge_of_the_irfs_has_a_wider_error_and_no_false_neighbour():
    files = data_path("bursts/grb221009a_ph.fits"), data_path("bursts/grb221009a_rebuilt_ft2.fits")
    burst, text = drafted(*files, 687014224.99, 288.265, 19.773)
    low, high = map(
        int, re.search(r"photons came at (\d+)-(\d+) deg .* at the edge", text).groups()
    )
    assert 70 <= low < burst.theta_photons < high <= 78 and "62.1 deg from the boresight" in text
    assert (
        burst.flux_err > 0.2 * burst.flux and not len(burst.sources) and "uncatalogued" not in text
    )


def test_a_solar_flare_has_its_centroid_and_no_remark_on_the_edge():
    files = data_path("solar_flare/PH_0351.fits"), data_path("solar_flare/SC_0351.fits")
    burst, text = drafted(*files, source="sun", spectrum="PL", name="bn120307161")
    header = fits.getheader("out.fits")
    assert (
        "edge" not in text
        and burst.flux_err < 0.025 * burst.flux
        and "SUBJECT: bn120307161" in text
    )
    # The LAT's solar flare catalogue.
    assert away((header["CEN_RA"], header["CEN_DEC"]), (347.913, -5.084)) < 0.06
    assert f"X, Y = {header['CEN_X']:+.0f}, {header['CEN_Y']:+.0f} arcsec" in text
    assert (
        np.hypot(header["CEN_X"], header["CEN_Y"]) < 970 and header["CEN_X"] < 0 < header["CEN_Y"]
    )


def test_helioprojective_coordinates_are_sunpys():
    """sunpy 8.0.1 gives these for the GCRS direction (347.913, -5.084) at 2012-03-07T04:11:00."""
    sun = sun_direction(np.array(352786262.0))
    assert helioprojective(unit_vectors(347.913, -5.084), sun) == pytest.approx(
        (-298.3, 341.6), abs=3
    )
