"""Worker processes: Ctrl-C, a worker or parent that dies, and a script with no __main__ guard."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from running import FT1, FT2, TRIGGER, edited

import gtbkg
from gtbkg.parallel.workers import start_workers
from gtbkg.utils.processes import process_pool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the tests rely on forking")

# gtbkgcalib, with files that take ten minutes each in threads that cannot be interrupted.
ENDLESS = """
import os, sys, time
from gtbkg.calibrate.joint import reduction
from gtbkg.tools import launch

def endless(*_):
    open(f"busy{os.getpid()}", "w").close()
    time.sleep(600)

reduction.count_livetime = endless
sys.exit(launch.gtbkgcalib())
"""
UNGUARDED = """
import sys, gtbkg, gtbkg.utils.processes
gtbkg.utils.processes.START_METHOD = "spawn"
gtbkg.calibrate_model(["0.fits", "1.fits"], sys.argv[1], "model.fits", nproc=2)
"""


@pytest.fixture
def two_files():
    """The example's events before and after the trigger."""
    for n, (start, stop) in enumerate([(TRIGGER - 300, TRIGGER), (TRIGGER, TRIGGER + 300)]):
        with edited(FT1, f"{n}.fits") as hdus:
            times = hdus["EVENTS"].data["TIME"]
            hdus["EVENTS"].data = hdus["EVENTS"].data[(times >= start) & (times < stop)]
            hdus["GTI"].data = hdus["GTI"].data[:1]
            hdus["GTI"].data[0] = start, stop


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "signals"),
    [
        ("0.fits", [signal.SIGINT]),
        ("?.fits", [signal.SIGINT, signal.SIGINT]),
        ("?.fits", [signal.SIGTERM]),
        ("?.fits", [signal.SIGKILL]),
    ],
)
def test_a_signal_stops_gtbkgcalib_and_its_workers(files, signals, two_files):
    tool = subprocess.Popen(
        [sys.executable, "-c", ENDLESS, files, FT2, "model.fits", "nproc=2", "mode=h"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while len(list(Path().glob("busy*"))) < len(list(Path().glob(files))):
            assert tool.poll() is None, tool.stderr.read()
            time.sleep(0.05)
        for number in signals:
            # A terminal signals the whole group, and a batch system may signal only the parent.
            (os.killpg if number == signal.SIGINT else os.kill)(tool.pid, number)
            time.sleep(0.1)
        # The pipe closes only when the workers, which share it, have gone too.
        said = tool.communicate(timeout=60)[1]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(tool.pid, signal.SIGKILL)
    if signals != [signal.SIGKILL]:
        assert tool.returncode == 1 and "Traceback" not in said
        assert said.splitlines()[-1].startswith("Caught KeyboardInterrupt")
        assert not [*Path().glob(".gtbkg*"), *Path().glob("model*")]


@pytest.mark.slow
def test_a_script_without_a_guard_is_told_so_where_workers_are_spawned(two_files):
    Path("script.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, "script.py", FT2], capture_output=True, text=True)
    assert 'if __name__ == "__main__":' in done.stderr.splitlines()[-1]
    assert done.returncode == 1 and not list(Path().glob(".gtbkg*"))


def test_a_worker_that_dies_is_reported():
    with pytest.raises(gtbkg.GtbkgError, match="smaller nproc"), process_pool(2, 1) as submit:
        submit(os._exit, 1).result()


def process_of(_):
    return os.getpid()


def test_only_the_main_thread_forks():
    def processes():
        with start_workers(2, None, 2, False) as workers:
            return set(workers.map(process_of, range(2), ""))

    assert os.getpid() not in processes()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(processes).result() == {os.getpid()}


HOST = """
import multiprocessing, os, signal, sys, threading, warnings
import astropy.table, matplotlib.figure, numpy, scipy.optimize, scipy.sparse, threadpoolctl
import gtbkg

def state():
    return (
        list(warnings.filters), warnings.showwarning, numpy.geterr(), dict(os.environ),
        threading.enumerate(), multiprocessing.get_start_method(allow_none=True),
        [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)], matplotlib.rcParams.copy(),
        "matplotlib.pyplot" in sys.modules, threadpoolctl.threadpool_info(),
    )

warnings.simplefilter("ignore", gtbkg.GtbkgWarning)
ft1, ft2 = sys.argv[1:]
before = [*state()]
gtbkg.estimate_background(ft1, ft2, "a.bak", plotfile="a.png", chatter=2)
gtbkg.validate_model(ft1, ft2, nobs=3, rad=5, duration=100, chatter=2)
gtbkg.calibrate_model(["0.fits", "1.fits"], ft2, "m.fits", component="ISO", nproc=2, chatter=2)
after = [*state()]
# Comparing rcParams the usual way would choose a backend.
assert dict.__eq__(before.pop(7), after.pop(7))
assert before == after, [pair for pair in zip(before, after) if pair[0] != pair[1]]
"""


@pytest.mark.slow
def test_the_host_is_left_as_it_was_and_nothing_is_printed(two_files):
    done = subprocess.run([sys.executable, "-c", HOST, FT1, FT2], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
