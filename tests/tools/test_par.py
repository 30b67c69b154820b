"""The .par interface, against the behaviour of the Fermitools' own."""

import contextlib
import io
import os
import pty
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from running import FT1, FT2, TRIGGER, declarations, example, executable, shell

from gtbkg.errors import GtbkgError, ParameterError
from gtbkg.tools.par.command_line import full_name, parse_command_line
from gtbkg.tools.par.par_file import ParFile, can_store
from gtbkg.tools.par.parameter import Parameter
from gtbkg.tools.par.pfiles import packaged
from gtbkg.tools.par.session import from_command_line

TOOLS = ["gtbkgest", "gtbkgburst", "gtbkgsearch", "gtbkgcalib", "gtbkgval", "gtbkgsim"]
PARAMETERS = packaged("gtbkgest").parameters
LOCAL = Path("pfiles/gtbkgest.par")


def parsed(*words):
    return parse_command_line("gtbkgest", list(words), PARAMETERS)


def session(*words):
    values, learn = from_command_line("gtbkgest", list(words), declarations("gtbkgest"))
    learn()
    return SimpleNamespace(**values)


def stored(name):
    return ParFile.read(str(LOCAL)).parameters[name].value


@pytest.mark.parametrize(
    "kind, text, value",
    [("b", "Y", True), ("b", "False", False), ("b", "t", True), ("i", "010", 8), ("i", "0x10", 16), ("i", "-7", -7),
     ("i", "0", 0), ("i", "indef", None), ("r", "1e2", 100), ("r", ".5", 0.5), ("r", "Undefined", None), ("s", "NONE", None),
     ("s", "a b", "a b"), ("s", "$HOME", "$HOME")],
)  # fmt: skip
def test_values(kind, text, value):
    assert Parameter("x", kind, "h", "").parse(text) == value


@pytest.mark.parametrize(
    "kind, text",
    [
        ("b", "1"),
        ("b", "0"),
        ("i", "3.0"),
        ("i", "09"),
        ("r", "1d2"),
        ("r", "nan"),
        ("r", "1e999"),
        ("r", "1_0"),
        ("fr", "none"),
    ],
)
def test_rejected_values(kind, text):
    with pytest.raises(ParameterError, match="^x"):
        Parameter("x", kind, "h", "").parse(text)


def test_ranges_choices_and_variables(monkeypatch):
    monkeypatch.setenv("BURST", "grb")
    assert PARAMETERS["outfile"].parse("${BURST}/$ENV{BURST}.bak") == "grb/grb.bak"
    assert PARAMETERS["algorithm"].parse("pha2") == "PHA2"
    assert PARAMETERS["dec"].parse("INDEF") is None
    for name, text in (("dec", "91"), ("algorithm", "PHA3"), ("outfile", "${NOT_SET_ANYWHERE}")):
        with pytest.raises(ParameterError, match=name):
            PARAMETERS[name].parse(text)


@pytest.mark.parametrize(
    "words",
    [["dec=-5"], ["dec", "=", "-5"], ["dec=", "-5"], ["dec", "=-5"], ["DEC = -5"], ['dec="-5"']],
)
def test_every_spelling_of_an_assignment(words):
    assert parsed("a", *words, "b") == {"evfile": "a", "dec": "-5", "scfile": "b"}


def test_switches_blanks_and_prefixes():
    assert parsed("clobber-", "debug+", "cmap=", "zm=100", "ra=1") == {
        "clobber": "no",
        "debug": "yes",
        "cmap": "",
        "zmax": "100",
        "ra": "1",
    }
    assert parsed("run=1/a.fits".replace("run=", "./run=")) == {"evfile": "./run=1/a.fits"}


@pytest.mark.parametrize(
    "words, hint",
    [(["evfile=x", "10"], "duplicated"), (["ra=1", "RA=2"], "duplicated"), (["a", "b", "my", "file"], "spaces"),
     (["e=1"], "ambiguous"), (["evclsmin=3"], "punlearn")],
)  # fmt: skip
def test_command_line_errors(words, hint):
    with pytest.raises(ParameterError, match=hint):
        parsed(*words)


