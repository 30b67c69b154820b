"""Each gives an error that names the parameter and the file, exit status 1, and no output."""

import gzip
import resource
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path, field, week
from rounding import assert_same
from running import (
    FT1,
    FT2,
    TRIGGER,
    collected_warnings,
    edited,
    example,
    model_path,
    shell,
    unadjusted,
    with_rows,
)

SOURCE = "irfs=P8R3_SOURCE_V3"


@pytest.mark.parametrize(
    "words, expected",
    [
        ([FT2, FT1], ["evfile", "ft2.fits", "swapped"]),
        ([FT1, FT1], ["scfile", "ft1.fits", "swapped"]),
        ([FT1, "missing.fits"], ["scfile 'missing.fits' does not exist"]),
        ([FT1, "NONE"], ["scfile is needed"]),
        ([FT1, "."], ["scfile '.' cannot be read"]),
        ([FT1, FT2, f"calfile={FT1}"], ["calfile", "not a gtbkg model"]),
        ([FT1, FT2, f"calfile={model_path('P8R3_CLEAN')}"], ["calfile", "CLEAN", "SOURCE"]),
        ([FT1, FT2, "evtype=64"], ["no model is shipped", "EDISP0", "gtbkgcalib"]),
        ([FT1, FT2, "irfs=P8R3_TRANSIENT020E_V3"], ["irfs", "TRANSIENT020E", "SOURCE"]),
        ([FT1, FT2, "irfs=iso_P8R3_SOURCE_V3_v1.txt"], ["irfs", "isotropic"]),
        ([FT1, FT2, "evclass=32768"], ["evclass=32768", "no standard class"]),
        ([FT1, FT2, "tstart=0", "tstop=100"], ["tstart=0", "give trigtime"]),
        (
            [FT1, FT2, f"trigtime={TRIGGER}", "tstart=1e6", "tstop=2e6"],
            ["tstart", "count from it"],
        ),
        ([FT1, FT2, f"tstart={TRIGGER}", f"tstop={TRIGGER - 9}"], ["tstart and tstop", "empty"]),
        ([FT1, FT2, "dtime=0"], ["dtime"]),
        ([FT1, FT2, "emin=1000", "emax=100"], ["emin", "emax"]),
        ([FT1, FT2, "emin=1", "emax=10"], ["emin", "leaves nothing"]),
        ([FT1, FT2, "ra=260", "dec=35", "rad=5"], ["ra, dec and rad", "misses"]),
        ([FT1, FT2, "ra=80"], ["dec is needed"]),
        ([FT1, FT2, "rad=0"], ["rad=0"]),
        ([FT1, FT2, f"regfile={FT1}"], ["roialg=REGION"]),
        ([FT1, FT2, "algorithm=LC", "srcfile=s.pha"], ["srcfile", "LC"]),
        ([FT1, FT2, "algorithm=CMAP", "xref=260", "yref=0"], ["xref", "overlap"]),
        ([FT1, FT2, "plotfile=plot.doc"], ["plotfile 'plot.doc'"]),
        (["none", FT2, "ra=80", "dec=-35", "rad=5"], ["which event class", "irfs"]),
        (["none", FT2, SOURCE], ["rad is needed"]),
        (["none", FT2, SOURCE, "rad=180", "zmax=100", "emin=10"], ["model covers", "emin"]),
        (["none", FT2, SOURCE, "rad=180", "zmax=120"], ["zmax", "120"]),
        (["none", FT2, SOURCE, "rad=180", "zmax=100", "srcfile=s.pha"], ["srcfile", "evfile"]),
        (
            ["none", FT2, SOURCE, "rad=180", "zmax=100", f"tstop={TRIGGER + 1e5}"],
            ["scfile", "does not cover"],
        ),
    ],
)
def test_parameters_and_kinds_of_file(refused, words, expected):
    message = refused(*words[:2], "out.bak", *words[2:])
    assert all(part in message for part in expected), message


