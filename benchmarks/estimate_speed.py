"""gtbkgest's speed and memory, as ratios. It needs the test data and 3 GB of temporary disk.

Usage: python benchmarks/estimate_speed.py
"""

import os
import statistics
import tempfile
import timeit
import warnings
from itertools import islice

import numpy as np
from astropy.io import fits
from timing import IMPORT, compare, first_run, on_one_core, run, tool

# isort: split
from flight import data_path, week
from reference.paper_recipe import paper_estimate
from running import load, model_path

import gtbkg

FT2 = data_path("bursts/gll_pt_bn090323002_v01.fit")
START = 259459364.6
POSITION = {"ra": 190.71, "dec": 17.05, "rad": 12}
BURST = [f"trigtime={START}", "tstart=0", "tstop=1000"]


def mission_ft2(path, rows=16_000_000):
    """A real week's rows, repeated end to end, written without holding them all."""
    with fits.open(week(82)[1]) as hdus:
        header = hdus[1].header.copy()
        block = np.array(hdus[1].data.view(np.ndarray))
    header["NAXIS2"] = rows
    length = block["STOP"][-1] - block["START"][0] + 30
    with open(path, "wb") as stream:
        stream.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for first in range(0, rows, len(block)):
            stream.write(block[: rows - first].tobytes())
            block["START"] += length
            block["STOP"] += length
        stream.write(bytes(-stream.tell() % 2880))
    return block["START"][0] - 400 * length


def against_the_literal_recipe():
    edges = load(model_path()).energy_edges
    bins = list(range(3, 23))
    request = {"tstart": START, "tstop": START + 1000, "zmax": 100, **POSITION}

    def ours():
        channels = {"emin": edges[3], "emax": edges[23], "enumbins": 20}
        return gtbkg.estimate_background(
            None, FT2, calfile=model_path(), **request, **channels
        ).counts[0]

    fast = statistics.median(timeit.repeat(ours, number=1, repeat=9))
    start = timeit.default_timer()
    literal = paper_estimate(model_path(), FT2, START, START + 1000, *POSITION.values(), 100, bins)
    slow = timeit.default_timer() - start
    difference = ours().sum() / literal.sum() - 1
    print(
        f"literal recipe / estimate: {slow / fast:.0f} (target 200); {fast:.3f} s, totals differ by {difference:+.2%}"
    )


def in_a_loop():
    """100 s and 12° in survey mode, 30° off axis, from a loaded model and orbit."""
    model, orbit = gtbkg.Model.read("P8R3_SOURCE"), gtbkg.Spacecraft.read(week(82)[1])
    rows = fits.getdata(week(82)[1])
    whole = [n for n in range(0, len(rows) - 9, 37) if rows["STOP"][n + 8] - rows["START"][n] < 280]
    places = iter(whole)

    def seconds(n, delay, wanted):
        request = {
            "ra": rows["RA_SCZ"][n],
            "dec": rows["DEC_SCZ"][n] - np.copysign(30, rows["DEC_SCZ"][n]),
        }
        request |= {"tstart": rows["START"][n] + delay, "tstop": rows["START"][n] + delay + 100}
        cuts = {"calfile": model, "rad": 12, "zmax": 100, "emin": 100, "emax": 1e5}
        return timeit.timeit(
            lambda: getattr(gtbkg.estimate_background(None, orbit, **request, **cuts), wanted),
            number=1,
        )

    for wanted in ("counts", "error"):
        ratios = []
        for _ in range(9):
            times = [[seconds(n, delay, wanted) for delay in (0, 100)] for n in islice(places, 20)]
            ratios.append(run(IMPORT)[0] / np.median(times, axis=0))
        new, same = np.median(ratios, axis=0)
        print(
            f"import / one more estimate's {wanted}: {same:.0f} in the same ROI, {new:.0f} in a new one (target 50)",
            flush=True,
        )


def main():
    warnings.simplefilter("ignore", gtbkg.GtbkgWarning)
    gtbkg.simulate_events(FT2, "ft1.fits", emin=100, emax=1e5, seed=1, **POSITION)
    burst = tool("gtbkgest", "ft1.fits", FT2, "out.bak", *BURST)
    compare("one burst, with adjust=no / import", [*burst, "adjust=no"], IMPORT, 1.8, repeats=21)
    compare("one burst / import", burst, IMPORT, 2.8, repeats=21)
    first_run("one burst", burst)
    compare("1,000 intervals / one", [*burst, "dtime=1"], burst, 1.5)
    against_the_literal_recipe()
    in_a_loop()

    source = ["irfs=P8R3_SOURCE_V3", "zmax=100"]
    late = mission_ft2("mission.fits")
    early = fits.getdata(week(82)[1])["START"][0]
    with fits.open(week(82)[1]) as hdus:
        fits.BinTableHDU(hdus[1].data[:200], name="SC_DATA").writeto("small.fits")
        ra, dec = hdus[1].data["RA_SCZ"][10], hdus[1].data["DEC_SCZ"][10]

    def circle(ft2, start, length, *more):
        times = f"tstart={start + 300}", f"tstop={start + 300 + length}"
        return tool(
            "gtbkgest",
            "none",
            ft2,
            "out.bak",
            *source,
            f"ra={ra}",
            f"dec={dec}",
            "rad=12",
            *times,
            *more,
        )

    compare(
        "16 million FT2 rows / 200",
        circle("mission.fits", late, 100),
        circle("small.fits", early, 100),
        1.3,
    )
    cmap, ft2 = week(82)
    sky = tool("gtbkgest", "none", ft2, "map.fits", f"cmap={cmap}")
    first_run("all-sky map of a week", sky)
    compare("all-sky map of a week / import", sky, IMPORT, 6.5, 7)
    compare("that map on one core / on all", on_one_core(sky), sky, repeats=3)

    compare(
        "10 x the duration",
        circle("mission.fits", late, 6e6),
        circle("mission.fits", late, 6e5),
        10,
        3,
    )
    compare(
        "10 x the channels", *([*burst, "dtime=10", f"enumbins={n}"] for n in (10_000, 1000)), 10, 3
    )
    compare(
        "10 x the pixels",
        *([*burst, "algorithm=CCUBE", f"binsz={size}"] for size in (0.02, 0.0632)),
        10,
        3,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
