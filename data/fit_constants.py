"""Fit the particles' and the limb's numbers in constants.json to flight data.

Usage: python data/fit_constants.py DATA [LEFT_OUT ...]

The data are the LAT's monitored rates of 2015, and events beyond a zenith angle of 100°. Whatever
is left out (a field's name, or high_l for the rates at L > 1.4) is only compared with, and then
nothing is written.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import approx_fprime, least_squares

import gtbkg
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.calibrate.start.constants import constants
from gtbkg.calibrate.start.folding import Folding, diffuse_spectrum
from gtbkg.calibrate.start.isotropic import template_component
from gtbkg.calibrate.start.limb import folded_limb, limb_east_west, limb_rate
from gtbkg.calibrate.start.scratch import scratch_model
from gtbkg.files.inputs import InputFile
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.bins import Bins
from gtbkg.lat.efficiency import efficiency
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model import acceptance_sums
from gtbkg.model.acceptance_sums import sum_over_directions
from gtbkg.model.coordinates import sky_cell_areas
from gtbkg.model.rate import component_rates, efficiency_lines, orbit_factor
from gtbkg.model.rebin import Rebin
from gtbkg.sky.frames import dot, normalised, offset_by, sphere_points
from gtbkg.utils.arrays import sum_rows
from gtbkg.utils.ranges import Range

# Each number's first guess, and how far it is expected to lie from that: for a single number, in
# its logarithm.
PRIORS = {
    "particles_against_l": ([0, 0, 0], 2),
    "limb_against_l": ([2, -1], 1),
    "limb_level": (0.25, 1),
    "limb_index": (2.7, 0.1),
    "limb_turnover": (150, 0.7),
    "limb_depth": (15, 0.4),
    "limb_east_west": (-0.55, 0.25),
    "limb_cutoff": (4000, 0.5),
    "limb_fisheye": (2, 0.6),
    "limb_fisheye_index": (1.5, 0.3),
}
L_EDGES = np.array([0.98, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7])
ROCKING = np.array([30, 40, 50])
ZENITHS = 100, 105, 109, 112, 116, 180
POINTS = 2000


class Monitor:
    """One P8R2 class's rates in Hz of elapsed time. They count all energies, so it starts at 10 MeV."""

    def __init__(self, data, name, orbit, emin=10):
        self.template = InputFile("isofile", f"{data}/sky/iso_P8R2_{name}_V6_v06.txt")
        event_class = EventClass.from_irfs(f"P8R2_{name}")
        self.folding = Folding(load_irfs(None, event_class), np.geomspace(emin, 1e5, 17))
        self.model = scratch_model(event_class, self.folding.edges, self.folding, False)
        source = gtbkg.Model.read("P8R3_SOURCE")
        flux = (diffuse_on_cells(source) * sky_cell_areas()).sum(axis=(1, 2))
        flux = (flux + source.sky.source_flux.sum(axis=0))[source.energy_bins.low > 99].sum()
        self.sky = flux * self.folding.intensity(diffuse_spectrum(self.folding.energy))
        self.pointing, self.live = orbit

        table = np.genfromtxt(f"{data}/monitor/rate_vs_l.csv", delimiter=",", names=True)
        centres, column = (table["l_low"] + table["l_high"]) / 2, name.lower()
        self.inside = by_l(centres, table[f"{column}_z100"])
        self.beyond = by_l(centres, table[column]) - self.inside
        fits = np.genfromtxt(f"{data}/monitor/rate_vs_rocking.csv", None, delimiter=",", names=True)
        row = fits[fits["rate"] == f"{column}_z100"][0]
        by_rocking = np.polyval([row["p2"], row["p1"], row["p0"]], ROCKING - 30)
        self.by_rocking = by_rocking / by_rocking[-1]

    def start(self):
        """The model that today's constants give."""
        iso, _ = template_component(
            self.model.response, self.folding, [self.template], False, 0 * self.sky
        )
        return with_limb(replace(self.model, isotropic=iso), self.folding)

    def ratios(self, model):
        """Predicted over seen: against L inside the zenith cut and beyond it, and against rocking."""
        inside, whole = (self.against_l(model, zmax) for zmax in (100, 180))
        few = self.pointing[::8], self.live[::8]
        rocked = np.array(
            [self.rates(model, tilted(few[0], x), few[1], 100).mean() for x in ROCKING]
        )
        return (
            inside / self.inside,
            (whole - inside) / self.beyond,
            rocked / rocked[-1] / self.by_rocking,
        )

    def against_l(self, model, zmax):
        return by_l(self.pointing.mcilwain_l, self.rates(model, self.pointing, self.live, zmax))

    def rates(self, model, pointing, live, zmax):
        """The sky is spread evenly, as 56 days of survey see it."""
        weights = np.full((POINTS, 3, len(self.sky)), 4 * np.pi / POINTS)
        weights[:, 1] = self.sky / POINTS
        angle_cuts = AngleCuts(4.5, Range(0, zmax))
        found = sum_over_directions(model, pointing, sphere_points(POINTS), angle_cuts, weights)
        return (
            found * orbit_factor(model, pointing) * efficiency(efficiency_lines(model), live)
        ).sum(axis=(1, 2)) * live


