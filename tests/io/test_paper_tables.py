"""What papers quote: the standard windows, tables as text, the SED's own bins, and bare light curves."""

import csv
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from running import DEC, FT1, FT2, RA, TRIGGER, main_of

import gtbkg
from gtbkg.io.text_tables import table_bytes

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")


def burst(trigtime=TRIGGER, **parameters):
    return gtbkg.analyze_burst(FT1, FT2, None, trigtime, RA, DEC, adjust=False, **parameters)


@pytest.mark.parametrize("trigger", [TRIGGER, TRIGGER + 500])
def test_each_standard_window_is_its_own_run(trigger):
    found = burst(trigger, tstop=300)
    assert list(found.limits["TSTOP"] - trigger) == [10, 100, 300]
    row, own = found.limits[1], burst(trigger, tstop=100).intervals[0]
    for name in "TS", "FLUX", "FLUX_ERRP", "FLUENCE", "FLUX_UL", "EFLUX_UL", "FLUENCE_UL":
        assert row[name] == pytest.approx(own[name], 0.005, 0, nan_ok=True), name
    assert np.isfinite(row["FLUENCE"]) == (trigger == TRIGGER) != np.isfinite(row["FLUENCE_UL"])
    if not found.detected:
        # An E^-2 photon of 0.1-100 GeV has a mean of 691.5 MeV.
        assert row["FLUENCE_UL"] == pytest.approx(
            row["FLUX_UL"] * 691.5 * 1.602e-6 * row["TVIEW"], 0.005
        )
        assert f"or {found.intervals['EFLUX_UL'][0]:.2e} erg cm-2 s-1" in repr(found)


def test_the_main_table_is_the_same_in_each_form():
    found = burst(tstop=60, dtime=20, name="GRB 200106A")
    for name in "table.csv", "table.ecsv", "table.tex":
        found.write(name)
    plain, marked = Table.read("table.csv"), Table.read("table.ecsv")
    assert plain.colnames == marked.colnames == found.intervals.colnames
    assert marked["FLUX"].unit == "cm-2 s-1" and marked.meta["EVENT"] == "GRB 200106A"
    for name in "TSTART", "FLUX", "FLUX_UL":
        assert np.array_equal(np.ma.filled(plain[name], np.nan), found.intervals[name], True)
        assert np.array_equal(marked[name], found.intervals[name], True)
    paper = Table.read("table.tex", format="ascii.latex")[1:]
    assert list(paper["Start"]) == ["$0$", "$20$", "$40$"]
    for cell, value in (
        (paper["Flux"][0], found.intervals["FLUX"][0]),
        (paper["Flux"][2], found.intervals["FLUX_UL"][2]),
    ):
        digits, power = f"{value:.2e}".split("e")
        assert digits in cell and f"10^{{{int(power)}}}" in cell
    assert "<" in paper["Flux"][2] and "<" not in paper["Flux"][0]


def test_a_users_text_stays_text():
    names = ["=1+1", "080916009", 'a,"b"\nc', r"\input{x} & 5% $_#~^", "[2]"]
    columns = {"NAME": (np.array(names), None), "TS": (np.arange(5.0), None)}
    lines = table_bytes(columns, {}, "csv").decode().splitlines()
    read = list(csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC))
    assert [row[0] for row in read[1:4]] == ["'=1+1", "080916009", 'a,"b" c'] and read[2][1] == 1.0
    paper = table_bytes(columns, {}, "tex").decode()
    assert (
        r"\textbackslash{}input\{x\} \& 5\% \$\_\#\textasciitilde{}\textasciicircum{} & $3.0$"
        in paper
    )
    assert "\n{[}2] &" in paper
    assert (
        list(Table.read(table_bytes(columns, {}, "ecsv").decode(), format="ascii.ecsv")["NAME"])
        == names
    )


def test_an_seds_own_bins_count_their_photons():
    Path("bins.txt").write_text("emin(GeV) emax(GeV)\n1 300\n0.1 0.3\n")
    found = burst(tstop=30, ebinfile="bins.txt")
    assert np.allclose([found.sed["E_MIN"], found.sed["E_MAX"]], [[100, 1000], [300, 1e5]])
    for point in found.sed:
        energy = found.photons["ENERGY"]
        inside = found.photons[(energy >= point["E_MIN"]) & (energy < point["E_MAX"])]
        assert point["NOBS"] == len(inside) > 0
        assert point["NPHOT"] == pytest.approx(inside["PROB"].sum(), abs=0.5)
    for bins, said in ([[100, 500], [300, 900]], "overlap"), ([1, 10, 50], "outside"):
        with pytest.raises(gtbkg.GtbkgError, match=f"ebinfile .*{said}"):
            burst(tstop=30, ebinfile=bins)


def test_a_light_curve_at_a_bare_position_needs_no_trigger(capsys):
    times = f"tstart={TRIGGER}", f"tstop={TRIGGER + 200}"
    words = [
        FT1,
        FT2,
        "out.fits",
        "INDEF",
        str(RA),
        str(DEC),
        *times,
        "tbinalg=ADAPTIVE",
        "ntbins=10",
        "adjust=no",
    ]
    assert main_of("gtbkgburst")(words) == 0
    header, rows = fits.getheader("out.fits"), fits.getdata("out.fits", "INTERVALS")
    assert not header["TRIGGER"] and header["P_VAR"] < 1e-10 and "MJD" in capsys.readouterr().out
    assert (
        rows["TSTOP"][0] == TRIGGER + 20 and rows["TSTOP"][-1] == TRIGGER + 200 and len(rows) < 10
    )
    assert rows["FLUX"][0] == pytest.approx(burst(tstop=20).flux, 0.005)
    assert rows["MJD_START"][0] == pytest.approx(58854.444387, abs=1e-5)
