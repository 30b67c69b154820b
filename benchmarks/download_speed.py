"""adjust=yes and gtbkgburst on a simulated download of gtburst's size, as ratios.

It needs the test data's CALDB. Usage: python benchmarks/download_speed.py
"""

import os
import tempfile

from timing import IMPORT, compare, first_run, run, tool

# isort: split
from flight import data_path


def main():
    os.environ["CALDB"] = data_path("caldb")
    download = "evclass=65544 ra=80 dec=-35 rad=60 emin=100 emax=1e5 trigtime=600000000 tstart=-5000 tstop=10000"
    run(
        tool(
            "gtbkgsim",
            "none",
            "EV00.fits",
            "scoutfile=SC00.fits",
            "burstflux=3e-4",
            "seed=1",
            *download.split(),
        )
    )
    files = "EV00.fits", "SC00.fits"
    request = ["evclass=8", "zmax=100", "rad=12", "trigtime=600000000", "tstart=0", "tstop=600"]
    plain = tool("gtbkgest", *files, "out.bak", *request)
    compare("gtbkgest adjust=no / import", [*plain, "adjust=no"], IMPORT, 1.8)
    compare("gtbkgest, adjusted / import", plain, IMPORT, 2.8)
    burst = tool("gtbkgburst", *files, "out.fits", 600000000, 80, -35, "evclass=8")
    compare("gtbkgburst / import", burst, IMPORT, 7)
    compare("100 intervals / one", [*burst, "dtime=100"], burst, 2)
    paper = "tbinalg=LOG", "sedbins=6", "decay=PL", "decaystart=1"
    compare("20 log bins, an SED and a decay / plain", [*burst, *paper], burst, 2.5, 5)
    first_run("with locerr=5", [*burst, "locerr=5"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
