"""gtbkgfetch against the local archives: names, queries, weekly files, second runs and the analysis."""

import os
import shlex
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np
import pytest
from archives import FORM, HEASARC, NAME, REST, RESULTS, TAP, WEEK, Reply
from astropy.io import fits
from astropy.table import Table
from flight import data_path
from localisations import degrees_from, write_skymap
from rounding import FIT, assert_same
from running import DEC, RA, TRIGGER, collected_warnings, load, main_of, model_path

import gtbkg
from gtbkg.errors import ArchiveError, ParameterError


def counts_in(path):
    rows, header = fits.getdata(path, header=True)
    return (
        rows["COUNTS"].sum() if "COUNTS" in rows.names else rows["RATE"].sum() * header["EXPOSURE"]
    )


def test_a_name_gives_a_circular(archive, capsys):
    assert main_of("gtbkgfetch")([NAME, "my grb", "analyze=yes", f"mirror={archive.url}"]) == 0
    (query,) = archive.queries.values()
    assert (query["photonOrExtendedOrNone"], query["timefield"]) == (
        "Extended",
        "599995000,600010000",
    )
    header = fits.getheader("my grb/result.fits")
    assert header["DETECTED"] and header["TRIGTIME"] == TRIGGER
    assert degrees_from({"RA": header["RA_OBJ"], "DEC": header["DEC_OBJ"]}, RA, DEC) < 0.3
    circular = Path("my grb/circular.txt").read_text()
    assert "GRB 200106.444: " in circular.splitlines()[0] and "TRANSIENT010E" in circular
    assert Path("my grb/figure.png").exists()
    for name in "lat.rsp", "lat.xcm":
        assert Path("my grb", name).exists() == Path(os.environ["CALDB"]).exists()
    assert counts_in("my grb/lat.pha") > 20 * counts_in("my grb/lat.bak")

    # The command that it prints gives the same result.
    tool, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    first = fits.getdata("my grb/result.fits", "INTERVALS")["FLUX"].copy()
    os.remove("my grb/result.fits")
    assert tool == "gtbkgburst" and main_of(tool)(words) == 0
    assert_same(fits.getdata("my grb/result.fits", "INTERVALS")["FLUX"], first, FIT)


@pytest.mark.parametrize("name", [NAME, "GRB200106444", " grb 200106.444"])
def test_the_highest_version_is_taken_and_the_systematic_error_added(archive, fetch, name):
    archive.add_trigger(NAME, TRIGGER, 10.0, 10.0, 9.0, version=2)
    archive.add_trigger(NAME, TRIGGER, 81.0, -36.0, 2.0, version=10)
    found = fetch(name)
    assert (found.trigtime, found.ra, found.dec) == (TRIGGER, 81, -36)
    # The rms of the short bursts' 2.55° (39%) and 4.43°.
    assert found.locerr == pytest.approx(np.hypot(2, 3.81), abs=0.01)


def test_a_map_is_searched(archive, fetch, without_caldb):
    archive.add_trigger(
        NAME, TRIGGER, 83.0, -33.0, 2.0, 1, write_skymap("m.fits", 83, -33, trigtime=TRIGGER)
    )
    found = fetch(NAME, analyze=True, evclass="SOURCE")
    assert found.commands[0].startswith("gtbkgsearch") and found.skymap.endswith("_v01.fit")
    assert found.evfile[0].endswith("_PH00.fits")
    assert degrees_from(found.result.candidates[0], RA, DEC) < 0.3
    assert Path("out/lat.pha").exists() and not Path("out/lat.xcm").exists()


@pytest.mark.parametrize("way", ["rest", "moved", "form"])
def test_each_interface_gives_every_part_unedited(archive, fetch, way):
    archive.parts = 3
    archive.has_rest = way != "form"
    archive.rest_folder = "queries" if way == "moved" else "test/queries"
    found = fetch(NAME, rad=5, tstart=-10, tstop=100)
    assert len(archive.queries) == 1 and len(found.evfile) == 3
    served = {path.rpartition("/")[2]: body for path, body in archive.files.items()}
    for path in found.evfile + found.scfile:
        assert Path(path).read_bytes() == served[os.path.basename(path)]