def test_flight_files_of_the_wrong_kind_or_class(refused):
    lle = data_path("bursts/gll_lle_bn080916009_v10.fit")
    cmap = week(82)[0]
    assert "(LLE) event file" in refused(FT1, FT2, "out.bak", "adjust=yes", f"offfile={lle}")
    assert "is a counts map, not an FT1 event file. Give it as cmap" in refused(
        cmap, FT2, "out.bak"
    )
    assert "no model is shipped for the P8R2 SOURCE" in refused(
        data_path("crab_p8r2/ft1.fits.gz"), FT2, "out.bak"
    )
    assert "does not cover 35446.5 s" in refused(
        field("3c279_flare")[0], field("field2021")[1], "out.bak", "zmax=100"
    )
    assert "other cuts" in refused(f"{FT1}\n{field('field2021')[0]}", FT2, "out.bak")
    cube = data_path("bursts/gll_ft1_tr_bn090217206_v00_filt_ltcube.fit.gz")
    assert (
        "expcube" in (message := refused(FT1, FT2, "out.bak", f"expcube={cube}"))
        and "another interval" in message
    )


@pytest.mark.parametrize(
    "parameter, source", [("evfile", FT1), ("scfile", FT2), ("calfile", model_path())]
)
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.6, 0.8])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_truncated_files(refused, parameter, source, share, pack):
    content = pack(Path(source).read_bytes())
    Path("cut.fits").write_bytes(content[: int(share * len(content))])
    words = {"evfile": FT1, "scfile": FT2, "outfile": "out.bak", parameter: "cut.fits"}
    assert f"{parameter} 'cut.fits'" in refused(
        *(f"{name}={value}" for name, value in words.items())
    )


def test_damaged_contents(refused):
    with edited(FT1, "no_gti.fits") as hdus:
        del hdus["GTI"]
    assert "evfile 'no_gti.fits' has no GTI" in refused("no_gti.fits", FT2, "out.bak")
    with edited(FT1, "bary.fits") as hdus:
        hdus[1].header["TIMEREF"] = "SOLARSYSTEM"
    assert "evfile 'bary.fits' has barycentred times" in refused("bary.fits", FT2, "out.bak")
    with edited(FT1, "gev.fits") as hdus:
        hdus[1].columns["ENERGY"].unit = "GeV"
    assert "evfile 'gev.fits' gives ENERGY in 'GeV'" in refused("gev.fits", FT2, "out.bak")
    with edited(FT2, "nan.fits") as hdus:
        hdus[1].data["RA_SCZ"][50] = np.nan
    assert "scfile 'nan.fits' has NaN" in refused(FT1, "nan.fits", "out.bak")
    assert "has NaN" in refused("none", "nan.fits", "out.bak", SOURCE, "rad=180", "zmax=100")
    assert_same(
        unadjusted(FT1, "nan.fits", tstart=TRIGGER).counts.sum(),
        example(tstart=TRIGGER).counts.sum(),
    )
    assert "does not cover 29.9 s" in refused(
        FT1, with_rows(FT2, "hole.fits", np.arange(len(fits.getdata(FT2))) != 50), "out.bak"
    )
    with edited(model_path(), "future.fits") as hdus:
        hdus[0].header["GTBKGFMT"] = 99
    assert "newer gtbkg" in refused(FT1, FT2, "out.bak", "calfile=future.fits")
    for extension, keyword, value in (
        ("AREA", "CDELT3", 0),
        ("AREA", "CRVAL2", "x"),
        (0, "ZMAX", "x"),
    ):
        with edited(model_path(), "header.fits") as hdus:
            hdus[extension].header[keyword] = value
        assert "calfile 'header.fits' is damaged" in refused(
            FT1, FT2, "out.bak", "calfile=header.fits"
        )
    with edited(model_path(), "short.fits") as hdus:
        hdus["SYSTEMATIC"].data = hdus["SYSTEMATIC"].data[1:]
    assert "25 energy bins, not 26" in refused(FT1, FT2, "out.bak", "calfile=short.fits")
    Path("form.fits").write_bytes(Path(FT2).read_bytes().replace(b"= 'D  ", b"= 'E  ", 1))
    assert "scfile 'form.fits' is damaged" in refused(FT1, "form.fits", "out.bak")
    example(srcfile="source.pha")
    with edited("source.pha", "net.pha") as hdus:
        hdus["SPECTRUM"].data["COUNTS"] -= 3
    assert "phafile 'net.pha' has negative" in refused("none", FT2, "out.bak", "phafile=net.pha")
    with edited(model_path(), "nan_model.fits") as hdus:
        hdus["ISO_RATE"].data[3, 3] = np.nan
    assert "ISO_RATE holds NaN" in refused(FT1, FT2, "out.bak", "calfile=nan_model.fits")


def test_a_week_missing_from_a_list_is_not_a_quiet_gap(refused):
    Path("ft2.txt").write_text(f"{week(185)[1]}\n{week(187)[1]}\n")
    assert "does not cover" in refused("none", "@ft2.txt", "out.bak", SOURCE, "rad=180", "zmax=100")


