"""Text as people, Windows and spreadsheets save it."""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from running import FT1, FT2, TRIGGER, declarations, example

import gtbkg
from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.files.numbers import read_numbers
from gtbkg.tools.par.session import from_command_line

SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "comments": lambda text: ("# d\xe9but\n\n" + text.replace("\n", "\n\n  \n")).encode("latin-1"),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_kind_of_text_file(saving):
    shutil.copy(FT1, "my events.fits")
    files = {
        "list.txt": "my events.fits\n",
        "times.txt": "0 10.5\n10.5 40\n",
        "radii.txt": "10\n4.5\n",
        "roi.reg": "fk5\ncircle(80,-35,6)\n",
        "pfiles/gtbkgest.par": 'zmax,r,h,95,0,180,"Zenith"\n',
    }
    for name, text in files.items():
        Path(name).write_bytes(SAVINGS[saving](text))
    found = gtbkg.estimate_background(
        "@list.txt",
        FT2,
        trigtime=TRIGGER,
        tbinfile="times.txt",
        roialg="FILE",
        roifile="radii.txt",
        enumbins=2,
    )
    assert list(found.tstop - TRIGGER) == [10.5, 40] and list(found.radii) == [10, 4.5]
    np.testing.assert_allclose(
        example(roialg="REGION", regfile="roi.reg").counts, example(rad=6).counts, rtol=1e-6
    )
    assert from_command_line("gtbkgest", ["mode=h"], declarations("gtbkgest"))[0]["zmax"] == 95


def numbers(text):
    Path("table.txt").write_text(text)
    return read_numbers(InputFile("tbinfile", "table.txt"), (2,), "two times").tolist()


@pytest.mark.parametrize(
    "text",
    ["-1 2.5\n3 4", "-1,2.5\n3,4", "-1\t2.5\n3\t4\t", "-1;2.5\n3;4\n;", "start, stop\n-1, 2.5\n3, 4", '"-1","2.5"\n"3","4"',
     "GRB 090323 bins\nT1 T2\n\u22121 25d-1 # first\n3 4"],
)  # fmt: skip
def test_separators_and_titles(text):
    assert numbers(text) == [[-1, 2.5], [3, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "1,5;2,5",
        "1,5 2,5",
        "1 2\n3",
        "1 2\nthree 4",
        "1 nan",
        "1O 20\n20 30",
        "O 10\n10 20",
        "",
        "1 2 3",
        "#DIV/0!,10\n10,20",
        "about 0,10\n10,20",
    ],
)
def test_what_is_ambiguous_is_refused(text):
    with pytest.raises(InputError, match="tbinfile 'table.txt'"):
        numbers(text)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(max_size=40) | st.text("0123456789.,;eE+- \t\n#x", max_size=40).map(str.encode))
def test_any_bytes_give_numbers_or_a_refusal(content):
    Path("table.txt").write_bytes(content)
    with contextlib.suppress(InputError):
        assert np.isfinite(
            read_numbers(InputFile("tbinfile", "table.txt"), (1, 2), "numbers")
        ).all()


@pytest.mark.parametrize("parameter, text", [("ebinfile", "-1 500"), ("tbinfile", "6e8 1e300")])
def test_bins_beyond_all_reason_are_refused(refused, parameter, text):
    Path("bins.txt").write_text(text)
    message = refused(FT1, FT2, "out.bak", f"{parameter}=bins.txt")
    assert f"{parameter} 'bins.txt' has bin 1" in message


def test_a_comment_in_another_encoding_survives_learning():
    local = Path("pfiles/gtbkgest.par")
    local.write_bytes(b"# d\xe9but\n")
    from_command_line("gtbkgest", ["a", "b", "c"], declarations("gtbkgest"))[1]()
    assert local.read_bytes().startswith("# d\xe9but\n".encode()) and b'"c"' in local.read_bytes()


@pytest.mark.parametrize("line", ["rad,r,h,5,0,18O,", "rad,r,h,5,1|two,,", "rad,s,h,5,,,"])
def test_a_damaged_system_par_file_is_named(refused, monkeypatch, line):
    Path("gtbkgest.par").write_text(line)
    monkeypatch.setenv("PFILES", "pfiles;.")
    assert "parameter file './gtbkgest.par'" in refused(FT1, FT2, "out.bak")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.text(st.sampled_from("ab é°µη−⁻²時я/()"), max_size=30),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_unicode_is_read_as_it_was_written(title, encoding):
    text = f"# {title}\n0 10\n"
    Path("table.txt").write_bytes(text.encode(encoding))
    assert InputFile("tbinfile", "table.txt").text() == text