def test_the_real_servers_replies_are_read(archive, fetch):
    def real(*names):
        return iter([Reply(Path(data_path(f"archives/{name}")).read_bytes()) for name in names])

    small = fetch(NAME, "first", rad=5, evclass=128)
    for name, folder in (
        ("L2601082002167F48EE3069", "test/queries"),
        ("L13090110364329E469B418", "queries"),
    ):
        for kind, (path,) in ("PH", small.evfile), ("SC", small.scfile):
            archive.files[
                f"fermi.gsfc.nasa.gov/FTP/fermi/data/lat/{folder}/{name}_{kind}00.fits"
            ] = Path(path).read_bytes()
    archive.faults = {
        f"POST {REST}": real("fssc_rest/query_submit.json"),
        "status$": real(
            "fssc_rest/query_status_running.json", "fssc_rest/query_status_complete.json"
        ),
        "results$": real("fssc_rest/query_results.json"),
    }
    assert fetch(NAME, "rest").evfile == ["rest/L2601082002167F48EE3069_PH00.fits"]
    archive.has_rest = False
    archive.faults = {
        f"POST {FORM}": real("fssc_cgi/query_result_m31.html"),
        RESULTS: real("fssc_cgi/result_page_m31.html"),
    }
    assert fetch(NAME, "form").scfile == ["form/L13090110364329E469B418_SC00.fits"]


def test_a_second_run_fetches_only_what_is_missing_or_changed(archive, fetch):
    first = fetch(NAME, rad=5)
    assert len(archive.downloads()) == 3
    assert fetch(NAME, rad=5) == first and archive.downloads() == []
    os.remove(first.scfile[0])
    os.truncate(first.evfile[0], 5760)
    archive.add_trigger(NAME, TRIGGER, RA, DEC, 0.02, OBSERVER="another")
    fetch(NAME, rad=5)
    assert len(set(archive.downloads())) == 3 and len(archive.queries) == 1


def test_a_request_is_clipped_and_the_rest_is_fetched_later(archive, fetch):
    whole, archive.end = archive.end, TRIGGER + 500
    with collected_warnings() as said:
        fetch(NAME, rad=5)
    assert "The rest is due by about 2020-01-06T19:26" in said[0]
    archive.end = whole
    fetch(NAME, rad=5)
    assert [one["timefield"][-9:] for one in archive.queries.values()] == ["600000499", "600010000"]


