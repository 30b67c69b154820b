"""Dates as people write them, against astropy's time scales."""

import contextlib
import datetime

import pytest
from astropy.time import Time, TimeDelta
from hypothesis import given
from hypothesis import strategies as st

from gtbkg import GtbkgError
from gtbkg.lat.headers import wcs_time_cards
from gtbkg.utils.dates import Met, parse_date, utc
from gtbkg.utils.values import number

EPOCH = Time("2001-01-01T00:01:04.184", scale="tt")
# GRB 130427A's trigger, which the GBM's circular gives as 07:47:06.42 UT.
TRIGGER = 388741629.42
LEAP = 504921604


def met(value):
    return number("trigtime", value, "MET")


@pytest.mark.parametrize(
    "text",
    ["2013-04-27T07:47:06.420000+00:00", "2013-04-27 07:47:06.42+0000", "2013-04-27t07:47:06.42z",
     "2013-04-27T09:47:06.42+02:00", "2013-04-26 23:47:06.42 -0800", "2013-04-27 13:17:06.42 UTC+5:30",
     "2013/04/27 07:47:06.42", "2013-4-27 7:47:06.42", "2013-04-27_07:47:06.42", "2013.04.27 07:47:06.42 GMT",
     "2013-04-27, 07:47:06.42 (UTC)", "20130427T074706.42", "2013:117:07:47:06.42", "2013-117T07:47:06.42",
     "27 Apr 2013 07:47:06.42", "27-APR-2013 07:47:06.42 UT", "April 27, 2013, 7:47:06.42 AM", "2013Apr27 at 07:47:06.420 UTC",
     "2013 April 27 07h47m06.42s", "At 07:47:06.42 UT on 27 April 2013", "07:47:06.42 UT on April 27th, 2013",
     "Sat, 27 Apr 2013 07:47:06.42 GMT", "Sat Apr 27 07:47:06.42 UTC 2013", "2013-04-27T07:47:41.42 TAI",
     "2013\u201304\u201327\xa007:47:06.42", "MJD=56409.32437986", "56409.32437986 MJD",
     "mjd 56409.32515745 (TT)", "JD2456409.82437986", "MET 388741629.42", "388741629.42 MET",
     datetime.datetime(2013, 4, 27, 9, 47, 6, 420000, datetime.timezone(datetime.timedelta(hours=2)))],
)  # fmt: skip
def test_spellings_of_one_trigger(text):
    assert isinstance(met(text), Met) and met(text) == pytest.approx(TRIGGER, abs=1e-3, rel=0)


def test_a_day_starts_at_midnight():
    days = (
        "2013-04-27",
        "27 April 2013",
        "2013-04-27 12:00 am",
        datetime.date(2013, 4, 27),
        "MJD56409",
    )
    assert {round(met(day), 4) for day in days} == {388713603}


@pytest.mark.parametrize(
    "text",
    ["04/05/2013", "13/04/27 07:47:06", "27.04.2013", "2013-04-31", "2013-04-27T24:30", "2013-04-27T07:47:60", "07:47:06",
     "2013-04-27T07:47:06 CET", "2013-04-27T07:47:06,42", "2013-04-27T07:47+25:00", "2013:366:00:00", "MJD2456409.8",
     "2016-12-31T23:59:60 TT", "2013-04-27 13:47 pm", "27 Abr 2013",
     "2013 Apr 27.324", "2013-04-27 1000", "2013-04-27 07:47 08:00", "2013-04 07:47", "27 Apr 07:47:06", "2013-13-04"],
)  # fmt: skip
def test_what_is_ambiguous_or_never_was_is_refused(text):
    with pytest.raises(GtbkgError, match="^trigtime=.*UTC date"):
        met(text)


@given(st.floats(0, 8e8) | st.sampled_from([157766400, 252460801, 362793602, 457401603, LEAP]).flatmap(
    lambda leap: st.integers(-8, 8).map(lambda quarter: leap + quarter / 4)
))  # fmt: skip
def test_against_astropy(seconds):
    time = (EPOCH + TimeDelta(seconds, format="sec")).utc
    assert met(time.isot) == pytest.approx(seconds, abs=1e-3, rel=0)
    assert met(f"MJD{time.mjd:.10f}") == pytest.approx(seconds, abs=1e-4, rel=0)
    assert abs((Time(utc(seconds)) - time).sec) < 1.1e-3


def test_a_leap_second_is_written_as_one():
    assert [utc(LEAP + s)[11:] for s in (-0.5, 0.5, 1.5)] == [
        "23:59:59.500",
        "23:59:60.500",
        "00:00:00.500",
    ]
    assert met("2017-01-01T00:59:60.5+01:00") == LEAP + 0.5
    assert wcs_time_cards(LEAP + 0.5, LEAP + 9)["MJD-OBS"] == pytest.approx(57754, abs=2e-5)


@given(
    st.lists(
        st.sampled_from([*"0179:-+./ T", "2013", "04", "27", "Apr", "MJD", "e99", "07:47"]),
        max_size=9,
    )
)
def test_any_text_is_a_date_or_is_not(parts):
    with contextlib.suppress(ValueError):
        assert abs(parse_date("".join(parts)) or 0) < float("inf")