@pytest.mark.parametrize(
    "tool, short, name",
    [("gtbkgburst", "s", "scfile"), ("gtbkgburst", "si", "sigmin"), ("gtbkgburst", "tb", "tbinfile"),
     ("gtbkgburst", "i", "irfs"), ("gtbkgest", "ex", "expcube"), ("gtbkgest", "o", "outfile"), ("gtbkgest", "cov", "covariance")],
)  # fmt: skip
def test_a_new_parameter_takes_no_shortened_name_from_an_old_one(tool, short, name):
    assert full_name(tool, short, packaged(tool).parameters) == name


def test_only_the_positional_parameters_are_learned():
    session("a", "b", "c", "ra=10", "trigtime=5")
    values = session("mode=h")
    assert (values.evfile, values.scfile, values.outfile, values.ra, values.trigtime) == (
        "a",
        "b",
        "c",
        None,
        None,
    )
    session("x", "mode=h")
    assert stored("evfile") == "a"
    session("x", "mode=hl")
    assert stored("evfile") == "x"


def test_rejected_values_and_commas_are_not_learned():
    assert shell(FT1, FT2, "a.bak").returncode == 0
    assert shell("missing.fits", FT2, "b.bak").returncode == 1
    assert shell(FT1, FT2, "c,d.bak").returncode == 0
    assert (stored("evfile"), stored("outfile")) == (FT1, "a.bak")


def test_local_and_system_files_merge(monkeypatch):
    Path("sys").mkdir()
    system = Path("sys/gtbkgest.par")
    system.write_text(
        str(packaged("gtbkgest")).replace("zmax,r,h,INDEF,0,180", "zmax,r,h,INDEF,0,105")
    )
    LOCAL.write_text(
        '# mine\nevfile,s,a,"old.fits",,,"x"\n zmax , r , h , 95 ,0,180,"a, b"\nevclsmin,i,h,3,,,""\n'
    )
    monkeypatch.setenv("PFILES", "empty:pfiles;sys")
    os.utime(system, (0, 0))
    values = session("mode=hl")
    assert (values.evfile, values.zmax, hasattr(values, "evclsmin")) == ("old.fits", 95, False)
    assert "# mine" in LOCAL.read_text()
    with pytest.raises(ParameterError, match="0:105"):
        session("mode=h", "zmax=110")
    os.utime(system, (time.time() + 10,) * 2)
    values = session("mode=h")
    assert (values.evfile, values.zmax) == ("old.fits", None)

    monkeypatch.setenv("PFILES", ";sys")
    before = system.read_text()
    session("a", "b", "c")
    assert system.read_text() == before


def test_an_unwritable_directory_only_warns(monkeypatch):
    monkeypatch.setenv("PFILES", "no/such/folder")
    monkeypatch.setenv("HOME", "no/such/home")
    result = shell(FT1, FT2, "out.bak")
    assert result.returncode == 0 and "not learned" in result.stderr


def test_prompts_from_a_here_document(monkeypatch):
    result = shell(input=f"{FT1}\n{FT2}\nfirst.bak\n")
    assert result.stdout.startswith(
        "Event data file (FT1) or none[] Spacecraft data file (FT2)[] Output file[] "
    )
    assert f"[{FT1}] " in shell(input="\n\nsecond.bak\n").stdout
    assert Path("first.bak").exists() and Path("second.bak").exists()
    ended = shell(input="\n")
    assert ended.returncode == 1 and "scfile" in ended.stderr
    monkeypatch.setenv("HEADASNOQUERY", "")
    assert shell(input="").returncode == 0


def test_a_bad_answer_is_asked_again(monkeypatch, capsys):
    Path("sys").mkdir()
    Path("sys/gtbkgest.par").write_text('ra,r,ql,12,0,360,"RA (deg)"\n')
    monkeypatch.setenv("PFILES", "pfiles;sys")
    monkeypatch.setattr("sys.stdin", io.StringIO("400\n20\n"))
    assert session("evfile=a", "scfile=b", "outfile=c").ra == 20
    assert capsys.readouterr().out == "RA (deg) (0:360) [12] " * 2


