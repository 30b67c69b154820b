"""Real notices, their traps, and damaged or hostile ones."""

import base64
import json
import shlex
from contextlib import suppress
from pathlib import Path

import pytest
from archives import NAME
from flight import data_path
from hypothesis import given, settings
from hypothesis import strategies as st
from localisations import write_skymap
from running import DEC, RA, TRIGGER

import gtbkg
from gtbkg.errors import InputError
from gtbkg.fetch.notices import parse_notice, read_notice
from gtbkg.files.inputs import InputFile
from gtbkg.utils.dates import utc

TIME = "2020-01-06T10:39:55"
JSON = {"instrument": "WXT", "trigger_time": f"{TIME}Z", "ra": RA, "dec": DEC, "ra_dec_error": 0.5}
VOEVENT = f"""<?xml version="1.0" encoding="UTF-8"?>
<voe:VOEvent xmlns:voe="http://www.ivoa.net/xml/VOEvent/v2.0" ivorn="ivo://a/SWIFT#BAT_GRB_Pos" role="observation">
<What><Param name="Packet_Type" value="61"/></What>
<WhereWhen><ObsDataLocation><ObservationLocation><AstroCoords>
<Time><TimeInstant><ISOTime>{TIME}</ISOTime></TimeInstant></Time>
<Position2D><Value2><C1>80.0</C1><C2>-35.0</C2></Value2><Error2Radius>0.5</Error2Radius></Position2D>
</AstroCoords></ObservationLocation></ObsDataLocation></WhereWhen></voe:VOEvent>
"""
# The radius of a Gaussian's 90%, in σ.
R90 = 2.146


def real(name):
    return read_notice(InputFile("trigger", data_path(f"archives/notices/{name}")))


def saved(notice, encoding="utf-8"):
    Path("notice").write_text(notice if isinstance(notice, str) else json.dumps(notice), encoding)
    return "notice"


@pytest.mark.parametrize(
    ("name", "time", "position", "error"),
    [
        ("AMON.xml", "2022-08-22T20:26:30.030", (273.4834, 22.1648), 1.2755 / R90),
        ("EP240508.json", "2024-05-08T07:38:01.151", (229.838, -29.747), 0.0509 / R90),
        ("GRB180116A_Fermi_GBM_Gnd_Pos.xml", "2018-01-16T00:36:52.810", (214.74, 28.14), 11.7),
        ("SWIFT_1125809-092.xml", "2022-09-30T11:11:52.120", (64.7373, 13.3517), 0.05 / R90),
        ("example_einstein_probe.json", "2024-03-01T21:46:05.130", (120, 40), 0.02 / R90),
        ("example_gbm_final.json", "2024-08-24T02:14:40.430", (29.24, -63.62), 3.2),
        ("example_guano_position.json", "2022-12-31T21:46:05.130", (336.26, 25.139), 0.5 / R90),
        ("example_icecube_track.json", "2023-04-16T05:22:26.151", (345.82, 9.01), 0.5 / R90),
        ("svom_1.xml", "2022-04-04T11:54:30.200", (50.4488, 10.0041), 0.2 / R90),
        ("GW190425_initial.xml", "2019-04-25T08:18:05.017", None, 0),
        ("svom_2.xml", "2025-02-07T07:14:06.000", None, 0),
    ],
)
def test_real_notices(name, time, position, error):
    event = real(name).event
    assert utc(event.time) == time
    assert event.position == pytest.approx(position) and event.error == pytest.approx(
        error, rel=0.02
    )


