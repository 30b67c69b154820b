"""A blind search's false alarms and sensitivity in simulated all-sky days, against counting in cones.

    python benchmarks/blind_accuracy.py FOLDER [days [days with bursts [steady]]]

Each day has its own orbit, and its own truth: the model, with every error of its budget and every
source's flux drawn at random. With the word steady, the sources keep their usual flux. FOLDER keeps the
days for later runs of the same kind. The bursts need the CALDB.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import timing  # noqa: F401
from cone_counting import cone_scores
from reference.burst_photons import draw_burst
from reference.sky import Orbit
from running import load, model_path
from tqdm import tqdm

import gtbkg
from gtbkg.api.unbinned_selection import Download
from gtbkg.background.adjust.parameters import Parameters
from gtbkg.background.photons import typed_events
from gtbkg.lat.events import EventTable
from gtbkg.model.budget import IRREDUCIBLE
from gtbkg.response.source_irfs import caldb_if_any
from gtbkg.search.even_windows import EvenWindows
from gtbkg.search.stretch import stretch_peaks
from gtbkg.selection.classes import ClassSelection
from gtbkg.selection.cuts import EventCuts
from gtbkg.selection.rois import RoiParameters
from gtbkg.selection.times import TimeSelection
from gtbkg.simulate.draw import as_recorded
from gtbkg.sky.frames import galactic_lon_lat, offset_by, separation
from gtbkg.utils.dates import Met

BAND = {"emin": 100, "emax": 1e5, "zmax": 100}
RATES = (0.1, 0.3, 1, 3, 10)
THRESHOLD = 1 / 30
PHOTONS, BURSTS_A_DAY = np.array([2, 3, 4, 5, 6, 7, 8, 8, 10, 14]), 150


def simulated_day(folder, number, is_steady=False):
    ft1, ft2 = folder / f"day{number}.fits", folder / f"day{number}_ft2.fits"
    if not ft1.exists():
        model, start = load(model_path()), 6e8 + 5.3 * 86400 * number
        varying = np.arange(0 if is_steady else len(model.sky.source_flux) + 2)
        parameters = Parameters.of(model, varying)
        values = np.random.default_rng(number).normal(size=len(parameters))
        truth = parameters.applied(values / (1 - IRREDUCIBLE**2) ** 0.5)
        gtbkg.simulate_events(None, ft1, calfile=truth, seed=number, tstart=start, **BAND)
    download = Download.of(ClassSelection(), EventCuts(**BAND), ft1, ft2, "DEFAULT")
    start, stop = map(Met, download.events.gti.span)
    return download.selection(RoiParameters(0, 0, 180.0), TimeSelection(start, start, stop)), ft2


def peaks(selection, table, maxfar):
    span = tuple(selection.observation.intervals.span)
    events, irfs = (table, np.full(len(table), -1)), caldb_if_any(selection, "The benchmark")
    windows = EvenWindows(*span, span[0], 0.1, 86400)
    return stretch_peaks(selection, events, irfs, windows, span, rad=12, maxfar=maxfar, adjust=True)


def bursts(selection, ft2, rng):
    """Bursts of 0.3 to 30 s and index 2, within 65° of the boresight and above |b| = 10°."""
    observation, orbit = selection.observation, Orbit(str(ft2))
    gti = observation.gti.widened(-40)
    for n, start in enumerate(gti.time_at(np.linspace(0, gti.duration, BURSTS_A_DAY))):
        pointing, stop = (
            observation.spacecraft.at(np.array([start])),
            start + 0.3 * 100 ** rng.random(),
        )
        while True:
            theta = np.degrees(np.arccos(rng.uniform(np.cos(np.radians(65)), 1, 1)))
            source = offset_by(pointing.z_axis[0], theta, rng.uniform(0, 360, 1))
            if (
                abs(galactic_lon_lat(source)[1][0]) > 10
                and separation(source, pointing.zenith) < 95
            ):
                break
        flux = 0.06 / (stop - start)
        time, energy, directions = draw_burst(
            "P8R3_SOURCE_V3", orbit, start, stop, source[0], flux, 2, rng
        )
        table, passes = as_recorded(
            observation.spacecraft.at(time), directions, energy, observation.cuts
        )
        rows = rng.permutation(np.flatnonzero(passes & observation.cuts.energy.contains(energy)))
        if len(rows) >= (count := PHOTONS[n % len(PHOTONS)]):
            yield start, stop, source[0], table[rows[:count]]


def half_at(counts, found):
    """The mean number of photons at which half of the bursts are found."""
    from scipy.stats import poisson

    sizes, every, means = np.unique(counts), np.arange(60), np.linspace(2, 20, 361)
    shares = np.interp(every, [1, *sizes], [0, *(found[counts == n].mean() for n in sizes)])
    return np.interp(0.5, poisson.pmf(every, means[:, None]) @ shares, means)


def quiet_day(folder, is_steady, number):
    """The FARs of its candidates, and the scores of the two kinds of cone."""
    selection = simulated_day(folder, number, is_steady)[0]
    table = typed_events(selection.observation, 1)[0]
    found = peaks(selection, table, max(RATES))
    assert not found.excesses
    cones = [cone_scores(selection, table, as_the_lat)[0] for as_the_lat in (True, False)]
    return [peak.false_alarm_rate() for peak in found.peaks], *cones


def day_with_bursts(folder, least_cones, number):
    """For each burst: its photons, and whether the search and each kind of cone found it."""
    selection, ft2 = simulated_day(folder, number)
    added = list(bursts(selection, ft2, np.random.default_rng(number)))
    table = typed_events(selection.observation, 1)[0]
    table = EventTable.joined([table, *(burst[3] for burst in added)])
    table = table[np.argsort(table.time)]
    found = peaks(selection, table, THRESHOLD).peaks
    cones = [cone_scores(selection, table, as_the_lat) for as_the_lat in (True, False)]
    trials = []
    for start, stop, source, photons in added:
        ours = any(
            one.span.low < stop and one.span.high > start and separation(one.position, source) < 5
            for one in found
        )
        theirs = [
            np.any((scores > least) & (abs(times - start) < 100) & (separation(at, source) < 10))
            for (scores, times, at), least in zip(cones, least_cones, strict=True)
        ]
        trials.append((len(photons), ours, *theirs))
    return trials


def main(folder, days=120, with_bursts=6, sources="variable"):
    folder, days, with_bursts = Path(folder), int(days), int(with_bursts)
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        work = partial(quiet_day, folder, sources == "steady")
        quiet = list(tqdm(pool.map(work, range(days)), total=days))
        rates, *cones = map(np.concatenate, zip(*quiet, strict=True))
        for rate in THRESHOLD, *RATES:
            print(
                f"FAR below {rate:.2g} a day: {np.sum(rates < rate)}, of {rate * days:.3g} expected"
            )
        if not with_bursts:
            return
        allowed = max(round(THRESHOLD * days), 1)
        least_cones = [np.sort(scores)[-allowed - 1 :][:2].mean() for scores in cones]
        print(f"The cones' thresholds are {np.round(least_cones, 1)}", flush=True)
        work = partial(day_with_bursts, folder, least_cones)
        counts, *found = np.concatenate(list(pool.map(work, range(with_bursts)))).T
    print(f"photons {np.unique(counts)}\nbursts {np.unique(counts, return_counts=True)[1]}")
    for name, is_found in zip(
        ("gtbkgsearch", "the LAT's cones", "uncut cones"), found, strict=True
    ):
        numbers = [int(is_found[counts == n].sum()) for n in np.unique(counts)]
        print(f"{name}: {numbers}; half at {half_at(counts, is_found):.2f} photons")


if __name__ == "__main__":
    main(*sys.argv[1:])
