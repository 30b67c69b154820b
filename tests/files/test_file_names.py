"""File names as people type them."""

import gzip
import os
import shutil
from pathlib import Path

import pytest
from astropy.io import fits
from running import FT1, FT2, example, main_of, model_path

import gtbkg
from gtbkg.errors import InputError
from gtbkg.files.inputs import input_file, input_files


@pytest.fixture(autouse=True)
def copies(own_folder, monkeypatch):
    monkeypatch.setenv("HOME", os.getcwd())
    for name in ("ph2.fits", "ph1.fits", "odd.fits[2]"):
        shutil.copy(FT1, name)
    Path("packed.gz").write_bytes(gzip.compress(Path(FT1).read_bytes()))


def paths(value):
    return [os.path.relpath(file.path) for file in input_files("evfile", value)]


@pytest.mark.parametrize(
    "name, expected",
    [
        *((f"ph1.fits{end}", "ph1.fits") for end in ("[EVENTS]", "[events]", "[1]", "+1", "[EVENTS, 1]")),
        ("packed.gz[EVENTS]", "packed.gz"),
        ("~/ph1.fits[1]", "ph1.fits"),
        ("odd.fits[2]", "odd.fits[2]"),
        *((pattern, "ph1.fits ph2.fits") for pattern in ("ph*", "~/ph?.fits+1", "p*[12].fits[EVENTS]")),
    ],
)  # fmt: skip
def test_a_name_means_the_same_alone_and_in_a_list(name, expected):
    Path("list.txt").write_text(f"{name}\n")
    for value in (name, "@list.txt", "@~/list.txt", "list.txt", f"{name}\n{name}"):
        assert paths(value) == expected.split()


@pytest.mark.parametrize(
    "name, cause",
    [
        *((f"ph1.fits{end}", "EVENTS") for end in ("[GTI]", "[0]", "+2", "[9]", "[NONE]", "[EVENTS,2]")),
        *((f"ph1.fits{end}", "gtselect") for end in ("[1][ENERGY>1000]", "[col TIME]", "[bin X,Y]", "+1[A[2]>0]")),
        ("none*.fits", "matches no file|does not exist"),
    ],
)  # fmt: skip
def test_what_cannot_be_obeyed_is_refused(name, cause):
    Path("list.txt").write_text(f"{name}\n")
    for value in (name, "@list.txt"):
        with pytest.raises(InputError, match=f"^evfile.*({cause})"):
            paths(value)


def test_one_file_where_one_is_wanted():
    assert input_file("calfile", model_path() + "[0]").path == model_path()
    with pytest.raises(InputError, match="names 2 files"):
        input_file("calfile", "ph*.fits")
    found = gtbkg.estimate_background("ph*[EVENTS]", FT2 + "[SC_DATA]")
    assert found.counts == pytest.approx(example().counts)


def test_outputs_go_by_their_real_names(capsys):
    Path("a.bak").write_text("old")
    assert main_of("gtbkgest")([FT1, FT2, "!~/a.bak", "srcfile=!a.pha", "clobber=no"]) == 0
    assert f"Wrote {os.getcwd()}/a.bak, a.pha" in capsys.readouterr().out
    assert fits.getval("a.pha", "BACKFILE", "SPECTRUM") == "a.bak"
    assert fits.getval("a.bak", "CREATOR").startswith("gtbkgest")


def test_an_output_that_an_input_leads_to_is_an_input(refused):
    example("ph3.fits")
    Path("list.txt").write_text(FT1)
    for name in ("a.txt", "b.txt"):
        Path(name).write_text("100 200")
    for words in (
        ["ph*.fits", FT2, "ph3.fits"],
        ["~/ph3.fits[1]", FT2, "!ph3.fits"],
        ["@~/list.txt", FT2, "list.txt"],
        [FT1, FT2, "b.txt", "ebinfile=?.txt"],
    ):
        assert "is also an input" in refused(*words)
    assert "Give a file name" in refused(FT1, FT2, "!")


def test_an_existing_file_with_a_variable_in_its_name():
    found = gtbkg.estimate_background(shutil.copy(FT1, "${HOME}.fits"), FT2, adjust=False)
    assert found.observed.sum() == example().observed.sum()
