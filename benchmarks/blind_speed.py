"""A blind search of simulated all-sky days, as ratios. Usage: python benchmarks/blind_speed.py"""

import os
import tempfile

from timing import IMPORT, compare, run, tool

# isort: split
from flight import data_path


def search(days):
    times = "tstart=600000000", f"tstop={600_000_000 + 86400 * days}"
    run(tool("gtbkgsim", "none", f"{days}.fits", "emin=100", "emax=1e5", "seed=1", *times))
    return tool("gtbkgsearch", f"{days}.fits", f"{days}_ft2.fits", "found.fits")


def main():
    os.environ["CALDB"] = data_path("caldb")
    run(day := search(1))
    compare("one day / import", day, IMPORT, 40, 3)
    compare("ten days / one day", search(10), day, "11, and 2,000 MB", 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
