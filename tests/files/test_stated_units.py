"""A unit in a table's title is converted or refused, and prose is left alone."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from running import TRIGGER, collected_warnings, example

from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.files.numbers import read_numbers
from gtbkg.files.units import ANGLE, ENERGY, TIME
from gtbkg.lat.bin_files import read_time_bins
from gtbkg.lat.isotropic_template import isotropic_intensity

FILE = InputFile("file", "table.txt")


def factor(title, measure):
    Path("table.txt").write_text(f"{title}\n1 2\n")
    return read_numbers(FILE, (2,), "two numbers", measure)[0, 0]


@pytest.mark.parametrize(
    "measure, expected, titles",
    [
        (ENERGY, 1e-3, "Emin(keV) Emax(keV)|E_MIN [keV],E_MAX [keV]|# keV|emin emax\nkeV keV|EminKeV EmaxKeV|E/keV|E (Ke V)"),
        (ENERGY, 1e3, "# energies in GeV|# unit: GeV|lo_gev hi_gev"
                      "|# above 100 MeV\nmin max (GeV)|# units=GeV|Energy GeV"),
        (ENERGY, 1, "Emin Emax|E_min E_max|E_min E_high|min max|# energy bin(s)|# 0.1-100 GeV|# MeV"
                    "|# first 100 s|# from bins_keV.txt|# second try|# times in the text are in s"),
        (TIME, 1e-3, "start(ms) stop(ms)|t_min_ms t_max_ms|# ms since trigger|# Time since trigger in ms|T1 ms T2 ms"),
        (TIME, 60, "t_min(min) t_max(min)|start_min stop_min|# minutes|# times in min|min min|start [min] stop [min]"),
        (TIME, 3600, "start (h), stop (h)|# hours after trigger"),
        (TIME, 86400, "start[d] stop[d]|MET (days)"),
        (TIME, 1, "t_min t_max|min max|Tmin Tmax|# bins for 100 MeV photons|# 5 min bins|# trigger at MJD 55000.5|start(s) stop(s)"
                  "|# the day after|# Bob's second try|# a flare seen in GeV|MET MET"
                  "|# rad=12 deg|# one bin per day|# MJDREF = 51910|# day 1|# max 10 min"
                  "|# bins (a)-(d)|# bins (d)-(e)|# panels (a) to (h)|# see Fig. 2(d)|bins (c), (d)|t_min t_end"
                  "|# it faded in minutes\n# unit: s"),
        (ANGLE, 1 / 60, "radius (arcmin)|# radii in arc minutes|rad_arcmin"),
        (ANGLE, 1 / 3600, "# arcsec|r [arcsec]"),
        (ANGLE, 180 / np.pi, "radius [rad]|# radians|radius_rad|rad (rad)"),
        (ANGLE, 1, "radius|rad (deg)|r_min|# 95% containment at 100 MeV|radius (°)"),
    ],
)  # fmt: skip
def test_plain_units_and_prose(measure, expected, titles):
    for title in titles.split("|"):
        with collected_warnings() as messages:
            assert factor(title, measure) == pytest.approx(expected), title
        assert not messages


@pytest.mark.parametrize(
    "measure, cause, titles",
    [
        (ENERGY, "in doubt", "Emin(keV) Emax(MeV)|# a flare seen in GeV|# keV throughout|log10(E/GeV)|# units of 100 keV"
                             "|# GeV\n# MeV|3 4\n# keV|3 4 # keV|# Bins for GRB 090510 (GeV)|# log-spaced bins in GeV"),
        (ENERGY, "Give energies in MeV", "start(s) stop(s)|E (erg)|# times in ms|foo(deg) bar(deg)"),
        (TIME, "Give times in s", "Emin(keV) Emax(keV)|# years"),
        (TIME, "in doubt", "start(s) stop(ms)|# it faded in minutes|# flares, all in MJD|# days since the flare"),
        (ANGLE, "in doubt", "rad|# rad"),
        (ANGLE, "Give angles in deg", "radius (pixels)|E (MeV)"),
    ],
)  # fmt: skip
def test_doubtful_and_wrong_units_are_refused(measure, cause, titles):
    for title in titles.split("|"):
        with pytest.raises(InputError, match=f"file 'table.txt' line . reads .*{cause}"):
            pytest.fail(f"{title} gives {factor(title, measure)}")


@pytest.mark.parametrize(
    "measure, title",
    [(ENERGY, "# for the GeV excess"), (TIME, "# two days of data"), (TIME, "# see panel (d)")],
)
def test_a_unit_in_a_sentence_is_never_applied_but_is_refused(measure, title):
    with pytest.raises(InputError, match="unit in doubt") as caught:
        factor(title, measure)
    for line in re.findall(r"'(# unit: (\w+))'", str(caught.value)):
        assert factor(f"{title}\n{line[0]}", measure) == measure.factors[line[1].lower()]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([(m, unit) for m in (ENERGY, TIME, ANGLE) for unit in m.factors]),
    st.sampled_from(["low({0}) high({0})", "# unit: {0}", "x [{0}];y [{0}]", "# values in {0}"]),
    st.sampled_from([str.lower, str.upper]),
)
def test_every_unit_in_every_form(pair, form, case):
    measure, unit = pair
    assert factor(case(form.format(unit)), measure) == measure.factors[unit]


def test_the_tool_converts():
    Path("e.txt").write_text("Emin(GeV) Emax(GeV)\n0.2 3\n")
    Path("t.txt").write_text("# minutes\n0.5 2\n")
    found = example(ebinfile="e.txt", tbinfile="t.txt", trigtime=TRIGGER)
    assert [*found.e_min, *found.e_max] == [200, 3000]
    assert [*found.tstart - TRIGGER, *found.tstop - TRIGGER] == [30, 120]


@pytest.mark.parametrize("unit, stop", [(None, 2), ("s", 2), ("ms", 0.002), ("d", 172800), ("keV", None)])  # fmt: skip
def test_the_unit_of_a_timebins_table(unit, stop):
    columns = [fits.Column(name, "D", unit, array=[t]) for name, t in (("START", 1), ("STOP", 2))]
    fits.BinTableHDU.from_columns(columns, name="TIMEBINS").writeto("table.txt")
    if stop:
        assert read_time_bins(FILE).high == pytest.approx([stop])
    else:
        with pytest.raises(InputError, match=f"START in '{unit}'"):
            read_time_bins(FILE)


def intensity(title, scale=1):
    Path("table.txt").write_text(f"{title}\n{100 * scale} 1e-7\n{1e4 * scale} 1e-11\n")
    return isotropic_intensity(FILE, np.array([1000.0]))[0]


def test_the_units_of_an_isotropic_template():
    for unit in ("cm-2 s-1 MeV-1 sr-1", "ph/cm^2/s/sr/MeV", "cm⁻² s⁻¹ MeV⁻¹ sr⁻¹", "1/(cm2 s MeV sr)", "(MeV cm2 s sr)^-1"):  # fmt: skip
        assert intensity(f"# Energy (MeV) dN/dE ({unit}) error ({unit})") == pytest.approx(1e-9)
        assert intensity(f"# E [GeV] intensity [{unit}]", 1e-3) == pytest.approx(1e-9)
    assert intensity("# keV cm-2 s-1 MeV-1 sr-1", 1e3) == pytest.approx(1e-9)
    with pytest.raises(InputError, match="no unit for its intensities"):
        intensity("Energy(GeV) Flux", 1e-3)
    for unit in ("cm-2 s-1 GeV-1 sr-1", "MeV cm-2 s-1 sr-1", "ph/m2/s/sr/MeV", "erg/cm2/s", "per GeV", "cm-2 s-1 MeV-1 deg-2",
                 "MeV/cm2/s/sr", "1e-6 cm-2 s-1 MeV-1 sr-1", "MeV^2 cm-2 s-1 MeV-1 sr-1"):  # fmt: skip
        with pytest.raises(InputError, match="line 1 .* another unit"):
            intensity(f"# E (MeV) intensity ({unit})")