def test_prompts_on_a_terminal():
    master, terminal = pty.openpty()
    process = subprocess.Popen(
        [executable("gtbkgest")], stdin=terminal, stdout=terminal, stderr=terminal
    )
    for answer in (FT1, FT2, "typed.bak"):
        shown = b""
        while not shown.endswith(b"] "):
            shown += os.read(master, 1000)
        os.write(master, answer.encode() + b"\n")
    assert process.wait(60) == 0 and Path("typed.bak").exists()


def like_gtapp(tool, **values):
    """GtApp splits each line at every comma, passes every parameter, and reads only the output."""
    rows = [
        line.split(",")
        for line in str(packaged(tool)).splitlines()
        if line.strip() and line[0] != "#"
    ]
    assert all(len(row) == 7 for row in rows)
    words = []
    for name, kind, _, default, *_ in rows:
        value = repr(values[name]).strip("'") if name in values else default.strip('"')
        value = {"yes": "True", "no": "False"}.get(value, value)
        words.append(f'{name}="{value}"' if kind == "s" or value == "INDEF" else f"{name}={value}")
    command = f"{executable(tool)} {' '.join(words)}"
    with subprocess.Popen(
        command,
        shell=True,
        text=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        process.wait(120)
        return process.stdout.read()


def test_driven_as_gtapp_drives_a_tool():
    output = like_gtapp(
        "gtbkgest",
        evfile=FT1,
        scfile=FT2,
        outfile="my burst.bak",
        trigtime=TRIGGER,
        tstart=0.0,
        tstop=50.0,
    )
    assert "at the top level:" not in output
    rate, header = fits.getdata("my burst.bak", header=True)
    expected = example(trigtime=np.float64(TRIGGER), tstart=0, tstop=np.int64(50)).counts[0]
    np.testing.assert_allclose(rate["RATE"] * header["EXPOSURE"], expected)


@pytest.mark.parametrize("tool", TOOLS)
def test_failure_help_and_version(tool):
    assert "at the top level:" in like_gtapp(tool, scfile="missing.fits")
    assert "outfile" in shell("--help", tool=tool).stdout
    assert shell("--version", tool=tool).stdout.startswith(f"{tool} 0.")
    assert not list(Path("pfiles").iterdir())


def test_debug_shows_the_traceback():
    assert "Traceback" in shell("missing.fits", FT2, "out.bak", "debug=yes").stderr


@pytest.mark.slow
def test_32_runs_share_one_pfiles_directory():
    runs = [
        subprocess.Popen(
            [executable("gtbkgest"), FT1, FT2, f"{n}.bak", "chatter=0"], stderr=subprocess.PIPE
        )
        for n in range(32)
    ]
    assert [(run.communicate()[1], run.returncode) for run in runs] == [(b"", 0)] * 32
    assert [path.name for path in Path("pfiles").iterdir()] == ["gtbkgest.par"]
    assert ParFile.read(str(LOCAL)).parameters.keys() == PARAMETERS.keys()


@given(st.text().map(str.strip).filter(can_store))
def test_a_stored_value_comes_back(value):
    text = str(packaged("gtbkgest").with_values({"outfile": value}))
    assert ParFile.parse(text, "x.par").parameters["outfile"].value == value


@given(st.text(alphabet="ab,\"' \t#=+-|.019exhrsiq\n"))
def test_any_text_is_parsed_or_refused(text):
    for attempt in (
        lambda: [p.parse(p.value) for p in ParFile.parse(text, "x.par").parameters.values()],
        lambda: [
            p.parse(p.value) for p in ParFile.parse("x,r,h," + text, "x.par").parameters.values()
        ],
        lambda: parsed(*text.split(" ")),
    ):
        with contextlib.suppress(GtbkgError):
            assert attempt() is not None