def test_a_missing_caldb_is_named(refused, monkeypatch):
    data_path("caldb")
    assert "P8R3_SOURCE_V2, P8R3_SOURCE_V3" in refused(
        FT1, FT2, "out.bak", "rspfile=a.rsp", "irfs=P8R3_SOURCE_V9"
    )
    monkeypatch.setenv("CALDB", "nowhere")
    assert "nowhere/data/glast/lat/bcf" in refused(FT1, FT2, "out.bak", "rspfile=a.rsp")


@pytest.mark.parametrize(
    "words",
    [["dtime=1e-6"], ["enumbins=100000000"], ["denergy=1e-6", "ebinalg=LIN"], ["dtime=0.1", "enumbins=9000"],
     ["nxpix=100000", "nypix=100000", "algorithm=CMAP"], ["binsz=1e-9", "algorithm=CMAP"], ["hpx_order=12", "algorithm=HEALPIX"],
     ["enumbins=9000", "algorithm=CCUBE"]],
)  # fmt: skip
def test_absurd_sizes_are_refused_under_a_memory_cap(words, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    result = shell(
        FT1,
        FT2,
        "out.bak",
        *words,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    assert (
        result.returncode == 1
        and "the limit is" in result.stderr
        and words[0].split("=")[0] in result.stderr
    )


@pytest.mark.parametrize(
    "parameters, warning",
    [
        ({"emin": 50}, "emin=50 asks for more"),
        ({"zmax": 105}, "zmax=105 asks for more"),
        ({"rad": 40}, "reaches beyond"),
        ({"evclass": 8}, "evclass=8 asks for more"),
        ({"tstart": TRIGGER - 1e5}, "ask for more"),
    ],
)
def test_asking_for_more_than_the_file_holds_gives_the_overlap(parameters, warning):
    with collected_warnings() as messages:
        found = example(**parameters)
    assert any(warning in message for message in messages)
    assert found.counts.sum() == pytest.approx(example().counts.sum(), rel=1e-5)


def test_an_ordinary_run_warns_of_nothing():
    with collected_warnings() as messages:
        example(trigtime=TRIGGER, tstart=0, tstop=100)
    assert messages == []


@pytest.mark.parametrize("quality", [0, -1])
def test_bad_quality_inside_the_gtis_is_included_and_named(quality):
    with edited(FT2, "flagged.fits") as hdus:
        hdus[1].data["DATA_QUAL"][90:110] = quality
    with collected_warnings() as messages:
        found = unadjusted(FT1, "flagged.fits")
    assert "DATA_QUAL" in (found.notes if quality == -1 else messages)[0]
    assert len(messages) == (quality == 0)
    assert_same(found.counts, example().counts)


def test_an_roi_that_is_not_seen_says_so():
    row = fits.getdata(FT2)[100]
    request = {
        "irfs": "P8R3_SOURCE_V3",
        "rad": 3,
        "zmax": 100,
        "tstart": row["START"],
        "tstop": row["STOP"],
    }
    for axis in ("SCZ", "ZENITH"):
        with collected_warnings() as messages:
            found = unadjusted(
                None,
                FT2,
                ra=(row[f"RA_{axis}"] + 180) % 360,
                dec=-row[f"DEC_{axis}"],
                emin=100,
                emax=1e5,
                **request,
            )
        assert found.counts.sum() == 0 and "no exposure" in messages[0]


def test_two_different_roi_cuts_give_their_overlap():
    with edited(FT1, "two.fits") as hdus:
        header = hdus[1].header
        n = hdus[1].header["NDSKEYS"] + 1
        header.update({"NDSKEYS": n, f"DSTYP{n}": "POS(RA,DEC)", f"DSVAL{n}": "CIRCLE(80,-25,12)"})
    both = unadjusted("two.fits", FT2).counts.sum()
    assert both == pytest.approx(example(ra=80, dec=-25, rad=12).counts.sum())
    assert 0.2 < both / example().counts.sum() < 0.6


def test_the_narrowest_cuts_leave_nothing():
    assert example(zmax=1e-300, thetamax=1e-300).counts.sum() < 1e-3


def test_a_livetime_cube_is_no_ft2(refused):
    message = refused(FT1, data_path("crab_p8r2/ltcube.fits.gz"), "out.bak")
    assert "livetime cube" in message and "cannot stand in for the FT2" in message
