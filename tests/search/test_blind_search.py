"""gtbkgsearch with no trigger, on simulated events."""

import json
import os
import pickle
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from clusters import losing_a_worker
from localisations import degrees_from
from rounding import assert_same_rows
from running import DEC, FT1, FT2, RA, TRIGGER, edited, main_of, needs
from scipy.stats import norm

import gtbkg
from gtbkg.search import blind as blind_search
from gtbkg.search.peak import Peak
from gtbkg.search.variability import nearness_from_ts, ordinary_flares

# From then on the example holds no burst, and its centre is in view.
QUIET = TRIGGER + 500
FIELD = {"ra": RA, "dec": DEC, "rad": 18, "emin": 100, "emax": 1e5, "zmax": 100}
TIME = {"trigtime": QUIET, "tstart": -300, "tstop": 900}


def simulated(path, seed, **more):
    gtbkg.simulate_events(FT2, path, seed=seed, **FIELD | TIME | more)
    return fits.getdata(path, "EVENTS")


def with_events(source, target, added):
    with edited(source, target) as hdus:
        rows = np.concatenate([np.asarray(hdus[1].data), np.asarray(added)])
        joined = fits.BinTableHDU.from_columns(hdus[1].columns, hdus[1].header, nrows=len(rows))
        for name in added.names:
            joined.data[name][len(hdus[1].data) :] = added[name]
        hdus[1] = joined
    return target


def search(evfile, scfile=FT2, **parameters):
    return gtbkg.search_transients(evfile, scfile, **{"adjust": False, "nproc": 1} | parameters)


def test_the_command_finds_the_burst_once_and_says_how_to_analyse_it(capsys, fitsverify):
    words = [FT1, FT2, "out.fits", "plotfile=out.png", "maxfar=0.01", "mode=h"]
    assert main_of("gtbkgsearch")(words) == 0
    header, (row,) = fits.getheader("out.fits"), fits.getdata("out.fits", "CANDIDATES")
    assert header["DETECTED"] and header["SIGNIF"] == pytest.approx(row["SIGNIF"])
    assert 100 < row["SIGNIF"] ** 2 < row["TS"] and row["FAR"] < 1e-20 and not row["ASSOC"]
    assert degrees_from(row, RA, DEC) < 1.5 * row["ERR_R90"] < 1
    assert abs(row["TSTART"] - TRIGGER) < 5 and 15 < row["TSTOP"] - TRIGGER < 30
    assert not len(fits.getdata("out.fits", "EXCESSES")) and os.path.getsize("out.png") > 50_000
    fitsverify("out.fits")

    (command,) = [line for line in capsys.readouterr().out.splitlines() if "gtbkgburst /" in line]
    assert main_of("gtbkgburst")([*shlex.split(command)[1:], "adjust=no", "mode=h"]) == 0
    assert fits.getheader("candidate1.fits")["TS"] == pytest.approx(row["TS"], rel=0.05)


def test_a_bright_burst_does_not_hide_a_faint_one_beside_it():
    faint = simulated("faint.fits", 2, dec=DEC + 8, rad=8, burstflux=1.5e-4, tstart=0, tstop=20)
    simulated("bright.fits", 1, burstflux=1e-2)
    found = search(with_events("bright.fits", "both.fits", faint), maxfar=0.01, adjust=True)
    bright, other = pickle.loads(pickle.dumps(found)).candidates
    assert degrees_from(bright, RA, DEC) < 0.1 and bright["FLUX"] == pytest.approx(1e-2, rel=0.2)
    assert degrees_from(other, RA, DEC + 8) < 1.5 and bright["NPHOT"] > 30 * len(faint)
    assert other["NPHOT"] == pytest.approx(len(faint), rel=0.6) and not len(found.excesses)


def test_an_excess_over_the_whole_field_is_no_point_source():
    events = simulated("quiet.fits", 3, rad=50)
    added = events[np.abs(events["TIME"] - QUIET - 100) < 200].copy()
    times = QUIET + 100 + np.linspace(0, 4, len(added))
    added["TIME"] = times
    found = search(with_events("quiet.fits", "ft1.fits", added), maxfar=0.01)
    (row,) = found.excesses
    assert row["TSTART"] == pytest.approx(times[0], abs=3) and row["BKG"] < len(added) / 20
    assert row["COUNTS"] == pytest.approx(len(added), rel=0.15) and not len(found.candidates)


@pytest.fixture
def on_a_boundary(monkeypatch):
    """A burst across the boundary of two stretches, of three."""
    monkeypatch.setattr(blind_search, "_STRETCH", 410 / 86400)
    monkeypatch.setattr(blind_search, "_LEAST_MARGIN", 100.0)
    simulated("ft1.fits", 4, burstflux=5e-4, tstart=-400, tstop=800)
    return {"evfile": "ft1.fits", "maxtime": 100, "maxfar": 0.01}


def test_a_burst_on_a_boundary_is_found_once_and_a_run_resumes(on_a_boundary):
    first = search(**on_a_boundary, workdir="work").candidates
    assert len(first) == 1 and first["TSTART"][0] < QUIET + 10 < first["TSTOP"][0]
    kept, lost, damaged = sorted(Path("work").iterdir())
    assert all('"ra"' in path.read_text() for path in (kept, lost))
    stamp = kept.stat().st_mtime_ns
    lost.unlink()
    damaged.write_text(damaged.read_text()[:20])
    again = search(**on_a_boundary, workdir="work", nproc=2).candidates
    assert_same_rows(again, first)
    assert kept.stat().st_mtime_ns == stamp and lost.exists()

    simulated("ft1.fits", 4, tstart=-400, tstop=800)
    assert not len(search(**on_a_boundary, workdir="work").candidates)


