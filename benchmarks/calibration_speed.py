"""JOINT's speed and memory on the closure test's ten million events, and on ten times as many.

It needs the test data and 13 GB of temporary disk. Usage: python benchmarks/calibration_speed.py
"""

import os
import statistics
import tempfile
import timeit
from pathlib import Path

import numpy as np
from astropy.io import fits
from timing import first_run, on_one_core, run, tool

# isort: split
from flight import data_path, week
from reference.truth import Truth
from running import FT1, FT2, edited

from gtbkg.lat.events import COLUMNS

WEEKS = (82, 150, 301)


def read_columns(paths):
    for path in paths:
        with fits.open(path) as hdus:
            for name in COLUMNS.values():
                np.array(hdus["EVENTS"].data[name])


def shifted_copy(source, target, seconds):
    with edited(source, target) as hdus:
        for hdu in hdus[1:]:
            for name in {"TIME", "START", "STOP"} & set(hdu.columns.names):
                hdu.data[name] += seconds
    return target


def calibration(ft1s, ft2s):
    for name, paths in (("ft1.txt", ft1s), ("ft2.txt", ft2s)):
        Path(name).write_text("\n".join(paths))
    words = "@ft1.txt", "@ft2.txt", "model.fits", "infile=none", "irfs=P7REP_TRANSIENT_V15"
    return tool("gtbkgcalib", *words)


def main():
    os.environ["CALDB"] = data_path("caldb")
    first_run("JOINT on the example", tool("gtbkgcalib", FT1, FT2, "small.fits"))
    ft1s = [f"w{number}.fits" for number in WEEKS]
    ft2s = [week(number)[1] for number in WEEKS]
    events = sum(map(Truth().write, ft2s, ft1s, WEEKS))
    first_run("JOINT", command := calibration(ft1s, ft2s))
    run(command)
    runs = []
    for _ in range(3):
        reading = statistics.median(timeit.repeat(lambda: read_columns(ft1s), number=1, repeat=3))
        runs.append((*run(command), reading))
    seconds, megabytes, _ = np.median(runs, axis=0)
    ratio = statistics.median(taken / reading for taken, _, reading in runs)
    print(
        f"{events:,} events: {ratio:.0f} x astropy's reading (target 12); {seconds:.1f} s, {megabytes:.0f} MB",
        flush=True,
    )
    print(f"on one core / on all: {run(on_one_core(command))[0] / seconds:.2f}", flush=True)

    # The same three weeks ten times over, each time a week later.
    shifts = [(path, 7e5 * n) for n in range(1, 10) for path in range(3)]
    ft1s += [
        shifted_copy(ft1s[path], f"events{n}.fits", shift) for n, (path, shift) in enumerate(shifts)
    ]
    ft2s += [
        shifted_copy(ft2s[path], f"orbit{n}.fits", shift) for n, (path, shift) in enumerate(shifts)
    ]
    longer, megabytes = run(calibration(ft1s, ft2s))
    print(
        f"10 x the events: {longer / seconds:.1f} x the time (target 10); {longer:.0f} s, {megabytes:.0f} MB (target 4000)"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
