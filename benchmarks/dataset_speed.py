"""One evaluation of an UnbinnedDataset's likelihood, against the import of astropy.io.fits.

It needs the test data. Usage: python benchmarks/dataset_speed.py
"""

import os
import statistics
import timeit

from astropy.coordinates import SkyCoord
from timing import IMPORT, run

import gtbkg

# isort: split
from flight import data_path, week


def main():
    os.environ["CALDB"] = data_path("caldb")
    files, grb = (data_path("bursts/grb130427a_ph.fits"), week(256)[1]), SkyCoord("173.14d 27.73d")
    data = gtbkg.UnbinnedDataset(*files, trigtime=388741629.42, center=grb, tstop=100)
    importing = statistics.median(run(IMPORT)[0] for _ in range(7))
    moves = (SkyCoord(173 + n / 100, 27.7, unit="deg") for n in range(1000))

    def spectrum(energy):
        return 0.05 * energy**-2.0

    for label, source, number, target in (
        ("a new spectrum", lambda: gtbkg.PointSource(grb, spectrum), 200, 500),
        (
            "with a light curve",
            lambda: gtbkg.PointSource(grb, spectrum, lambda t: 9 / (t + 1)),
            200,
            500,
        ),
        ("a new position", lambda: gtbkg.PointSource(next(moves), spectrum), 3, "none"),
    ):
        times = timeit.repeat(lambda make=source: data.stat_sum(make()), number=number, repeat=7)
        seconds = statistics.median(times) / number
        print(
            f"{len(data.events)} events, {label}: import / {importing / seconds:.0f} (target {target})"
        )


if __name__ == "__main__":
    main()