MAINTENANCE = "<p>The server is down due to maintenance.</p>"


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"fermi.gsfc": Reply(MAINTENANCE)}, "down for maintenance"),
        ({"fermi.gsfc": Reply(MAINTENANCE, 503)}, "down for maintenance"),
        (
            {f"POST {REST}": Reply({"error": "Radius too large"}, 400)},
            "refused the query: Radius too large",
        ),
        ({REST: Reply("", 404), f"POST {FORM}": Reply("<form></form>")}, "refused the query"),
        ({REST: Reply("", 404), f"POST {FORM}": Reply("")}, "half an hour"),
        ({"status$": Reply({"state": "Query failed"})}, "failed"),
        ({"status$": Reply({"state": "Query in progress"})}, "timed out"),
        ({"results$": Reply({"files": [{"name": "L2601082002_SC00.fits"}]})}, "no events"),
        ({"results$": Reply({"files": [{"name": "../../x_PH00.fits"}]})}, "no plain name"),
        (
            {
                "results$": Reply(
                    {"files": [{"name": "x_PH00.fits", "url": "https://example.invalid/x"}]}
                )
            },
            "own hosts",
        ),
        (
            {"_EV00": Reply("", 302, {"Location": "https://example.invalid/x_EV00.fits"})},
            "own hosts",
        ),
        ({"_EV00": Reply("<html>Sorry</html>")}, "not a whole FITS"),
        ({"_EV00": Reply(b"SIMPLE  =", length=5760)}, "broke off"),
        ({"_EV00": Reply(b"SIMPLE  =", length=10**11)}, "larger than the limit"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_each_failure_has_its_message_and_leaves_no_data(archive, fetch, faults, message):
    archive.faults = {pattern: repeat(reply) for pattern, reply in faults.items()}
    with pytest.raises(ArchiveError, match=message):
        fetch(NAME, rad=2, timeout=1)
    made = {str(path) for path in Path().rglob("*") if path.is_file()}
    assert made == {"out/.gtbkgfetch.json", f"out/glg_tcat_all_{NAME}_v00.fit"}


def test_no_data_yet_and_no_events(archive, fetch):
    with pytest.raises(ArchiveError, match="no events within 1°"):
        fetch(None, trigtime=TRIGGER, ra=RA + 180, dec=-DEC, rad=1, tstart=0, tstop=1)
    archive.end = TRIGGER - 100
    with pytest.raises(ArchiveError, match="no data yet.*due by about 2020-01-06T16:39"):
        fetch(NAME)


def test_passing_faults_are_retried(archive, fetch):
    archive.faults = {
        "current/$": iter([Reply("", 503), Reply("", 429)]),
        "status$": iter([Reply("", 502)]),
        "_SC00": iter([Reply(b"SIMPLE  =", length=5760), Reply("not FITS")]),
    }
    assert len(fits.getdata(fetch(NAME, rad=2).scfile[0])) > 300


def test_a_users_file_of_the_same_name_is_kept(archive, fetch):
    os.mkdir("out")
    fits.PrimaryHDU(np.ones(3)).writeto(own := f"out/glg_tcat_all_{NAME}_v00.fit")
    fetch(NAME, rad=2)
    assert fits.getdata(f"{own}.1").sum() == 3


@pytest.mark.parametrize("has_tap", [True, False])
def test_a_name_with_a_letter(archive, fetch, has_tap):
    archive.faults = {} if has_tap else {TAP: repeat(Reply("", 404))}
    archive.tables["fermilgrb"] = Table(
        rows=[("GRB200106444", "GRB200106A", "GRB200106444")],
        names=["name", "gcn_name", "gbm_cat_name"],
    )
    archive.tables["fermigtrig"] = Table(
        rows=[
            (name, kind, 58854.4, 1.0, 2.0)
            for name, kind in [(NAME, "GRB"), ("bn200106500", "TGF"), ("bn200106900", "GRB")]
        ],
        names=["trigger_name", "trigger_type", "trigger_time", "ra", "dec"],
    )
    found = fetch("GRB 200106A", rad=2)
    assert (found.name, found.trigtime) == ("GRB 200106A", TRIGGER)
    with pytest.raises(ParameterError, match=f"2 GBM bursts.*{NAME}.*bn200106900"):
        fetch("GRB 200106B")
    with pytest.raises(ArchiveError, match="no GBM burst of that day"):
        fetch("GRB 200107A")
    with pytest.raises(ArchiveError, match="no GBM trigger bn200106445"):
        fetch("bn200106445")


def test_a_superevent_takes_its_newest_map_and_a_wide_one_the_weeks(archive, fetch):
    first, newest = (Path(write_skymap("m.fits", RA, DEC, error)).read_bytes() for error in (3, 40))
    maps = {
        "bayestar.fits.gz,0": first,
        "Bilby.multiorder.fits,0": first,
        "Bilby.multiorder.fits,1": newest,
    }
    archive.add_superevent("S200106a", TRIGGER, maps)
    archive.add_week(WEEK, (TRIGGER - 6000, archive.end))
    found = fetch("S200106a")
    assert found.trigtime == TRIGGER and Path(found.skymap).read_bytes() == newest
    assert found.evfile == ["out/lat_photon_weekly_w605_p305_v001.fits"] and not archive.queries
    archive.add_superevent("S200106b", TRIGGER, maps, labels=["ADVNO"])
    for name, message in (
        ("S200106b", "retraction"),
        ("S200106c", "no public"),
        ("MS200106a", "mock"),
    ):
        with pytest.raises(gtbkg.GtbkgError, match=message):
            fetch(name)


def test_a_named_source_and_a_span(archive, fetch):
    found = fetch(
        None, source="Vela", tstart="2020-01-06T10:00:00", tstop="2020-01-06T12:00:00", analyze=True
    )
    (query,) = archive.queries.values()
    assert query["coordfield"].startswith("128.8") and query["photonOrExtendedOrNone"] == "Photon"
    assert "source=Vela" in found.commands[0] and "J0835" in Path("out/circular.txt").read_text()


def test_weeks_take_the_newest_release_and_the_current_one_always(archive, fetch, monkeypatch):
    for week, release in (604, "p305_v001"), (605, "p305_v001"), (605, "p310_v002"):
        archive.add_week(week, (TRIGGER, TRIGGER + 100), release)
    monkeypatch.setattr("gtbkg.fetch.weekly.mission_span", lambda: (0, TRIGGER + 100))
    with collected_warnings() as said:
        found = fetch(None, weeks="604:606")
    assert [path[-19:-5] for path in found.evfile] == ["w604_p305_v001", "w605_p310_v002"]
    assert "no data yet for weeks 606" in said[0]
    archive.downloads()
    fetch(None, weeks=[604, 605])
    assert [name.split("_")[3] for name in archive.downloads()] == ["w605", "w605"]


@pytest.mark.slow
def test_weeks_are_fetched_fitted_and_validated(archive, fetch):
    """The simulation has 1.3 times the shipped model's particles, which the commands must find."""
    model = load(model_path("P8R3_TRANSIENT010E"))
    rate = model.isotropic.rate
    truth = replace(
        model, isotropic=replace(model.isotropic, rate=rate.with_values(1.3 * rate.values))
    )
    boundary = 233712000 + 604800 * WEEK
    gtbkg.simulate_events(
        None,
        "all.fits",
        calfile=truth,
        tstart=boundary - 80_000,
        tstop=boundary + 30_000,
        emin=100,
        emax=1e5,
        seed=2,
    )
    archive.events, archive.pointing = "all.fits", "all_ft2.fits"
    archive.add_week(WEEK - 1, (boundary - 80_000, boundary))
    archive.add_week(WEEK, (boundary, boundary + 30_000))
    fit, validate = (
        shlex.split(one) for one in fetch(None, weeks="604:605", evclass=32).commands[-2:]
    )
    assert main_of(fit[0])(fit[1:]) == 0 and main_of(validate[0])(validate[1:]) == 0
    trials = fits.getdata("out/trials.fits", 1)
    assert trials["N_ACT"].sum() / trials["N_EST"].sum() == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_a_flight_burst_with_its_lle_files(archive, fetch, tmp_path):
    """GRB 080916C's LLE files, beside a simulated burst on its real orbit, since we lack its photons."""
    name, trigtime, place = "bn080916009", 243216766.614, {"ra": 119.85, "dec": -56.64}
    archive.pointing = data_path(f"bursts/gll_pt_{name}_v10.fit")
    archive.events = "all.fits"
    gtbkg.simulate_events(
        archive.pointing,
        "all.fits",
        evclass=65544,
        trigtime=trigtime,
        burstflux=1e-3,
        seed=1,
        emin=100,
        emax=1e5,
        **place,
    )
    archive.add_trigger(name, trigtime, *place.values(), 0.01)
    for path in (
        f"bursts/gll_lle_{name}_v10.fit",
        f"bursts/gll_pt_{name}_v10.fit",
        f"lle/gll_cspec_{name}_v10.rsp",
    ):
        archive.files[f"{HEASARC}/lat/triggers/2008/{name}/current/{Path(path).name}"] = Path(
            data_path(path)
        ).read_bytes()
    found = fetch(name, analyze=True)
    assert found.lle.events.endswith("_v10.fit") and "llersp=" in found.commands[1]
    assert counts_in("out/lle.pha") > 2 * counts_in("out/lle.bak")
    assert "lle.pha" in Path("out/lle.xcm").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["none"], "time is not known"),
        (["nonsense"], "no such file"),
        (["IceCube-200106A"], "notice's file"),
        (["none", "weeks=5:3"], "weeks="),
        ([NAME, "ra=3"], "both ra and dec"),
        ([NAME, "emin=500", "emax=200"], "emin=500"),
    ],
)
def test_bad_input_is_refused_before_any_request(archive, refused, words, message):
    assert message in refused(
        words[0], "out", *words[1:], f"mirror={archive.url}", tool="gtbkgfetch"
    )
    assert not archive.log
