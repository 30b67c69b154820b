"""The trigger and the position that gtburst's header, or a result of gtbkgburst, gives as defaults."""

import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from rounding import assert_same
from running import DEC, FT1, FT2, RA, TRIGGER, declarations, edited, example, main_of, unadjusted

import gtbkg
from gtbkg.lat.trigger import Trigger
from gtbkg.tools.par.session import from_command_line

PLACE = {"ra": RA + 1, "dec": DEC - 2}


def from_gtburst(name="filt.fit", **cards):
    with edited(FT1, name) as hdus:
        for hdu in hdus:
            hdu.header.update({"TRIGTIME": TRIGGER, "RA_OBJ": RA + 1, "DEC_OBJ": DEC - 2} | cards)
    return name


def same(found, expected):
    assert_same([found.counts, found.observed], [expected.counts, expected.observed])


def test_gtbkgest_takes_them_from_the_header_unless_they_are_given():
    ft1, times = from_gtburst(), {"tstart": 0, "tstop": 100}
    for roi in {"rad": 5}, {"roialg": "PSF"}:
        same(
            unadjusted(ft1, FT2, **times, **roi), example(trigtime=TRIGGER, **PLACE, **times, **roi)
        )
    typed = {"trigtime": TRIGGER + 50, "ra": RA, "dec": DEC, "rad": 5, **times}
    same(unadjusted(ft1, FT2, **typed), example(**typed))


def test_the_header_does_not_narrow_the_roi_that_gtbin_bins():
    same(unadjusted(from_gtburst(), FT2, "a.bak"), example())
    assert fits.getval("a.bak", "DEC_OBJ") == DEC - 2
    elsewhere = unadjusted(from_gtburst(DEC_OBJ=40.0), FT2, rad=5)
    same(elsewhere, example(rad=5))


@pytest.mark.parametrize(
    "cards, expected",
    [
        ({"TRIGTIME": "6e8", "RA_OBJ": "80.5", "DEC_OBJ": -35}, Trigger(6e8, (80.5, -35))),
        ({"TRIGTIME": 0.0, "RA_OBJ": 0.0, "DEC_OBJ": 0.0}, Trigger()),
        ({"TRIGTIME": "", "RA_OBJ": 80.0}, Trigger()),
        ({"TRIGTIME": 6e8, "RA_OBJ": 80.0, "DEC_OBJ": -999}, Trigger(6e8)),
    ],
)
def test_keywords_that_were_never_filled_are_no_default(cards, expected):
    assert Trigger.from_headers(cards) == expected


def test_files_of_two_bursts_give_no_default():
    files = [from_gtburst("a.fit"), from_gtburst("b.fit", TRIGTIME=TRIGGER + 500)]
    with pytest.raises(gtbkg.GtbkgError, match="ra is needed"):
        gtbkg.analyze_burst(files, FT2)


def test_the_header_comes_before_learned_values_and_after_typed_ones(monkeypatch, capsys):
    files = [from_gtburst(), FT2, "out.fits"]
    from_command_line(
        "gtbkgburst",
        [FT1, FT2, "out.fits", "388741629.42", "173.1", "27.7"],
        declarations("gtbkgburst"),
    )[1]()

    def chosen(*words, answers=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answers))
        values = from_command_line("gtbkgburst", list(words), declarations("gtbkgburst"))[0]
        return values["trigtime"], values["ra"], values["dec"]

    assert chosen(*files, "mode=h") == chosen(*files) == (TRIGGER, RA + 1, DEC - 2)
    assert f"[{TRIGGER}]" in capsys.readouterr().out
    assert (
        chosen(*files, answers="\n10\n20\n")
        == chosen(*files, "ra=10", "dec=20")
        == (TRIGGER, 10, 20)
    )
    assert chosen(FT1, FT2, "out.fits", "mode=h") == (388741629.42, 173.1, 27.7)


def test_a_named_source_does_not_take_another_bursts_trigger():
    name = {"source": "4FGL J0522.9-3628", "adjust": False}
    assert (
        gtbkg.UnbinnedDataset(from_gtburst(DEC_OBJ=DEC + 3), FT2, **name).trigtime < TRIGGER - 1000
    )
    at_source = from_gtburst(RA_OBJ=80.74, DEC_OBJ=-36.46)
    assert gtbkg.UnbinnedDataset(at_source, FT2, **name).trigtime == TRIGGER


def test_a_search_stays_blind(capsys):
    words = [from_gtburst(), FT2, "out.fits", f"tstart={TRIGGER - 50}", f"tstop={TRIGGER + 50}"]
    assert main_of("gtbkgsearch")([*words, "maxfar=1e-3", "adjust=no", "nproc=1"]) == 0
    assert "with no trigger" in capsys.readouterr().out


def test_a_result_as_tbinfile_gives_its_own_ahead_of_the_headers():
    ft1 = from_gtburst(TRIGTIME=TRIGGER - 30)
    burst = gtbkg.analyze_burst(
        ft1, FT2, "b.fits", TRIGGER, locerr=1, tstop=40, dtime=20, adjust=False
    )
    assert abs(burst.dec - DEC) < 0.5
    typed = example(
        tbinfile=[0, 20, 40], trigtime=TRIGGER, ra=burst.ra, dec=burst.dec, roialg="PSF"
    )
    for result in "b.fits", burst.intervals, Table.read("b.fits", "INTERVALS"):
        found = unadjusted(ft1, FT2, "a.bak", tbinfile=result, roialg="PSF")
        np.testing.assert_allclose(found.counts, typed.counts, rtol=1e-6)
        assert fits.getval("a.bak", "TRIGTIME") == TRIGGER
    again = gtbkg.analyze_burst(FT1, FT2, tbinfile="b.fits", adjust=False)
    assert (again.trigtime, again.dec) == (TRIGGER, pytest.approx(burst.dec))
