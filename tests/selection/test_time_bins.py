"""Every way of giving times and bins gives the same intervals, and advice works when followed."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.time import Time
from running import DEC, FT1, FT2, RA, TRIGGER, collected_warnings

import gtbkg
from gtbkg.errors import GtbkgError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bin_files import read_energy_bins
from gtbkg.selection.exclude import excluded_time
from gtbkg.selection.time_origin import check_times

INPUTS = gtbkg.Events.read(FT1), gtbkg.Spacecraft.read(FT2)
# The trigger is at 2020-01-06T10:39:55 UTC. These are 5, 35 and 125 s after it.
EDGES = np.array([5.0, 35, 125])
DATES = ["2020-01-06T10:40:00", "2020-01-06T10:40:30", "2020-01-06T10:42:00"]
MJDS = [f"{mjd:.10f}" for mjd in Time(DATES).mjd]
METS = [f"{met:.1f}" for met in TRIGGER + EDGES]


def intervals(**times):
    """Starts and stops from the trigger, which must come without a warning."""
    with collected_warnings() as messages:
        found = gtbkg.estimate_background(*INPUTS, enumbins=1, rad=2, **times)
    assert not messages
    return np.array([found.tstart, found.tstop]) - TRIGGER


def assert_usual(**times):
    np.testing.assert_allclose(intervals(**times), [EDGES[:-1], EDGES[1:]], atol=1e-4)


def saved(text):
    Path("bins.txt").write_text(text)
    return "bins.txt"


def pairs(edges, between=" "):
    return f"{edges[0]}{between}{edges[1]}\n{edges[1]}{between}{edges[2]}\n"


def timebins(edges, unit):
    edges = np.array(edges, float)
    columns = [
        fits.Column(n, "D", unit, array=a) for n, a in (("START", edges[:-1]), ("STOP", edges[1:]))
    ]
    fits.BinTableHDU.from_columns(columns, name="TIMEBINS").writeto("bins.fits", overwrite=True)
    return "bins.fits"


@pytest.mark.parametrize("trigtime", [TRIGGER, None])
@pytest.mark.parametrize(
    "text",
    [pairs(METS), "\n".join(METS), pairs(DATES), pairs(DATES, ","), "UTC\n" + "\n".join(DATES),
     pairs([date.replace("T", " ") + " UTC" for date in DATES]), pairs([f'"6 Jan 2020, {d[11:]}"' for d in DATES], ";"),
     pairs([f"MJD{mjd}" for mjd in MJDS]), pairs([f"MJD {mjd}" for mjd in MJDS], "\t"), "MJD_start MJD_stop\n" + pairs(MJDS),
     "# MJD (days)\n" + "\n".join(MJDS), f"start,duration\n{DATES[0]},30\n{DATES[1]},90",
     f"start(MJD),duration(min)\n{MJDS[0]},0.5\n{MJDS[1]},1.5", f"# TSTART TELAPSE\n{METS[0]} 30\n{METS[1]} 90"],
)  # fmt: skip
def test_files_of_mets_and_dates_do_not_count_from_the_trigger(text, trigtime):
    assert_usual(tbinfile=saved(text), trigtime=trigtime)


@pytest.mark.parametrize(
    "text",
    ["5\n35\n125", "edges (ms)\n5e3\n35e3\n125e3", "tstart duration\n5 30\n35 90", "# start time (s), bin width (s)\n5 30\n35 90",
     "T0;dt\n5;30\n35;90", "start_s length_min\n5 0.5\n35 1.5", "# bins of growing width\n5 35\n35 125",
     "# start at 5 s, for a duration of two pulses\n5 35\n35 125", f"5 35\n35 {METS[2]}"],
)  # fmt: skip
def test_edges_and_durations(text):
    assert_usual(tbinfile=saved(text), trigtime=TRIGGER)


@pytest.mark.parametrize(
    "text, cause",
    [("time width\n20 30\n80 90", "start duration"), ("centre halfwidth\n20 25\n80 85", "centre"), ("start\n5\n35", "edges"),
     ("# the start and the duration of my pulses\n5 30\n35 90", "start duration"), ("35 30", "start duration"), ("5", "one number"), ("start,stop\n5,\n35,", "edges"), (f"{DATES[0]},5", "mixes dates"),
     ("5\n35\n20", "bin 2"), (f"{DATES[0]} 30", "mixes dates"), (f"MJD{MJDS[0]} {MJDS[1]}", "mixes dates"),
     (f"MJD duration\n{MJDS[0]} 0.01", "start duration"), (f"start(MJD) duration\n{MJDS[0]} 30", "unit of one column"),
     ("start duration(ms)\n5 30000", "unit of one column"), ("# MJD (TT)\n" + pairs(MJDS), "time scale"),
     (f"2020-01-32T10:40 {DATES[1]}\n{pairs(DATES)}", "line 1"), (f"Jan 32 2020 {DATES[1]}\n{pairs(DATES)}", "line 1"),
     ("06/01/2020 07/01/2020", "Write a date as"), ("# MJD\n" + pairs(METS), "titled MJD")],
)  # fmt: skip
def test_doubtful_files_are_refused(text, cause):
    with pytest.raises(GtbkgError, match=f"^tbinfile 'bins.txt'.*{cause}"):
        intervals(tbinfile=saved(text), trigtime=TRIGGER)


def test_untitled_durations_are_refused():
    with pytest.raises(GtbkgError, match="durations or stops"):
        gtbkg.estimate_background(*INPUTS, tbinfile=saved("0 10\n10 90\n100 300"), trigtime=TRIGGER)
    found = intervals(tbinfile=saved("start stop\n0 10\n10 90\n100 300"), trigtime=TRIGGER)
    assert list(found[1]) == [10, 90, 300]


def test_a_spreadsheets_day_numbers_are_refused():
    days = [f"{float(mjd) - 15018:.8f}" for mjd in MJDS]
    extent, edges = (TRIGGER - 1e3, TRIGGER + 1e5), np.array(days, float)
    for numbers, form in (edges, "text"), (edges - 1462, "array"), (edges[:1], "value"):
        for trigtime in TRIGGER, None:
            with pytest.raises(GtbkgError, match="spreadsheet day"):
                check_times("tbinfile", numbers, trigtime, extent, form, False)
    with collected_warnings() as messages:
        check_times("tbinfile", edges, TRIGGER, extent, "text", True)
        check_times("tbinfile", edges + [200, 300, 400], TRIGGER, extent, "text", False)
    assert days[0].startswith("43836.44") and not messages


def test_energies_as_edges_or_widths():
    for text in ("# GeV\n0.1\n0.3\n1", "Emin width\n100 200\n300 700"):
        channels = read_energy_bins(InputFile("ebinfile", saved(text)))
        assert [*channels.low, *channels.high] == [100, 300, 300, 1000]


def test_tables_and_arrays():
    for edges, unit in ((METS, "s"), (EDGES, "s"), (MJDS, "MJD")):
        assert_usual(tbinfile=timebins(edges, unit), trigtime=TRIGGER)
    for array in (
        TRIGGER + EDGES,
        EDGES * u.s,
        Time(DATES),
        DATES,
        np.array(DATES),
        [DATES[:2], DATES[1:]],
    ):
        assert_usual(tbinfile=array, trigtime=TRIGGER)
    with pytest.raises(GtbkgError, match="every time as a date, or none"):
        intervals(tbinfile=[0, Time(DATES[0])], trigtime=TRIGGER)


@pytest.mark.parametrize("tstart, tstop", [(METS[0], METS[2]), (5, METS[2]), (DATES[0], 125)])
def test_mets_beside_a_trigger(tstart, tstop):
    found = intervals(trigtime=TRIGGER, tstart=tstart, tstop=tstop)
    np.testing.assert_allclose(found, [[5], [125]], atol=1e-4)


def test_a_met_or_seven_years_after_the_trigger():
    with pytest.raises(GtbkgError, match="may be a MET or count from trigtime"):
        check_times("tstop", np.array([2.5e8]), 2.4e8, (2.4e8, 6e8), "value", False)


def test_a_bursts_own_tables():
    burst = gtbkg.analyze_burst(
        *INPUTS, "b.fits", TRIGGER, RA, DEC, tbinfile=timebins(METS, "s"), adjust=False
    )
    blocks = np.array([burst.blocks["TSTART"], burst.blocks["TSTOP"]]) - TRIGGER
    number = fits.HDUList.fromstring(Path("b.fits").read_bytes()).index_of("BLOCKS")
    for trigtime in (TRIGGER, None):
        assert_usual(tbinfile="b.fits", trigtime=trigtime)
        assert_usual(tbinfile="b.fits[intervals]", trigtime=trigtime)
        for given in ("b.fits[BLOCKS]", f"b.fits+{number}", burst.blocks):
            np.testing.assert_array_equal(intervals(tbinfile=given, trigtime=trigtime), blocks)
    for table in ("PHOTONS", "NONESUCH", "0"):
        with pytest.raises(GtbkgError, match=r"Give \[INTERVALS\] or \[BLOCKS\]"):
            intervals(tbinfile=f"b.fits[{table}]")
    with pytest.raises(GtbkgError, match="^outfile 'b.fits'"):
        gtbkg.analyze_burst(*INPUTS, "b.fits", TRIGGER, RA, DEC, tbinfile="b.fits[BLOCKS]")


def advice(**times):
    with pytest.raises(GtbkgError) as caught:
        intervals(**times)
    return str(caught.value)


@pytest.mark.parametrize("trigtime", [TRIGGER, None])
def test_the_advice_on_bare_mjds_works(trigtime):
    assert "write MJD before" in advice(trigtime=trigtime, tstart=MJDS[0], tstop=MJDS[2])
    found = intervals(trigtime=trigtime, tstart=f"MJD{MJDS[0]}", tstop=f"MJD{MJDS[2]}")
    np.testing.assert_allclose(found, [[5], [125]], atol=1e-4)
    for title in ("", "start[d] stop[d]\n"):
        message = advice(trigtime=trigtime, tbinfile=saved(title + pairs(MJDS)))
        line = re.search("'(# unit: MJD)'", message)[1]
        assert_usual(trigtime=trigtime, tbinfile=saved(f"{line}\n{title}{pairs(MJDS)}"))
        assert_usual(trigtime=trigtime, tbinfile=saved(title + pairs([f"MJD{x}" for x in MJDS])))
    assert "TUNIT to MJD" in advice(trigtime=trigtime, tbinfile=timebins(MJDS, "s"))
    assert "astropy Time" in advice(trigtime=trigtime, tbinfile=np.array(MJDS, float))
    assert "write JD before" in advice(trigtime=trigtime, tstart=2458854.94, tstop=2458854.95)
    assert "Unix" in advice(trigtime=trigtime, tstop=1578307320)


def test_seconds_that_look_like_mjds_can_be_marked():
    early = TRIGGER - 58850
    assert "write s after each" in advice(trigtime=early, tstart=58855, tstop=58885)
    marked = {"tstart": "58855s", "tstop": "58885s"}, {"tbinfile": saved("# unit: s\n58855 58885")}, {"tbinfile": [58855, 58885] * u.s}  # fmt: skip
    for times in marked:
        np.testing.assert_allclose(intervals(trigtime=early, **times), [[5], [35]])
    with pytest.raises(GtbkgError, match="58854.5 may be seconds or MJDs"):
        gtbkg.estimate_background(*INPUTS, trigtime=early, tstart=58600, tstop=58854.5)
    assert intervals(trigtime=early, tstart=58600, tstop="58854.5s")[1] == 4.5


def test_exclude():
    wanted = TRIGGER + EDGES[[0, 2]]
    for text in (f"{METS[0]}:{METS[2]}", f"MJD{MJDS[0]}:MJD{MJDS[2]}", f"{DATES[0]}/{DATES[1]}; {DATES[1]} to {DATES[2]}", saved(pairs(DATES))):  # fmt: skip
        assert excluded_time(text).span == pytest.approx(wanted, abs=1e-4, rel=0)
    assert excluded_time("-10:-5,5-125", TRIGGER, (TRIGGER, TRIGGER + 200)).duration == 125
    for text, cause in [(f"{MJDS[0]}:{MJDS[1]}", "write MJD before"), ("1578307200:1578307320", "Unix"), (DATES[0], "a start and a stop"), (saved("\n".join(METS)), "a start and a stop")]:  # fmt: skip
        with pytest.raises(GtbkgError, match=f"^exclude.*{cause}"):
            excluded_time(text)


def test_a_generated_orbit():
    def simulate(**times):
        gtbkg.simulate_events(None, "sim.fits", seed=1, ra=RA, dec=DEC, rad=1, emin=1e4, **times)
        return fits.getdata("sim.fits", "GTI")[0]

    assert tuple(simulate(trigtime=TRIGGER, tstart=METS[0], tstop=125)) == (
        TRIGGER + 5,
        TRIGGER + 125,
    )
    with pytest.raises(GtbkgError, match="may be seconds or MJDs"):
        simulate(trigtime=TRIGGER, tstart=MJDS[0], tstop=MJDS[2])
    with pytest.raises(GtbkgError, match="trigtime: 58854.5 may be seconds or MJDs"):
        simulate(trigtime=58854.5, tstart=0, tstop=600)


def test_a_long_run_of_digits_in_exclude_is_refused():
    with pytest.raises(GtbkgError, match="exclude"):
        excluded_time("9" * 5000)


def test_an_empty_cell_in_the_first_row_is_named():
    Path("bins.csv").write_text("emin,emax\n,300\n300,1000\n")
    with pytest.raises(GtbkgError, match="line 2 has 1 column"):
        read_energy_bins(InputFile("ebinfile", "bins.csv"))
