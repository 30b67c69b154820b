"""What each faster form of the rate's integral gains over the plain one, in CPU time.

Usage: python benchmarks/fast_paths.py
"""

import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gtbkg
from gtbkg.background.estimate import lattice_counts, merged_times
from gtbkg.background.estimate.region_counts import region_counts
from gtbkg.background.exposure import counts_by_direction
from gtbkg.calibrate.exclusions import Masks
from gtbkg.calibrate.joint import event_likelihood
from gtbkg.calibrate.joint.reduction import reduce_events
from gtbkg.calibrate.joint.tables import tabulate
from gtbkg.calibrate.samples import EventSample
from gtbkg.calibrate.workdir import reduce_once
from gtbkg.files.inputs import InputFile
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.bins import Bins
from gtbkg.lat.events import open_event_file
from gtbkg.lat.gti import Gti
from gtbkg.model import acceptance_sums
from gtbkg.model.rate import component_rates
from gtbkg.selection.observation import Observation
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.frames import sphere_points
from gtbkg.utils.ranges import Range

START, DAY = 6e8, 86400
MODEL = gtbkg.Model.read("P8R3_TRANSIENT020E")
NUMPY, COMPILED = ([(acceptance_sums, "COMPILE_ABOVE", pairs)] for pairs in (np.inf, 0))


def cpu_seconds(work, settings=()):
    """The lesser of two runs, so that compiling is left out."""
    with ExitStack() as stack:
        for setting in settings:
            stack.enter_context(patch.object(*setting))
        times = []
        for _ in range(2):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
    return min(times)


def report(label, plain, fast):
    print(f"{label}: {plain / fast:.1f} times as fast ({plain:.2f} s, {fast:.2f} s)", flush=True)


def integrals(spacecraft):
    timeline = Timeline.build(spacecraft, Gti.union(START, START + 6000), 2.0)
    directions, cuts = sphere_points(2000), AngleCuts(2.0, Range(0, 100))

    def rate_at_every_pair():
        for node in range(len(timeline.nodes)):
            pointing = timeline.nodes[np.full(len(directions), node)]
            rates = component_rates(MODEL, spacecraft, pointing, directions)
            rates *= cuts.passes(pointing, directions)[:, None, None]

    def integral():
        counts_by_direction(MODEL, timeline, directions, cuts)

    in_numpy = cpu_seconds(integral, NUMPY)
    report("Sums of the acceptance", cpu_seconds(rate_at_every_pair), in_numpy)
    report("The same, compiled", in_numpy, cpu_seconds(integral, COMPILED))


def weeks_map(spacecraft):
    def estimate():
        request = {"algorithm": "HEALPIX", "hpx_order": 5, "zmax": 100, "emin": 100, "enumbins": 1}
        gtbkg.estimate_background(None, spacecraft, calfile=MODEL, **request)

    every_pair = [(module, "MERGE_ABOVE", np.inf) for module in (merged_times, lattice_counts)]
    report("A week's map", cpu_seconds(estimate, every_pair), cpu_seconds(estimate))


def joint(spacecraft, folder):
    ft1 = str(folder / "day.fits")
    gtbkg.simulate_events(spacecraft, ft1, calfile=MODEL, tstart=START, tstop=START + DAY, seed=1)
    source = open_event_file(InputFile("evfile", ft1))
    sample = EventSample(source, source.cuts, spacecraft, Masks(), MODEL.energy_edges, False)
    rows, gti = sample.usable()
    files = [(sample, reduce_once(reduce_events, str(folder), False, sample))]
    tables = tabulate(MODEL)
    likelihood = event_likelihood.EventLikelihood(MODEL, files, None)
    observation = Observation(rows, gti, Bins.from_edges(np.array(gti.span)), sample.cuts)
    report(
        "JOINT's expected counts in a day",
        cpu_seconds(lambda: region_counts(MODEL, observation, sample.region, MODEL.energy_bins)),
        cpu_seconds(lambda: likelihood.npred(dict(tables))),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gtbkg.GtbkgWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        week = {"tstart": START, "tstop": START + 7 * DAY}
        gtbkg.simulate_events(None, folder / "week.fits", emin=5e5, seed=1, **week)
        orbit = gtbkg.Spacecraft.read(folder / "week_ft2.fits")
        integrals(orbit)
        weeks_map(orbit)
        joint(orbit, folder)