class Field:
    """One download's SOURCE events beyond 100°, by side (west, east), zenith angle and energy."""

    def __init__(self, evfiles, scfiles, edges):
        events, spacecraft = gtbkg.Events.read(evfiles), gtbkg.Spacecraft.read(scfiles)
        roi, gti, self.bands = (
            events.cuts.roi,
            events.gti & spacecraft.coverage,
            Bins.from_edges(edges),
        )
        self.model = gtbkg.Model.read("P8R3_SOURCE")
        self.folding = Folding(load_irfs(None, events.cuts.event_class), self.model.energy_edges)
        seen = events.select(events.cuts, gti)
        cell = self.cells(seen.azimuth, seen.zenith)
        self.seen = np.array(
            [self.bands.count(seen.energy[cell == n]) for n in range(2 * len(ZENITHS) - 2)]
        )

        # The exposure is a fixed sample of times and directions.
        rng, size, cap = np.random.default_rng(0), 1_000_000, 1 - np.cos(np.radians(roi.radius))
        time = gti.time_at(np.linspace(0, gti.duration, size))
        distance = np.degrees(np.arccos(1 - cap * rng.random(size)))
        directions = offset_by(roi.centre, distance, rng.uniform(0, 360, size))
        theta, _, zenith, azimuth = spacecraft.at(time).angles(directions)
        kept = np.flatnonzero((zenith > ZENITHS[0]) & (theta < 85))
        step = len(kept) // 20_000 + 1
        kept = kept[::step]
        self.pointing, self.directions = spacecraft.at(time[kept]), directions[kept]
        self.spacecraft, self.cell = spacecraft, self.cells(azimuth[kept], zenith[kept])
        self.is_clear = zenith[kept] < 112
        self.weight = 2 * np.pi * cap * gti.duration * step / size

    @staticmethod
    def cells(azimuth, zenith):
        cell = np.digitize(zenith, ZENITHS[1:-1]) + (len(ZENITHS) - 1) * (azimuth < 180)
        return np.where(zenith > ZENITHS[0], cell, -1)

    def predicted(self):
        model = with_limb(self.model, self.folding)
        rates = component_rates(model, self.spacecraft, self.pointing, self.directions)
        # Above the Earth, the sky is taken as twice the isotropic part.
        rates = (rates[:, 2] + 3 * rates[:, 0] * self.is_clear[:, None]) * self.weight
        rebin = Rebin(model, self.bands)
        return rebin(sum_rows(self.cell, rates, len(self.seen))[:, rebin.bins])


def with_limb(model, folding):
    centres = model.energy_bins.log_centre
    terms = {"limb_rate": limb_rate(centres), "limb_east_west": limb_east_west(centres)}
    return replace(model, limb=folded_limb(folding), limb_follows_orbit=True, **terms)


def by_l(mcilwain_l, values):
    return (
        np.histogram(mcilwain_l, L_EDGES, weights=values)[0] / np.histogram(mcilwain_l, L_EDGES)[0]
    )


def tilted(pointing, rocking):
    up, x = pointing.zenith, pointing.x_axis
    side = normalised(pointing.z_axis - dot(pointing.z_axis, up)[:, None] * up)
    z = np.cos(np.radians(rocking)) * up + np.sin(np.radians(rocking)) * side
    return replace(pointing, z_axis=z, x_axis=normalised(x - dot(x, z)[:, None] * z))


