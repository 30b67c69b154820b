"""gtbkg inside someone else's program: its results pickle, and the process is left as it was."""

import io
import os
import pickle
import re
import shutil
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.io import fits
from running import DEC, FT1, FT2, RA, ROOT, TRIGGER, collected_warnings, edited, example

import gtbkg
from gtbkg.errors import InputError, recorded_warnings, warn
from gtbkg.parallel.workers import Workers
from gtbkg.sky.pixels import WcsPixels
from gtbkg.utils import progress
from gtbkg.utils.cores import available_cores, limited_cores, on_all_cores

BURST = {"trigtime": TRIGGER, "ra": RA, "dec": DEC, "tstart": 0, "tstop": 100}


def copied(result):
    return pickle.loads(pickle.dumps(result))


@pytest.fixture
def passing_files():
    """Copies of the example, and a function that removes them."""
    names = shutil.copy(FT1, "ft1.fits"), shutil.copy(FT2, "ft2.fits")
    return names, lambda: [os.remove(name) for name in names]


@pytest.mark.parametrize(
    "options",
    [
        {"dtime": 50, "roialg": "PSF"},
        {"adjust": True, "rad": 5},
        {"syserr": 0.1, "roialg": "REGION", "regfile": "box.reg"},
        {"algorithm": "CCUBE", "nxpix": 6, "nypix": 6, "binsz": 1},
        {"algorithm": "HEALPIX", "hpx_order": 2, "adjust": True, "offrad": 3},
    ],
    ids=lambda options: " ".join(options),
)
def test_a_pickled_background_works_without_its_files(options, passing_files):
    with open("box.reg", "w") as stream:
        stream.write(f"fk5\nbox({RA},{DEC},5,5,0)\n")
    files, remove = passing_files
    background = gtbkg.estimate_background(*files, enumbins=2, **BURST, **options)
    # Before the errors are first asked for, since those are worked out on demand.
    pickled = pickle.dumps(background)
    remove()
    copy = pickle.loads(pickled)
    assert np.array_equal(copy.map, background.map)
    assert np.allclose(copy.covariance(), background.covariance(), rtol=1e-9, atol=0)
    assert copy.significance() == pytest.approx(background.significance())
    assert np.array_equal(copied(copy).to_table(), copy.to_table())


def test_a_pickled_burst_keeps_its_tables_and_can_be_drawn(passing_files):
    from matplotlib import pyplot

    files, remove = passing_files
    burst = gtbkg.analyze_burst(*files, rad=5, **BURST)
    pickled = pickle.dumps(burst)
    remove()
    copy = pickle.loads(pickled)
    assert copy.ts == burst.ts > 25
    for table in ("intervals", "blocks", "photons"):
        assert getattr(copy, table).pformat(-1, -1) == getattr(burst, table).pformat(-1, -1)
    shutil.copy(FT1, files[0]), shutil.copy(FT2, files[1])
    assert (figure := copy.plot()).axes
    pyplot.close(figure)


def test_trials_and_errors_can_be_pickled():
    trials = gtbkg.validate_model(FT1, FT2, nobs=3, rad=5, duration=100)
    assert np.array_equal(copied(trials), trials) and copied(trials).meta == trials.meta
    with pytest.raises(gtbkg.GtbkgError) as caught:
        example(emin=-1)
    assert repr(copied(caught.value)) == repr(caught.value)


def test_each_thread_records_its_own_warnings():
    """The barrier keeps all the blocks open at once, and they close in any order."""
    together = threading.Barrier(4)

    def job(n):
        with recorded_warnings() as remarks, limited_cores(n + 2):
            together.wait()
            on_all_cores(warn, [f"job {n}", f"job {n}", "every job"])
            cores = available_cores()
            together.wait()
        return sorted(remarks.warnings), cores

    with collected_warnings() as messages, ThreadPoolExecutor(4) as pool:
        found = list(pool.map(job, range(4)))
    assert found == [(["every job", f"job {n}"], n + 2) for n in range(4)]
    assert sorted(messages) == ["every job"] * 4 + [f"job {n}" for n in range(4)]


