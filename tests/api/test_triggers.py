"""A table of triggers in, one table out."""

import shutil
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from rounding import FIT
from running import DEC, FT1, FT2, RA, TRIGGER, main_of

import gtbkg
from gtbkg.files.inputs import InputFile
from gtbkg.files.titled_table import read_titled_table
from gtbkg.lat.events import EventFile

pytestmark = pytest.mark.filterwarnings("ignore::gtbkg.GtbkgWarning")
QUICK = {"adjust": False, "tstop": 50, "nproc": 1}
WEEK = 7 * 86400


def rows_of(text, encoding="utf-8"):
    Path("table.csv").write_bytes(text.encode(encoding))
    file = InputFile("trigfile", "table.csv")
    return read_titled_table(file, ("trigtime", "ra", "dec", "tstop"), ("name",))


@pytest.mark.parametrize(
    "text, encoding",
    [
        ("name,trigtime,ra,dec\n080916009,243216766.61,119.847,-56.638\n", "utf-8"),
        ("NAME;TrigTime;RA;Dec\r\n080916009;243216766,61;119,847;-56,638\r\n;;;\r\n", "utf-8-sig"),
        ("Name\tTRIGTIME\tra\tdec\r080916009\t243216766.61\t119.847\t-56.638", "utf-16"),
        (
            'My bursts, by ra\n\nx,dec,ra,"name",trigtime\né,-56.638,119.847,080916009,"243,216,766.61"\n',
            "cp1252",
        ),
        ("sep=;\nname;trigtime;ra;dec\n080916009;243.216.766,61;119,847;-56,638\n", "utf-8"),
        ("# name trigtime ra dec\n080916009   243216766.61  119.847 -56.638\n# no more\n", "utf-8"),
        (
            "| name | trig_time | ra | dec | tstop |\n|---|---|---|---|---|\n| 080916009 | 243216766.61 | 119.847 | -56.638 | NaN |",
            "utf-8",
        ),
    ],
)
def test_a_table_as_people_save_it(text, encoding):
    wanted = {"name": "080916009", "trigtime": "243216766.61", "ra": "119.847", "dec": "-56.638"}
    assert rows_of(text, encoding) == [wanted]


def test_a_columns_unit_is_kept():
    wanted = [{"trigtime": "56409.3 MJD", "tstop": "2 h"}]
    assert rows_of("trigtime (MJD),tstop [h]\n56409.3,2\n") == wanted
    assert rows_of("trigtime,ra\nMJD,deg\n56409.3,5\n") == [
        {"trigtime": "56409.3 MJD", "ra": "5 deg"}
    ]


