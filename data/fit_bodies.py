"""Fit the fluxes of the quiet Sun and the Moon in constants.json to the weekly maps.

Usage: python data/fit_bodies.py DATA [MODEL]

Each half of the weeks is first predicted from a fit to the other half, and compared.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from fit_constants import write_constants
from scipy.optimize import least_squares

import gtbkg
from gtbkg.calibrate.exclusions import Masks
from gtbkg.calibrate.joint.map_exposure import bodies_alone
from gtbkg.calibrate.joint.map_likelihood import MapLikelihood
from gtbkg.calibrate.joint.tables import fittable, tabulate
from gtbkg.calibrate.samples import MapSample
from gtbkg.calibrate.start.bodies import bodies, solar_modulation
from gtbkg.calibrate.start.constants import constants
from gtbkg.calibrate.start.folding import Folding
from gtbkg.files.inputs import InputFile
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.binned import read_counts_map
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.parallel.workers import start_workers
from gtbkg.selection.timeline import Timeline
from gtbkg.sky.frames import galactic_lon_lat

FLUXES, CYCLES = ("sun_disk", "sun_halo", "moon"), ("sun_cycle", "moon_cycle")
UNIT = 1e-6
# Degrees from a track. The last ring sets the week's level of everything else.
RINGS = np.array([0, 2, 5, 10, 20, 40])


def single_fluxes(model):
    """For each flux, the model with no body but that one, steady and of unit strength."""
    folding = Folding(load_irfs(None, model.event_class), model.energy_edges)
    for name in FLUXES:
        constants().update(dict.fromkeys(FLUXES + CYCLES, 0) | {name: UNIT})
        yield replace(model, sky=replace(model.sky, bodies=(bodies(folding)[name == "moon"],)))


def ring_counts(model, samples):
    """Shape (week, body, ring, 5): seen, predicted without the bodies, and each flux's."""
    bare, singles = replace(model, sky=replace(model.sky, bodies=())), list(single_fluxes(model))
    with start_workers(None, None, len(samples), True) as workers:
        maps = MapLikelihood(bare, samples, workers, np.zeros(0, int), (), None)
    without, directions = maps.predict(tabulate(bare)), maps.geometry.centres[maps.pixels]
    off_the_plane = np.abs(galactic_lon_lat(directions)[1]) > 10
    for n, sample in enumerate(samples):
        cuts, spacecraft = sample.counts.cuts, read_spacecraft(sample.ft2, sample.counts.gti)
        view = Timeline.build(spacecraft, sample.counts.gti, 4), AngleCuts(4, cuts.zenith), cuts
        fluxes = [maps.counts_of_bodies(bodies_alone(one, *view), n) for one in singles]
        counts = np.hstack([maps.counts[:, n], without[:, n], *fluxes])[off_the_plane]
        tracks = (body.track(spacecraft.pointing[::37]) for body in model.sky.bodies)
        sun, moon = (
            np.degrees(np.arccos((directions[off_the_plane] @ t.T).max(axis=1))) for t in tracks
        )
        rings = np.digitize([sun, np.where(sun > 20, moon, 180)], RINGS) - 1
        yield [
            [counts[body == ring].sum(axis=0) for ring in range(len(RINGS) - 1)] for body in rings
        ]


def predicted(counts, phases, values):
    fluxes = values[:3] * (1 + np.outer(phases, values[[3, 3, 4]]))
    return counts[..., 1] + np.einsum("wbrf,wf->wbr", counts[..., 2:], fluxes)


def fit(counts, phases):
    def pulls(values):
        expected = predicted(counts, phases, values)
        expected *= ((counts[..., -1, 0] + 1) / (expected[..., -1] + 1))[..., None]
        errors = np.sqrt(1 + np.abs(expected) + (0.02 * expected) ** 2)
        # Few weeks are near a solar minimum, when cosmic rays, and so both bodies, are brightest.
        return np.append((counts[..., 0] - expected) / errors, (values[3:] - 0.15) / 0.08)

    # This loss gives next to no weight to a flare, the Sun's or a blazar's.
    return least_squares(pulls, [0.5, 0.5, 1, 0, 0], loss="cauchy", f_scale=2).x


def main(data, name="P8R3_SOURCE"):
    model, samples = fittable(gtbkg.Model.read(name)), []
    for path in sorted(Path(data, "weekly").glob("cmap_*.fits")):
        ft2 = InputFile(
            "scfile", str(next(path.parent.glob(f"lat_spacecraft_weekly_{path.stem[-4:]}_*")))
        )
        samples.append(MapSample(read_counts_map(InputFile("evfile", str(path))), [ft2], Masks()))
    counts = np.array(list(ring_counts(model, samples)))
    phases = solar_modulation(np.array([np.mean(sample.counts.gti.span) for sample in samples]))
    unseen = np.empty(counts.shape[:-1])
    for half in (0, 1):
        values = fit(counts[1 - half :: 2], phases[1 - half :: 2])
        unseen[half::2] = predicted(counts[half::2], phases[half::2], values)
    for n, body in enumerate(model.sky.bodies):
        seen, without, found = (
            x[:, n, :2].sum(axis=1) for x in (counts[..., 0], counts[..., 1], unseen)
        )
        for label, expected in (("without it", without), ("left out", found)):
            excess = (seen / np.maximum(expected, 1) - 1)[seen > 200]
            quartiles = np.percentile(excess, [25, 50, 75]).round(3)
            print(
                f"{body.name} within 5°, {label}: excess {quartiles} (quartiles of {len(excess)} weeks)"
            )
    values = fit(counts, phases) * [UNIT, UNIT, UNIT, 1, 1]
    constants().update(zip(FLUXES + CYCLES, values, strict=True))
    write_constants()


if __name__ == "__main__":
    main(*sys.argv[1:])
