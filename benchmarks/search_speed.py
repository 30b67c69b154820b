"""Searches in position and time on simulated downloads of gtburst's size, as ratios.

It needs the test data's CALDB and sky maps. Usage: python benchmarks/search_speed.py
"""

import os
import tempfile

from timing import IMPORT, compare, run, tool

# isort: split
from flight import data_path
from localisations import write_skymap

TRIGGER = 600_000_000
DOWNLOAD = "evclass=65544 ra=80 dec=-35 rad=60 emin=100 emax=1e5 tstart=-5000 tstop=10000 seed=1"


def simulated(name, flux):
    words = [*DOWNLOAD.split(), f"trigtime={TRIGGER}", f"burstflux={flux}"]
    run(tool("gtbkgsim", "none", f"{name}.fits", *words))
    return f"{name}.fits", f"{name}_ft2.fits"


def burst(files, *words):
    return tool("gtbkgburst", *files, "burst.fits", TRIGGER, *words, "evclass=8")


def search(files, skymap):
    words = f"skymap={skymap}", f"trigtime={TRIGGER}", "evclass=8"
    return tool("gtbkgsearch", *files, "search.fits", *words)


def main():
    os.environ["CALDB"] = data_path("caldb")
    # Its 99% region has 1,000 square degrees.
    skymap = write_skymap("map.fit", 83, -31, 4.9)
    for label, flux in (("a burst", 3e-4), ("no burst", 0)):
        files = simulated(label.replace(" ", "_"), flux)
        compare(f"{label}, locerr=5 / import", burst(files, 83, -31, "locerr=5"), IMPORT, 10, 3)
        compare(f"{label}, gtbkgsearch / import", search(files, skymap), IMPORT, 20, 3)
    fine = data_path("skymaps/GRB20120612_T59382_IPN_map_hpx.fits.gz")
    compare("an NSIDE 2048 map / import", search(files, fine), IMPORT, "1,000 MB", 1)
    bright = simulated("bright", 0.8)
    fixed = burst(bright, 80, -35, "tstop=8700")
    compare("100,000 photons, locerr=5 / fixed", burst(bright, 83, -31, "locerr=5"), fixed, 3, 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