def test_what_real_notices_point_to():
    assert real("GRB180116A_Fermi_GBM_Gnd_Pos.xml").event.gbm == "bn180116026"
    assert real("example_gbm_alert.json").event.gbm == "bn240812094"
    assert real("GW190425_initial.xml").superevent == "S190425z"
    assert (
        real("AMON.xml").event.is_neutrino and real("example_icecube_track.json").event.is_neutrino
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("SWIFT_1125809-104.xml", "XRT's notice, whose time is its own"),
        ("svom_3.xml", "MXT's notice"),
        ("svom_2.xml", "no position yet"),
        ("igwn_gwalert_retraction.json", "retraction of MS260605l"),
        ("igwn_gwalert_preliminary.json", "test or mock event"),
    ],
)
def test_real_notices_that_are_refused(fetch, name, message):
    with pytest.raises(gtbkg.GtbkgError, match=message):
        fetch(data_path(f"archives/notices/{name}"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("notice", [JSON, VOEVENT], ids=["JSON", "VOEvent"])
def test_a_notice_as_people_save_it(fetch, notice, encoding):
    text = notice if isinstance(notice, str) else json.dumps(notice, indent=1)
    found = fetch(saved("\n" + text.replace("\n", "\r\n"), encoding), rad=2, tstart=0, tstop=20)
    assert (found.trigtime, found.ra, found.dec) == (TRIGGER, RA, DEC)
    assert found.locerr == pytest.approx(0.5 / R90, rel=1e-3)


def test_a_gbm_alert_at_0_0_takes_the_archives_position(fetch):
    alert = VOEVENT.replace('"61"', '"110"').replace("80.0", "0.0").replace("-35.0", "0.0")
    found = fetch(saved(alert), rad=2)
    assert (found.name, found.ra, found.dec) == (NAME, RA, DEC)


def test_a_map_inside_a_notice(fetch):
    content = Path(write_skymap("m.fits", RA, DEC)).read_bytes()
    event = {"time": TIME, "skymap": base64.b64encode(content).decode()}
    found = fetch(
        saved({"superevent_id": "S200106a", "alert_type": "INITIAL", "event": event}), rad=2
    )
    assert Path(found.skymap).read_bytes() == content and "name=S200106a" in found.commands[0]


def test_a_notice_reads_no_local_file_and_follows_no_foreign_link(archive, fetch):
    own = Path(write_skymap("own.fits", RA, DEC)).resolve()
    for link in (
        own.as_uri(),
        str(own),
        "https://example.invalid/map.fits",
        "https://gcn.nasa.gov@example.invalid/m",
    ):
        assert fetch(saved(JSON | {"healpix_url": link}), rad=2).skymap is None
    assert {path.split("/")[0] for _, path in archive.log} == {"fermi.gsfc.nasa.gov"}
    Path("time.txt").write_text(TIME)
    for entity in f'SYSTEM "{Path("time.txt").resolve().as_uri()}"', f'"{TIME}"':
        notice = VOEVENT.replace(TIME, "&t;").replace(
            "?>", f"?><!DOCTYPE a [<!ENTITY t {entity}>]>"
        )
        with pytest.raises(InputError, match="entities"):
            fetch(saved(notice))


def test_a_notices_name_stays_text(fetch):
    name = "x'; touch y; $(z)"
    found = fetch(saved(JSON | {"event_name": name}), rad=2)
    assert shlex.split(found.commands[0])[-1] == f"name={name}"


def check_is_sane_or_refused(text):
    with suppress(InputError):
        event = parse_notice(text, "notice").event
        assert abs(event.time) < 1e12 and 0 <= event.error < 1e4
        assert event.position is None or (
            0 <= event.position[0] <= 360 and abs(event.position[1]) <= 90
        )


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text(max_size=8)
    | st.sampled_from(["GBM", TIME]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["time", "skymap"]), inner)
    ),
    max_leaves=4,
)
KEYS = [
    *JSON,
    "containment_probability",
    "healpix_file",
    "healpix_url",
    "id",
    "event_name",
    "superevent_id",
    "event",
]


@settings(max_examples=500)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3))
def test_any_json_is_read_or_refused(changes):
    check_is_sane_or_refused(json.dumps(JSON | changes))


@settings(max_examples=500)
@given(
    st.integers(0, len(VOEVENT)),
    st.integers(0, 12),
    st.text(max_size=6) | st.sampled_from(["nan", "1e999", "<a>"]),
)
def test_any_damaged_voevent_is_read_or_refused(start, length, text):
    check_is_sane_or_refused(VOEVENT[:start] + text + VOEVENT[start + length :])
