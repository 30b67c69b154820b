"""Daily light curves of a simulated blazar in 15°, against the import of astropy.io.fits.

A neighbour 2° away flares for five days. It needs the test data's CALDB.
Usage: python benchmarks/light_curve_speed.py
"""

import os
import tempfile

from timing import IMPORT, compare, first_run, run, tool

# isort: split
from flight import data_path


def light_curve(days):
    """Simulate the download, and return the command that analyses it."""
    files = f"PH{days}.fits", f"SC{days}.fits"
    download = (
        f"ra=194.047 dec=-3.789 rad=17 emin=100 emax=1e5 tstart=-864000 tstop={86400 * (days - 10)}"
    )
    flare = "trigtime=600864000", "burstflux=2e-6", "burstlength=432000"
    run(
        tool(
            "gtbkgsim",
            "none",
            files[0],
            f"scoutfile={files[1]}",
            "seed=1",
            *flare,
            *download.split(),
        )
    )
    return tool(
        "gtbkgburst",
        *files,
        "out.fits",
        "source=3C 279",
        "dtime=86400",
        "rad=15",
        "tstart=600000000",
    )


def main():
    os.environ["CALDB"] = data_path("caldb")
    hundred = light_curve(100)
    compare("100 days of 3C 279 / import", hundred, IMPORT, 60, 3)
    compare("a year / 100 days", light_curve(365), hundred, 4, 1)
    first_run("100 days of 3C 279", hundred)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
