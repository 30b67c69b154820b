"""The mechanics of a long calibration: processes, dask, workdir and damaged files."""

import os
import shutil
from pathlib import Path

import pytest
from astropy.io import fits
from clusters import losing_a_worker
from flight import data_path
from rounding import FIT, assert_same, assert_same_rows
from running import FT2, TRIGGER, collected_warnings, needs, unadjusted

import gtbkg
from gtbkg.calibrate.joint import reduction


@pytest.fixture
def parts():
    """Three FT1s of one simulated observation."""
    for n in range(3):
        times = {"trigtime": TRIGGER, "tstart": 3000 * n - 1000, "tstop": 3000 * n + 2000}
        gtbkg.simulate_events(
            FT2,
            f"part{n}.fits",
            irfs="P8R3_TRANSIENT020E_V3",
            ra=80,
            dec=-35,
            rad=40,
            emin=100,
            emax=1e4,
            seed=n,
            **times,
        )
    small = {"irfs": "P8R3_TRANSIENT020E_V3", "infile": "none", "enumbins": 4}
    return lambda files, out, **more: gtbkg.calibrate_model(
        [f"part{n}.fits" for n in files], FT2, out, **small, **more
    )


def assert_same_model(first, second):
    with fits.open(first, memmap=False) as ones, fits.open(second, memmap=False) as others:
        for one, other in zip(ones[1:], others[1:], strict=True):
            compare = assert_same_rows if one.data.dtype.names else assert_same
            compare(one.data, other.data, FIT)


def test_every_way_of_running_gives_the_same_model(parts, monkeypatch):
    data_path("caldb")
    parts([0, 1, 2], "one.fits", nproc=1)
    parts([2, 0, 1], "two.fits", nproc=2)
    parts([0, 1], "early.fits", workdir="work")
    next(Path("work").glob("part1*.npz")).write_bytes(b"torn")
    reduced = []
    original = reduction.count_livetime
    monkeypatch.setattr(
        reduction,
        "count_livetime",
        lambda sample, *rest: reduced.append(sample.ft1.file.path) or original(sample, *rest),
    )
    assert "1 reused" in parts([0, 1, 2], "resumed.fits", workdir="work", nproc=1)[0]
    assert reduced == ["part1.fits", "part2.fits"]
    assert "0 reused" in parts([0], "other.fits", workdir="work", zmax=90)[0]
    assert_same_model("one.fits", "two.fits")
    assert_same_model("one.fits", "resumed.fits")
    with pytest.raises(AssertionError):
        assert_same_model("one.fits", "early.fits")
    assert not list(Path().glob(".gtbkg*"))


def test_dask_gives_the_same_model(parts):
    data_path("caldb")
    parts([0, 1, 2], "one.fits", nproc=1)
    with needs("distributed").LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        os.mkdir("elsewhere")
        os.chdir("elsewhere")
        for n in range(3):
            shutil.copy(f"../part{n}.fits", ".")
        parts([0, 1, 2], "dask.fits", scheduler=cluster.scheduler_address)
    assert_same_model("../one.fits", "dask.fits")


@pytest.mark.slow
def test_a_calibration_survives_the_loss_of_a_dask_worker(parts):
    data_path("caldb")
    parts([0, 1, 2], "one.fits", nproc=1)
    with losing_a_worker("gtbkg.calibrate.workdir") as scheduler:
        parts([0, 1, 2], "dask.fits", scheduler=scheduler)
    assert_same_model("one.fits", "dask.fits")


@pytest.mark.slow
def test_a_damaged_file_is_named_and_the_rest_are_kept(parts):
    data_path("caldb")
    whole = Path("part1.fits").read_bytes()
    Path("part1.fits").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(gtbkg.GtbkgError, match="evfile 'part1.fits' is damaged"):
        parts([0, 1, 2], "model.fits", workdir="work")
    Path("part1.fits").write_bytes(whole)
    assert (
        not Path("model.fits").exists()
        and "2 reused" in parts([0, 1, 2], "model.fits", workdir="work")[0]
    )


@pytest.mark.slow
def test_a_model_says_where_it_is_a_guess(parts):
    data_path("caldb")
    parts([0, 1, 2], "model.fits")
    for ra, dec, is_guess in ((80, -35, False), (200, 30, True)):
        with collected_warnings() as messages:
            unadjusted(None, FT2, calfile="model.fits", ra=ra, dec=dec, rad=10, zmax=100)
        assert any("a guess" in message for message in messages) == is_guess
