"""Timing whole processes against one another, within one run."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

IMPORT = [sys.executable, "-c", "import astropy.io.fits"]


def tool(name, *words):
    return [str(Path(sys.executable).parent / name), *map(str, words), "mode=h"]


def run(command):
    """Seconds, and the peak memory in MB of the largest process."""
    # A child's peak counts from its parent's size, so a small go-between starts it.
    report = "import resource as r, subprocess as s, sys, time; t = time.perf_counter(); "
    report += "s.run(sys.argv[1:], check=True, capture_output=True); "
    report += "print(time.perf_counter() - t, r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    output = subprocess.check_output([sys.executable, "-c", report, *command])
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes


def compare(label, command, baseline, target="none", repeats=9):
    """Print the median ratio of two commands, run in turn."""
    pairs = [(run(command), run(baseline)) for _ in range(repeats)]
    ratio, memory = (statistics.median(a[n] / b[n] for a, b in pairs) for n in (0, 1))
    seconds, megabytes = (statistics.median(a[n] for a, _ in pairs) for n in (0, 1))
    print(
        f"{label}: {ratio:.2f} (target {target}); {seconds:.2f} s, {megabytes:.0f} MB, {memory:.2f} x the memory",
        flush=True,
    )


def on_one_core(command):
    return ["taskset", "-c", str(min(os.sched_getaffinity(0))), *command]


def first_run(label, command):
    """With nothing that numba compiled earlier, against the next run."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (run(["env", f"NUMBA_CACHE_DIR={cache}", *command])[0] for _ in range(2))
        compiled = "compiles" if os.listdir(cache) else "compiles nothing"
    print(
        f"{label}, first run / second: {first / second:.2f}; {first:.1f} s, {compiled}", flush=True
    )