@pytest.mark.parametrize(
    "text, said",
    [
        ("name trigtime ra dec\nGRB 130427A 388741629 173 27\n", "5 cells in line 2, and 4 titles"),
        ("name,trigtime,ra,dec\na,388741629,173,1,27,7\n", "6 cells in line 2"),
        ("RA,ra,trigtime\n1,2,3\n", "two columns titled ra"),
        ("388741629,173,27\n", "no line of titles"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, said):
    with pytest.raises(gtbkg.GtbkgError, match=f"trigfile 'table.csv' .*{said}"):
        rows_of(text)


@given(st.text(st.sampled_from('name,trigtime;ra\t"|# \n\r1.,-(s)é\\'), max_size=80))
def test_any_text_gives_rows_or_a_plain_error(tmp_path_factory, text):
    (path := tmp_path_factory.mktemp("fuzz") / "table.csv").write_text(f"name,trigtime\n{text}")
    try:
        rows = read_titled_table(InputFile("trigfile", str(path)), ("trigtime", "ra"), ("name",))
    except gtbkg.GtbkgError as error:
        assert "trigfile" in str(error)
    else:
        assert all(isinstance(cell, str) and cell for row in rows for cell in row.values())


def test_a_row_equals_the_single_run_and_none_stops_another(capsys, fitsverify):
    Path("table.csv").write_text(
        "name,trigtime,ra,dec,locerr,redshift\n"
        f"=cmd|'x' & 50%_,{TRIGGER},{RA + 1},{DEC},1,1.5\n"
        f"early,{TRIGGER - 5 * WEEK},{RA},{DEC},,0\n"
        f"typo,{TRIGGER},80.0.0,{DEC},,\n"
        f"elsewhere,{TRIGGER},{RA + 180},{-DEC},,\n"
        f"rounded,6.00E+08,{RA},{DEC},,\n"
        f"quiet,{TRIGGER + 500},{RA},{DEC},,\n"
    )
    words = [FT1, FT2, "all.fits", "trigfile=table.csv", "reportfile=all.csv"]
    assert main_of("gtbkgburst")(words) == 0
    fitsverify("all.fits")
    rows, printed = fits.getdata("all.fits", "TRIGGERS"), capsys.readouterr()
    assert list(rows["FLAG"]) == [0, 1, 2, 1, 2, 0] and list(rows["DETECTED"]) == [1, 0, 0, 0, 0, 0]
    assert "ra=80.0.0" in rows["MESSAGE"][2] and "rounded" in rows["MESSAGE"][4]
    assert "6: 1 detected, 2 with no data (FLAG=1), 2 failed" in printed.out
    assert "2 of 6 triggers failed" in printed.err
    assert rows["NAME"][0] == "=cmd|'x' & 50%_" and "\n\"'=cmd|" in Path("all.csv").read_text()
    singles = {0: (TRIGGER, RA + 1, {"locerr": 1, "redshift": 1.5}), 5: (TRIGGER + 500, RA, {})}
    for n, (time, ra, own) in singles.items():
        one = gtbkg.analyze_burst(FT1, FT2, "one.fits", time, ra, DEC, **own)
        header = fits.getheader("one.fits")
        for name in "SIGNIF", "THETA", "ZENITH", "NPHOT90":
            assert rows[name][n] == pytest.approx(header[name], FIT)
        assert rows["RA"][n] == pytest.approx(one.ra, FIT)
        for name, (values, _) in one._quoted.items():
            assert rows[name][n] == pytest.approx(values[0], FIT, 0, nan_ok=True), name


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weeks")
    for n in range(3):
        gtbkg.simulate_events(
            None, folder / f"ph{n}.fits", scoutfile=folder / f"sc{n}.fits", ra=RA, dec=DEC, rad=15, emin=100,
            emax=1e5, trigtime=TRIGGER + 2 * n * WEEK, tstart=-50, tstop=100, burstflux=1e-3, seed=n,
        )  # fmt: skip
    return str(folder / "ph*.fits"), str(folder / "sc*.fits")


def table_of(*times):
    return Table(
        {"TRIGTIME": times * u.s, "Ra": [RA] * len(times) * u.deg, "dec": [DEC] * len(times)}
    )


def test_each_trigger_reads_only_its_own_files(weeks, monkeypatch):
    opened, table = set(), EventFile.table
    monkeypatch.setattr(
        EventFile, "table", lambda self: opened.add(Path(self.file.path).name) or table(self)
    )
    found = gtbkg.analyze_triggers(*weeks, table_of(TRIGGER + 2 * WEEK, TRIGGER + WEEK), **QUICK)
    assert opened == {"ph1.fits"} and list(found["FLAG"] == 1) == [False, True]
    assert found["FLUX"].unit == "cm-2 s-1" and np.isnan(found["TS"][1])


@pytest.mark.parametrize("name", ["table.fits", "table.ecsv"])
def test_a_row_may_name_its_files_and_give_a_date(weeks, name):
    table = table_of(TRIGGER, TRIGGER)
    table["evfile"] = weeks[0].replace("*", "0"), "missing.fits"
    table["scfile"] = [weeks[1].replace("*", "0")] * 2
    if name.endswith("ecsv"):
        table["TRIGTIME"] = Time(["2020-01-06T10:39:55"] * 2)
    table.write(name)
    found = gtbkg.analyze_triggers(None, None, name, **QUICK)
    assert found["DETECTED"][0] and found["TRIGTIME"][0] == pytest.approx(TRIGGER, abs=1e-4)
    assert found["FLAG"][1] == 2 and "missing.fits" in found["MESSAGE"][1]
    with pytest.raises(gtbkg.GtbkgError, match="is not replaced"):
        gtbkg.analyze_triggers(None, None, name, table["evfile"][0], **QUICK)


def test_a_run_resumes_only_what_has_not_changed(weeks, caplog):
    caplog.set_level("INFO", "gtbkg")
    files = [shutil.copy(pattern.replace("*", "0"), ".") for pattern in weeks]

    def run(*times, **more):
        caplog.clear()
        found = gtbkg.analyze_triggers(
            *files, table_of(*times), workdir="kept", chatter=1, **QUICK | more
        )
        return found, caplog.text

    first, _ = run(TRIGGER)
    both, said = run(TRIGGER, TRIGGER + 40, nproc=2)
    assert "1 from workdir" in said and str(both[0]["FLUX"]) == str(first[0]["FLUX"])
    assert "from workdir" not in run(TRIGGER, emin=200)[1]
    with fits.open(files[0], "update") as hdus:
        hdus[1].data["ENERGY"][0] *= 1.01
    assert "from workdir" not in run(TRIGGER)[1]


@pytest.mark.slow
def test_dask_gives_the_same_rows(weeks):
    distributed = pytest.importorskip("distributed")
    table = table_of(TRIGGER, TRIGGER + 4 * WEEK)
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, env={"CALDB": ""}
    ) as cluster:
        found = gtbkg.analyze_triggers(*weeks, table, scheduler=cluster.scheduler_address, **QUICK)
    own = gtbkg.analyze_triggers(*weeks, table, **QUICK)
    assert np.allclose(found["TS"], own["TS"], 1e-9, 0) and own["DETECTED"][0]


@pytest.mark.parametrize("word", ["plotfile=a.png", "reportfile=a.txt", "sedbins=3", "name=x"])
def test_what_needs_one_trigger_is_refused_at_once(word, refused):
    Path("table.csv").write_text(f"trigtime,ra,dec\n{TRIGGER},{RA},{DEC}\n")
    assert "is for one trigger" in refused(
        FT1, FT2, "all.fits", "trigfile=table.csv", word, tool="gtbkgburst"
    )
