"""A table of triggers on all cores, against the import of astropy.io.fits.

Each trigger has a default analysis in a simulated download of gtburst's size.
 Usage: python benchmarks/trigger_speed.py
"""

import os
import statistics
import tempfile
from pathlib import Path

from timing import IMPORT, run, tool

# isort: split
from flight import data_path

START = 600_000_000


def triggers(count):
    """Write a table of so many triggers, and return the command that analyses it."""
    rows = (
        f"t{n},{START + 2000 * n / count},{70 + 7 * n % 20},{-45 + 3 * n % 20}"
        for n in range(count)
    )
    Path(f"{count}.csv").write_text("name,trigtime,ra,dec\n" + "\n".join(rows))
    return tool(
        "gtbkgburst", "PH.fits", "SC.fits", "out.fits", "evclass=8", f"trigfile={count}.csv"
    )


def main():
    os.environ["CALDB"] = data_path("caldb")
    download = f"evclass=65544 ra=80 dec=-35 rad=60 emin=100 emax=1e5 tstart={START - 5000} tstop={START + 12000} seed=1"
    run(tool("gtbkgsim", "none", "PH.fits", "scoutfile=SC.fits", *download.split()))
    for count in 24, 96:
        seconds, megabytes = run(triggers(count))
        unit = statistics.median(run(IMPORT)[0] for _ in range(7))
        print(
            f"{count} triggers, each / import: {seconds / count / unit:.2f} (target 1.2); {seconds:.0f} s, {megabytes:.0f} MB"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
