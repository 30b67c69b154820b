"""Fit the level of the transient classes' particles in constants.json, and their tail above 5 GeV.

Usage: python data/fit_transient.py DATA [MODEL]

The data are the TRANSIENT020E events of extended2020 that are not SOURCE ones, and so mostly particles.
"""

import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from fit_constants import write_constants
from scipy.optimize import least_squares

import gtbkg
from gtbkg.calibrate.start.constants import constants

NAMES = "transient_level", "transient_tail"
# How far the logarithm of each is expected to lie from the template's.
WIDTHS = np.array([0.3, 0.7])


def main(data, source="P8R3_SOURCE"):
    warnings.simplefilter("ignore", gtbkg.GtbkgWarning)
    files = f"{data}/extended2020/events.fits", f"{data}/extended2020/spacecraft.fits"
    bins = {"zmax": 100, "emin": 100, "emax": 3e5, "enumbins": 7, "dtime": 22000, "adjust": False}
    photons = gtbkg.estimate_background(*files, calfile=source, **bins)

    def counts(pulls):
        """Seen and predicted, in each half of the time and each channel."""
        constants().update(zip(NAMES, np.exp(pulls * WIDTHS), strict=True))
        with TemporaryDirectory() as folder:
            model, isofile = (
                Path(folder, "model.fits"),
                f"{data}/sky/iso_P8R3_TRANSIENT020E_V2_v1.txt",
            )
            gtbkg.calibrate_model(
                None, None, model, infile=source, irfs="P8R3_TRANSIENT020E_V3", isofile=isofile
            )
            result = gtbkg.estimate_background(*files, calfile=model, **bins)
        return result.observed - photons.observed, result.counts - photons.counts

    # The predictions' logarithms are nearly linear in the pulls.
    seen, start = counts(np.zeros(2))
    slopes = np.stack([np.log(counts(step)[1] / start) for step in np.eye(2)], axis=-1)

    def fit(rows):
        def residuals(pulls):
            expected, observed = (
                x[rows].sum(axis=0) for x in (start * np.exp(slopes @ pulls), seen)
            )
            return np.append(pulls, 2 * (np.sqrt(expected + 0.375) - np.sqrt(observed + 0.375)))

        return least_squares(residuals, np.zeros(2)).x

    print(f"seen {seen.sum(axis=0)}, from the template {start.sum(axis=0).round(1)}")
    for half in (0, 1):
        expected = (start * np.exp(slopes @ fit([1 - half])))[half].sum()
        print(f"half {half + 1}: {seen[half].sum()} seen, {expected:.1f} predicted from the other")
    print(
        f"fitted {counts(fit([0, 1]))[1].sum(axis=0).round(1)}",
        [constants()[name] for name in NAMES],
    )
    write_constants()


if __name__ == "__main__":
    main(*sys.argv[1:])
