"""Reading and writing cuts as DSS keywords."""

import contextlib
import math

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from hypothesis import given
from hypothesis import strategies as st

from gtbkg.errors import InputError
from gtbkg.files.inputs import InputFile
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.dss import dss_cards, read_cuts
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.events import Events
from gtbkg.sky.circle import Circle
from gtbkg.utils.ranges import Range

FILE = InputFile("evfile", "x.fits")


def cuts_of(*entries, **cards):
    header = fits.Header({"NDSKEYS": len(entries), **cards})
    for n, (kind, value) in enumerate(entries, start=1):
        header.update({f"DSTYP{n}": kind, f"DSVAL{n}": value})
    return read_cuts(FILE, header)


@pytest.mark.parametrize(
    "name, event_class, radius, energy, zmax",
    [
        ("field2021/PH00.fits", "P8R3 SOURCE", 20, (30, 3e5), 180),
        ("crab_p8r2/ft1.fits.gz", "P8R2 SOURCE", 15, (200, 2e4), 90),
        ("bursts/gll_ft1_tr_bn090217206_v00_filt.fit", "P7REP SOURCE", 12, (100, 1e5), 100),
        ("allsky2008/ft1.fits", "P6 DIFFUSE", 180, (1e3, 1e7), 180),
        ("highlat_p8r2/two_circles.fits", "P8R2 SOURCE", 5, (1e3, 5e5), 100),
    ],
)
def test_real_headers(name, event_class, radius, energy, zmax):
    cuts = Events.open([InputFile("evfile", data_path(name))]).cuts
    assert (str(cuts.event_class), cuts.roi.radius, cuts.energy, cuts.zenith.high) == (
        event_class,
        radius,
        energy,
        zmax,
    )
    assert len(cuts.circles) == (radius < 180)


def test_every_form():
    cuts = cuts_of(
        ("ENERGY", "100:"), ("ENERGY", ":1e4"), ("THETA", ":65"), ("TIME", "5:9"), ("TIME", "TABLE"), ("PHI", "0:360"),
        ("IRF_VERSION", "P8R3_SOURCE_V3 (PSF)"), ("CONVERSION_TYPE", "1:1"), ("BIT_MASK(EVENT_CLASS,2)", "1:1"),
        ("POS(RA,DEC)", "circle(10, 20, 5)"), ("POS(RA,DEC)", "CIRCLE(14,20,5)"),
    )  # fmt: skip
    assert cuts == Cuts(
        EventClass("P7V6", 4, 2),
        (Circle(10, 20, 5), Circle(14, 20, 5)),
        Range(100, 1e4),
        Range(0, 180),
        Range(0, 65),
        Range(5, 9),
    )
    nested = cuts_of(
        ("BIT_MASK(EVENT_CLASS,128,P8R3)", "1:1"),
        ("BIT_MASK(EVENT_CLASS,8,P8R3)", "1:1"),
        ("BIT_MASK(EVENT_TYPE,60,P8R3)", "1:1"),
    )
    assert nested.event_class == EventClass("P8R3", 128, 3)


@pytest.mark.parametrize(
    "entries",
    [
        [("PULSE_PHASE", "0.1:0.3")],
        [("CALIB_VERSION[1]", "1:1")],
        [("POS(RA,DEC)", "BOX(1,2,3,4)")],
        [("ENERGY", "high")],
        [("BIT_MASK(EVENT_CLASS,128,P8R3)", "0:0")],
        [("BIT_MASK(EVENT_CLASS,256,P8R3)", "1:1"), ("BIT_MASK(EVENT_CLASS,2048,P8R3)", "1:1")],
        [("BIT_MASK(EVENT_TYPE,1,P8R3)", "1:1"), ("BIT_MASK(EVENT_TYPE,32,P8R3)", "1:1")],
    ],
)
def test_cuts_that_cannot_be_modelled(entries):
    with pytest.raises(InputError, match="evfile 'x.fits' has a cut that gtbkg cannot model"):
        cuts_of(*entries)


def test_the_nesting_of_classes_is_the_caldbs():
    table = dict(
        np.loadtxt(
            data_path("caldb/data/glast/lat/bcf/valid_evclass_selections.txt"), int, delimiter=","
        )
    )
    masks = [mask for mask in table if mask > 1 and mask & (mask - 1) == 0]
    assert len(masks) == 13
    for outer in masks:
        for inner in masks:
            assert (EventClass("P8R3", outer).stricter(inner) == inner) == bool(
                table[outer] & inner
            )


rounded = st.integers(1, 89_000).map(lambda n: n / 1000)


@given(
    st.sampled_from(
        [
            EventClass("P8R3", 8, 1),
            EventClass("P8R2", 128, 48),
            EventClass("P7REP", 1, 2),
            EventClass("P6", 8),
        ]
    ),
    rounded,
    rounded,
    rounded,
)
def test_written_cuts_are_read_back(event_class, a, b, c):
    cuts = Cuts(
        event_class,
        (Circle(4 * a, -b, c),),
        Range(a, math.inf),
        Range(0, 90 + b),
        Range(a / 100, 1 + c),
    )
    found = read_cuts(FILE, fits.Header(dss_cards(cuts)))
    assert found.event_class == event_class and found.covers(cuts) and cuts.covers(found)


@given(
    st.sampled_from(
        [
            "ENERGY",
            "POS(RA,DEC)",
            "EVENT_CLASS",
            "CONVERSION_TYPE",
            "BIT_MASK(EVENT_CLASS,999,P7REP)",
            "TIME",
            "",
        ]
    ),
    st.lists(
        st.sampled_from(["CIRCLE(", ")", ",", ":", "1", "-3", "e9", "nan", "inf", ".", "TABLE"]),
        max_size=8,
    ).map("".join),
)
def test_any_value_is_understood_or_refused(kind, value):
    with contextlib.suppress(InputError):
        cuts = cuts_of((kind, value))
        assert not np.isnan([*cuts.energy, *cuts.time, cuts.roi.radius]).any()