def test_estimates_in_threads_keep_their_histories_and_the_hosts_filters():
    def job(rad):
        example(f"{rad}.bak", rad=rad, enumbins=2, **BURST)
        return re.findall(r"rad=(\d+):", "".join(fits.getheader(f"{rad}.bak")["HISTORY"]))

    radii = range(40, 48)
    with collected_warnings() as messages:
        before = list(warnings.filters)
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(job, radii)) == [[str(rad)] for rad in radii]
        assert warnings.filters == before
    assert all(sum(f"rad={rad}:" in message for message in messages) == 1 for rad in radii)


def test_tasks_on_threaded_workers_report_their_warnings_in_order():
    """A dask worker runs its tasks in a pool of threads like this one."""
    together = threading.Barrier(3)

    def task(n):
        together.wait()
        warn(f"file {n}")
        together.wait()
        if n == 1:
            raise InputError("file 1 is damaged")

    with ThreadPoolExecutor(3) as pool, collected_warnings() as messages:
        results = Workers(pool.submit, 3, False).map(task, range(3), "")
        with pytest.raises(InputError, match="file 1"):
            list(results)
    assert messages == ["file 0", "file 1", "file 2"]


def test_only_the_executables_change_the_state_of_their_process():
    changes = re.compile(
        r"warnings\.(catch_warnings\(|simplefilter|filterwarnings|showwarning)|\.set_temp\("
        r"|np\.seterr|np\.random\.seed|rcParams|rc_context|matplotlib\.use|threadpool_limits"
        r"|set_num_threads|parallel=True|environ\[.*\] =|environ\.setdefault|signal\.signal\("
        r"|os\.chdir|set_start_method|get_context\(\)|import tqdm"
    )
    found = {
        str(path.relative_to(ROOT / "gtbkg"))
        for path in (ROOT / "gtbkg").rglob("*.py")
        if changes.search(path.read_text())
    }
    # Worker processes are our own too, and the bars' class has its own settings.
    assert found == {
        "tools/gtbkgcalib.py",
        "tools/runner.py",
        "tools/launch.py",
        "utils/processes.py",
        "utils/progress.py",
    }


@pytest.mark.parametrize(("is_terminal", "shown"), [(True, True), (True, False), (False, True)])
def test_a_bar_is_drawn_only_on_a_terminal_and_starts_no_thread(is_terminal, shown, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(progress, "_DELAY", 0)
    threads = set(threading.enumerate())
    for _ in progress.progress(range(3), "Counting", shown):
        assert set(threading.enumerate()) <= threads
    assert ("3/3" in sys.stderr.getvalue()) == (is_terminal and shown)


@pytest.mark.filterwarnings("error")
def test_old_spellings_in_a_maps_header_are_mended_without_a_warning():
    usual = WcsPixels.like_gtbin((9, 9), 1.0, (30, 20), False, "CAR", 0)
    old = WcsPixels((9, 9), tuple((dict(usual.cards) | {"CUNIT1": "DEGREES"}).items()))
    assert np.array_equal(old.centres(np.arange(81)), usual.centres(np.arange(81)))


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("words", ["24h", "24:00:00", "5h60m", "5:20:60.0"])
def test_an_angle_that_astropy_only_warns_of_is_refused(words):
    with pytest.raises(gtbkg.GtbkgError, match="ra"):
        example(ra=words, dec=DEC, rad=170)


def test_a_small_download_does_not_warn_of_the_default_radius():
    with edited(FT1, "small.fits") as hdus:
        header = hdus["EVENTS"].header
        key = next(key for key in header if str(header[key]).upper().startswith("CIRCLE("))
        header[key] = f"CIRCLE({RA},{DEC},10)"

    def warns(function, **options):
        with collected_warnings() as messages:
            function("small.fits", FT2, **options)
        return any(message.startswith("rad=") for message in messages)

    burst = BURST | {"adjust": False}
    assert not warns(gtbkg.analyze_burst, **burst | {"dec": DEC + 0.3})
    assert warns(gtbkg.analyze_burst, **burst | {"dec": DEC + 8})
    assert warns(gtbkg.analyze_burst, **burst, rad=11)
    assert not warns(gtbkg.validate_model, nobs=2, duration=100)
    assert warns(gtbkg.validate_model, nobs=2, duration=100, rad=11)
