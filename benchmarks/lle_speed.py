"""gtbkgest's speed on an LLE file, as ratios. It needs the test data.

Usage: python benchmarks/lle_speed.py
"""

import os
import tempfile

from timing import IMPORT, compare, tool

# isort: split
from flight import data_path

FILES = data_path("lle/gll_lle_bn090323002_v01.fit"), data_path("bursts/gll_pt_bn090323002_v01.fit")


def main():
    times = "trigtime=259459364.63", "tstart=0", "tstop=150"
    burst = tool("gtbkgest", *FILES, "lle.bak", *times, "srcfile=lle.pha")
    compare("LLE spectra / import", burst, IMPORT, 4)
    compare("with the figure / import", [*burst, "plotfile=lle.png"], IMPORT, 4)
    curve = tool("gtbkgest", *FILES, "curve.fits", *times, "algorithm=LC", "dtime=0.1")
    compare("a light curve of 1,500 bins / import", curve, IMPORT, 4)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