def test_a_cluster_gives_the_same_list(on_a_boundary):
    distributed = needs("distributed")
    local = {"processes": False, "n_workers": 1, "dashboard_address": None, "protocol": "tcp://"}
    with distributed.LocalCluster(host="127.0.0.1", **local) as cluster:
        found = search(**on_a_boundary, scheduler=cluster.scheduler_address).candidates
    assert len(found) == 1
    assert_same_rows(found, search(**on_a_boundary).candidates)


@pytest.mark.slow
def test_a_lost_worker_changes_nothing(on_a_boundary):
    with losing_a_worker("gtbkg.parallel.stored") as scheduler:
        found = search(**on_a_boundary, scheduler=scheduler, workdir="work").candidates
    assert len(found) == 1 and all(json.loads(path.read_text()) for path in Path("work").iterdir())
    assert_same_rows(found, search(**on_a_boundary).candidates)


def test_a_later_burst_nearby_is_no_afterglow():
    """Their positions' errors overlap, but each lasts a few seconds and they are 800 s apart."""
    burst = {"burstflux": 5e-4, "burstlength": 5}
    later = {"trigtime": QUIET + 800, "dec": DEC + 0.7, "rad": 8, "tstart": 0, "tstop": 5}
    added = simulated("later.fits", 2, **burst | later)
    simulated("first.fits", 1, **burst)
    found = search(with_events("first.fits", "both.fits", added), maxfar=0.01).candidates
    assert np.sort(found["TSTART"]) - QUIET == pytest.approx([0, 800], abs=3)


def test_an_adjusted_model_is_no_longer_called_provisional(capsys):
    simulated("ft1.fits", 6, calfile="P8R3_TRANSIENT020E", rad=50, tstop=8000)
    words = ["ft1.fits", FT2, "out.fits", "maxfar=1e-4", "maxtime=10", "mode=h"]
    for adjust, is_warned in ("no", True), ("yes", False):
        assert main_of("gtbkgsearch")([*words, f"adjust={adjust}"]) == 0
        printed = capsys.readouterr()
        assert ("provisional" in printed.out) == is_warned != ("Adjusted:     to" in printed.out)


def test_long_windows_alone_find_a_faint_steady_source():
    simulated("ft1.fits", 5, tstart=0, burstflux=1e-5, burstlength=900)
    (row,) = search("ft1.fits", mintime=900, maxfar=0.1, reportfile="out.json").candidates
    assert degrees_from(row, RA, DEC) < 1 and row["TSTOP"] - row["TSTART"] > 800
    report = json.loads(Path("out.json").read_text())
    assert report["tables"]["CANDIDATES"]["rows"][0]["FAR"] == row["FAR"]


def test_a_solar_flares_time_lists_only_what_is_beyond_doubt():
    with edited(FT2, "bad.fits") as hdus:
        hdus[1].data["DATA_QUAL"] = -1
    simulated("ft1.fits", 2, burstflux=5.5e-5)
    (row,) = search("ft1.fits", maxfar=0.01).candidates
    assert row["TS"] < 100
    assert not len(search("ft1.fits", "bad.fits", maxfar=0.01).candidates)


def test_ordinary_variability_is_counted_over_the_sources_that_could_show_it():
    usual, scatter = np.array([1e-6, 1e-6, 1e-12]), np.full(3, 0.8)
    sigmas = np.log(5) / np.hypot(0.8, 0.15)
    rate = ordinary_flares(usual, scatter, np.array([True, False, False]), 4e-6, 1e4)
    assert rate == pytest.approx(2 * norm.sf(sigmas) / 0.25, rel=0.01)
    assert ordinary_flares(usual, scatter, np.zeros(3, bool), 4e-6, 1e4) == 0


@pytest.mark.parametrize(
    ("ts_there", "degrees", "ts", "is_ordinary"),
    [
        # Two simulated flares whose peaks fell 0.87° and 2.2° from their sources.
        (38, 0.87, 50, True),
        (33, 2.17, 36, True),
        (15, 0.87, 60, False),
        # The source has a far greater flare of its own.
        (1800, 2.5, 50, False),
    ],
)
def test_a_mislocated_ordinary_flare_is_no_rare_new_source(ts_there, degrees, ts, is_ordinary):
    nearness = nearness_from_ts(np.array([ts_there]), np.array([degrees]), ts)
    rate = ordinary_flares(np.array([5e-7]), np.array([1.4]), nearness, 1.1e-6, ts)
    assert rate > 0.1 if is_ordinary else rate < 1e-6


def test_a_lower_full_fit_raises_the_rate_of_chance_peaks_alone():
    peak = Peak(None, 0.1, 2.0, 36.0, np.log(100), None, counts=3, ordinary=0.5)
    assert peak.false_alarm_rate(40) == pytest.approx(0.51)
    assert peak.false_alarm_rate(30) == pytest.approx(0.5 + 0.01 * np.exp(3))
    assert replace(peak, field_norm=2).false_alarm_rate() == pytest.approx(0.5 + 0.01 * 2**3)


def test_what_a_blind_search_cannot_do_is_refused(refused):
    def message(*words):
        return refused(FT1, FT2, "out.fits", *words, tool="gtbkgsearch")

    assert "Swap them" in message("mintime=10", "maxtime=1")
    assert "Drop offrad" in message("offrad=20")
    assert "holds no good time" in message(f"tstart={TRIGGER + 100}", f"tstop={TRIGGER}")
    assert "workdir is for a blind search" in message(f"trigtime={TRIGGER}", "workdir=work")
