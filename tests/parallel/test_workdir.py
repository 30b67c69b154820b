"""A working folder is reused only for the same inputs, and workers are sent all that they need."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from flight import data_path
from rounding import assert_same_rows
from running import FT1, FT2, TRIGGER, edited, load, main_of, model_path, needs

import gtbkg
from gtbkg.parallel.content_key import content_key

# A quiet minute, which is quick to search.
QUIET = {
    "tstart": TRIGGER + 500,
    "tstop": TRIGGER + 560,
    "adjust": False,
    "nproc": 1,
    "maxfar": 1e-3,
}
BURST = QUIET | {"tstart": TRIGGER - 30, "tstop": TRIGGER + 60}


@dataclass
class Thing:
    values: object
    cache: object = field(default=None, compare=False)


def test_a_key_follows_every_value_and_nothing_else():
    values = np.arange(6.0).reshape(2, 3)
    key = content_key(Thing([Thing(values), values]))
    assert key == content_key(Thing([Thing(np.asfortranarray(values), "kept"), values.copy()]))
    for other in values + np.eye(2, 3) * 1e-12, values.reshape(3, 2), values.astype(int):
        assert key != content_key(Thing([Thing(other), values]))


def test_a_search_is_made_anew_when_any_input_has_changed(monkeypatch):
    shutil.copytree(data_path("caldb"), "caldb", copy_function=shutil.copyfile)
    monkeypatch.setenv("CALDB", "caldb")

    def is_reused(evfile=FT1, scfile=FT2, **more):
        return gtbkg.search_transients(
            evfile, scfile, workdir="work", **QUIET, **more
        )._found.reused

    assert not is_reused() and is_reused() and is_reused(shutil.copy(FT1, "moved.fits"))
    for rows in 1, 2:
        with edited(FT2, "bad.fits") as hdus:
            last = np.searchsorted(hdus[1].data["START"], QUIET["tstop"])
            hdus[1].data["DATA_QUAL"][last - rows : last] = 0
        assert not is_reused(scfile="bad.fits")
    model = load(model_path())
    moved = replace(model.sky, source_directions=-model.sky.source_directions)
    assert is_reused(calfile=model) and not is_reused(calfile=replace(model, sky=moved))
    with fits.open("caldb/data/glast/lat/bcf/ea/aeff_P8R3_SOURCE_V3_FB.fits", "update") as hdus:
        hdus[1].data["EFFAREA"] *= 1.01
    assert not is_reused()


def test_a_calibration_sees_other_events_in_a_file_of_the_same_size_and_date():
    def reductions():
        gtbkg.calibrate_model("ft1.fits", FT2, "model.fits", workdir="work", enumbins=2)
        return len(list(Path("work").glob("*.npz")))

    status = os.stat(shutil.copyfile(FT1, "ft1.fits"))
    assert reductions() == 1
    with fits.open("ft1.fits", "update") as hdus:
        hdus[1].data["ENERGY"][0] *= 2
    os.utime("ft1.fits", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert os.path.getsize("ft1.fits") == status.st_size and reductions() == 2


@pytest.mark.slow
def test_a_worker_elsewhere_with_no_caldb_gives_the_same_candidates():
    distributed = needs("distributed")
    data_path("caldb")
    files = shutil.copy(FT1, "ft1.fits"), shutil.copy(FT2, "ft2.fits")
    os.mkdir("elsewhere")
    bare = {name: value for name, value in os.environ.items() if name != "CALDB"}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        worker = subprocess.Popen(command, cwd="elsewhere", env=bare, stderr=subprocess.DEVNULL)
        try:
            with distributed.Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=120)
            found = gtbkg.search_transients(*files, scheduler=cluster.scheduler_address, **BURST)
        finally:
            worker.kill()
    own = gtbkg.search_transients(*files, **BURST)
    assert len(own.candidates) == 1
    assert_same_rows(found.candidates, own.candidates)


def test_the_printed_command_runs_from_a_folder_with_an_equals_sign(capsys):
    os.mkdir("week=1")
    words = [f"evfile={shutil.copy(FT1, 'week=1/ft1.fits')}", f"scfile={FT2}", "outfile=out.fits"]
    assert (
        main_of("gtbkgsearch")([*words, *(f"{name}={value}" for name, value in BURST.items())]) == 0
    )
    (line,) = (row for row in capsys.readouterr().out.splitlines() if row.startswith("gtbkgburst "))
    assert main_of("gtbkgburst")(shlex.split(line)[1:]) == 0