def survey_rows(data):
    """Rows of the monitored period at 50° of rocking, as many in each bin of L."""
    spacecraft = gtbkg.Spacecraft.read(f"{data}/weekly/lat_spacecraft_weekly_w3[5-9]?_*.fits")
    pointing, live = spacecraft.pointing, spacecraft.live_fraction
    good = np.flatnonzero(
        (np.abs(pointing.rocking - 50) < 1) & (spacecraft.data_quality > 0) & (live > 0.5)
    )
    offset = pointing.mcilwain_l[good] - 1.2
    constants()["live_fraction"] = np.polynomial.polynomial.polyfit(offset, live[good], 2).tolist()
    which = np.digitize(pointing.mcilwain_l[good], L_EDGES[1:-1])
    rows = np.concatenate(
        [good[which == n][np.linspace(0, np.sum(which == n) - 1, 40, dtype=int)] for n in range(9)]
    )
    return pointing[rows], live[rows]


def main(data, *left_out):
    acceptance_sums.COMPILE_ABOVE = 0
    monitors = {name: Monitor(data, name, survey_rows(data)) for name in ("SOURCE", "TRANSIENT020")}
    # Below 30 MeV the templates are only extrapolated, so the shape must hold without that part too.
    harder = [Monitor(data, name, survey_rows(data), 30) for name in monitors]
    weekly = f"{data}/weekly/lat_spacecraft_weekly_*.fits"
    fields = {
        "3c279": Field(
            f"{data}/3c279_flare/PH00.fits", f"{data}/3c279_flare/SC00.fits", [100, 200, 500, 1e5]
        ),
        "highlat": Field(f"{data}/highlat_p8r2/PH0?.fits", weekly, [1e3, 2e3, 1e5]),
    }
    fitted_l = L_EDGES[1:] <= (1.4 if "high_l" in left_out else 2)

    def use(pulls):
        remaining = iter(pulls)
        for name, (guess, width) in PRIORS.items():
            steps = width * np.array([next(remaining) for _ in np.ravel(guess)])
            constants()[name] = (
                (guess + steps).tolist() if np.ndim(guess) else guess * np.exp(steps[0])
            )

    def residuals(pulls):
        use(pulls)
        found = [pulls]
        for monitor in monitors.values():
            inside, beyond, rocking = map(np.log, monitor.ratios(monitor.start()))
            # A level is known far less well than a shape: it counts energies that nothing else checks.
            for logs, level_error in ((inside[fitted_l], 0.15), (beyond[fitted_l], 0.15)):
                found += [(logs - logs.mean()) / 0.015, [logs.mean() / level_error]]
            found.append(rocking / 0.02)
        for monitor in harder:
            logs = np.log(monitor.against_l(monitor.start(), 100) / monitor.inside)[fitted_l]
            found.append((logs - logs.mean()) / 0.015)
        for field in (field for name, field in fields.items() if name not in left_out):
            predicted = field.predicted()
            # The root of a count has an error of 1/2; the shapes are allowed 10% besides.
            found.append(
                ((predicted + 0.375) ** 0.5 - (field.seen + 0.375) ** 0.5).ravel()
                / np.sqrt(0.25 + 0.0025 * field.seen.ravel())
            )
        return np.concatenate(found)

    def jacobian(pulls):
        """The tables are in single precision, so the steps must be long."""
        return approx_fprime(pulls, residuals, 0.01)

    size = sum(np.size(guess) for guess, _ in PRIORS.values())
    use(least_squares(residuals, np.zeros(size), jacobian, ftol=3e-3, max_nfev=8).x)
    np.set_printoptions(precision=3, suppress=True, linewidth=110)
    print({name: np.round(constants()[name], 3).tolist() for name in PRIORS})
    for name, monitor in monitors.items():
        inside, beyond, rocking = monitor.ratios(monitor.start())
        print(f"{name}, predicted / seen against L, inside 100°: {inside}\n  beyond: {beyond}")
        print(f"  against rocking of {ROCKING}, relative to the last: {rocking}")
    for name, field in fields.items():
        predicted, seen = (x.sum(axis=1).reshape(2, -1) for x in (field.predicted(), field.seen))
        print(
            f"{name}, west and east, in zenith bins {ZENITHS}: predicted\n{predicted}\nseen\n{seen}"
        )
    if not left_out:
        write_constants()


def write_constants():
    rounded = np.vectorize(lambda x: float(f"{x:.4g}"))
    lines = ",\n".join(
        f' "{name}": {json.dumps(rounded(x).tolist())}' for name, x in constants().items()
    )
    Path(__file__).with_name("constants.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
