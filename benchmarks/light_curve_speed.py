"""A month's daily light curve of a simulated blazar, against the import of astropy.io.fits.

It needs the test data's CALDB. Usage: python benchmarks/light_curve_speed.py
"""

import os
import tempfile

from timing import IMPORT, compare, first_run, run, tool

# isort: split
from flight import data_path


def main():
    os.environ["CALDB"] = data_path("caldb")
    download = "ra=194.047 dec=-5.789 rad=15 emin=100 emax=1e5 tstart=600000000 tstop=602592000"
    run(tool("gtbkgsim", "none", "PH00.fits", "scoutfile=SC00.fits", "seed=1", *download.split()))
    daily = tool("gtbkgburst", "PH00.fits", "SC00.fits", "out.fits", "source=3C 279", "dtime=86400")
    compare("30 days of 3C 279 / import", daily, IMPORT, 20, 5)
    first_run("30 days of 3C 279", daily)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
