"""Values as people type them."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rounding import assert_same
from running import FT1, FT2, TRIGGER, collected_warnings, declarations, example, shell

import gtbkg
from gtbkg import GtbkgError
from gtbkg.lat.event_class import EventClass, caldb_name, parse_evtype
from gtbkg.tools.par.par_file import ParFile
from gtbkg.tools.par.pfiles import packaged
from gtbkg.utils import values
from gtbkg.utils.dates import utc

TOOLS = "gtbkgest", "gtbkgburst", "gtbkgsearch", "gtbkgcalib", "gtbkgval", "gtbkgsim"
DECLARED = {name: one for tool in TOOLS for name, one in declarations(tool).items()}


def number(name, text):
    """As the command line reads the parameter of this name."""
    return values.number(name, text, DECLARED[name].unit)


@pytest.mark.parametrize("tool", TOOLS)
def test_every_number_is_declared_with_one_unit_in_all_tools(tool):
    for name, parameter in packaged(tool).parameters.items():
        if parameter.type in "ir":
            own = declarations(tool)[name]
            assert (own.unit, own.reader) == (DECLARED[name].unit, DECLARED[name].reader), name


@pytest.mark.parametrize(
    "name, text, value",
    [("ra", "12:30:00", 187.5), ("ra", "12h30m", 187.5), ("ra", "12 30 00", 187.5), ("ra", "187d30m", 187.5),
     ("ra", "187.5°", 187.5), ("dec", "-00:30:00", -0.5), ("dec", "\u221205°30′", -5.5), ("dec", "\u20135.5", -5.5),
     ("rad", "30arcmin", 0.5), ("rad", "30'", 0.5), ("rad", "12 Degrees", 12), ("zmax", "1.5rad", 85.943669),
     ("xref", "2h", 30), ("emin", "1GeV", 1e3), ("emin", "100 mev", 100), ("emin", "5e4keV", 50), ("emax", "0.3 TeV", 3e5),
     ("dtime", "2min", 120), ("dtime", "64ms", 0.064), ("dtime", "64msec", 0.064), ("tstop", "1.5 hours", 5400),
     ("tstart", "\u22122 ks", -2000), ("duration", "10 seconds", 10), ("syserr", "5%", 0.05),
     ("burstflux", "1 m-2 s-1", 1e-4),
     # GRB 130427A's trigger, in the GBM's circular and in MET.
     ("trigtime", "2013-04-27T07:47:06.42", 388741629.42), ("trigtime", "2013-04-27 07:47:06.42 UTC", 388741629.42),
     ("trigtime", "2013-04-27T07:47:06.42Z", 388741629.42), ("trigtime", "2013-04-27T07:48:13.604 TT", 388741629.42),
     ("trigtime", "MJD 56409.5", 388756803)],
)  # fmt: skip
def test_values(name, text, value):
    assert number(name, text) == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    "name, text, cause",
    [("ra", "194:02:49", "194d02m49s"), ("xref", "12:30:00", "12h56m"), ("rad", "5m", "arcmin"), ("dec", "5h", "deg"),
     ("dec", "10:75:00", "deg"), ("rad", "12,5", "decimal mark"), ("emax", "100,000", "thousands"), ("rad", "1d2", "exponent"),
     ("emin", "5deg", "MeV"), ("dtime", "2m", "minutes are min"), ("trigtime", "bn130427324", "trigger name"),
     ("trigtime", "GRB 130427A", "trigger name"), ("trigtime", "27/04/2013", "UTC date"), ("dtime", "2013-04-27", "of s")],
)  # fmt: skip
def test_what_is_ambiguous_is_refused_with_its_cause(name, text, cause):
    with pytest.raises(GtbkgError, match=f"^{name}=.*{cause}"):
        number(name, text)


@given(
    st.sampled_from(["ra", "dec", "emin", "trigtime", "syserr"]),
    st.lists(
        st.sampled_from([*"0159.:-+ edhms%'/*(^", "deg", "GeV", "2013-04-27", "T", "MJD", "e999"]),
        max_size=7,
    ).map("".join),
)
def test_any_text_is_a_number_or_is_refused(name, text):
    with contextlib.suppress(GtbkgError):
        assert abs(number(name, text)) < float("inf")


@given(st.floats(2.4e8, 8.5e8))
def test_a_date_gives_back_its_met(met):
    assert number("trigtime", utc(met)) == pytest.approx(met, abs=2e-3)


@pytest.mark.parametrize(
    "words, cause",
    [(["emin=0.1", "emax=10"], "emin=0.1GeV"), (["emin=1e6", "emax=1e8"], "emax=1e+08keV"), (["syserr=10"], "10% is 0.1"),
     (["trigtime=58854.44"], "MJD"), (["tstart=58854.44"], "MJD"), (["trigtime=2458854.94"], "Julian"),
     (["trigtime=1578307195"], "Unix"), (["trigtime=200106444", "tstart=0", "tstop=9"], "trigger name"),
     (["evclass=transient"], "no standard class"), (["evclass=best"], "TRANSIENT020E"), (["evtype=top"], "FRONT")],
)  # fmt: skip
def test_mistaken_units_and_names(refused, words, cause):
    assert cause in refused(FT1, FT2, "out.bak", *words)


def test_energies_half_in_gev_are_refused():
    for band, advice in [
        ({"emin": 1, "emax": 300}, "emin=1GeV and emax=300GeV"),
        ({"ebinfile": [0.1, 1, 10, 300]}, "unit: GeV"),
        ({"ebinfile": [3e4, 1e6, 1e8]}, "unit: keV"),
    ]:
        with pytest.raises(gtbkg.GtbkgError, match=advice):
            example(**band)
    with pytest.raises(gtbkg.GtbkgError, match="emin=1GeV"):
        gtbkg.analyze_burst(FT1, FT2, None, 6e8, 80, -35, emin=1)


def test_a_date_never_counts_from_the_trigger():
    found = example(trigtime=utc(TRIGGER), tstart=-10, tstop=utc(TRIGGER + 30))
    assert (found.tstart[0], found.tstop[0]) == pytest.approx(
        (TRIGGER - 10, TRIGGER + 30), abs=1e-4
    )


@pytest.mark.parametrize(
    "name, data_pass, event_class, in_caldb",
    [("p8_source", "P8R2", "P8R2 SOURCE", None), ("p8_transient020e", None, "P8R3 TRANSIENT020E", None),
     ("p7rep_transient", "P8R3", "P7REP TRANSIENT", None), ("CLEAN", "P7REP", "P7REP CLEAN", None),
     ("P8R3_SOURCE_BACK", None, "P8R3 SOURCE BACK", None), ("p8r3_source_v2::psf3", None, "P8R3 SOURCE PSF3", "P8R3_SOURCE_V2"),
     ("P7SOURCE_V6", None, "P7V6 SOURCE", "P7SOURCE_V6"), ("P6_V11_DIFFUSE", None, "P6 DIFFUSE", "P6_V11_DIFFUSE")],
)  # fmt: skip
def test_names_of_classes(name, data_pass, event_class, in_caldb):
    assert (str(EventClass.from_irfs(name, data_pass)), caldb_name(name)) == (event_class, in_caldb)


def test_names_of_types():
    assert [parse_evtype(name) for name in ("front", "FRONT+BACK", "PSF2,PSF3", "0x20")] == [
        1,
        3,
        48,
        32,
    ]


def test_the_plain_number_is_learned(monkeypatch):
    Path("sys").mkdir()
    lines = "ra,r,ql,INDEF,0,360,", "dec,r,ql,INDEF,-90,90,", "evclass,i,ql,INDEF,,,"
    Path("sys/gtbkgest.par").write_text("\n".join(f"{line}x" for line in lines))
    monkeypatch.setenv("PFILES", "pfiles;sys")
    files = f"evfile={FT1}", f"scfile={FT2}", "outfile=out.bak"
    assert shell(*files, "ra=5h20m", "evclass=source", input="\u221235:00\n").returncode == 0
    learned = ParFile.read("pfiles/gtbkgest.par").parameters
    assert [float(learned[name].value) for name in ("ra", "dec", "evclass")] == pytest.approx(
        [80, -35, 128]
    )


def test_gtselects_way_of_asking_for_no_cut(refused):
    with collected_warnings() as messages:
        for roialg in ("CIRCLE", "PSF"):
            found = example("a.bak", ra=0, dec=0, rad=180, roialg=roialg)
            assert_same(found.counts, example(roialg=roialg).counts)
            assert found._prediction.selection.rois.centre == (80, -35)
    assert not [message for message in messages if "rad=" in message]
    words = "none", FT2, "out.bak", "irfs=SOURCE", "zmax=100", "ra=0", "dec=0", "rad=180"
    assert "ra and dec are needed" in refused(*words, "roialg=PSF")
