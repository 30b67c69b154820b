"""A background that is not of gtbkg's model class, to calibrate against. It shares no gtbkg code.

Particles follow the BKGE's own step-function tables, per second of elapsed time, with an east-west
term that grows with L. A Galactic band and a limb glow come on top, each with its own angular law.
"""

import numpy as np
from astropy.io import fits
from flight import data_path

from reference.sky import Orbit, galactic, unit, write_ft1

ZMAX = 100.0
LIMB_SHAPES = {
    "exponential": lambda depth, mcilwain_l, east: np.exp(-depth),
    "gaussian": lambda depth, mcilwain_l, east: (
        np.exp(-0.3 * depth**2) * mcilwain_l * (1 - 0.3 * east)
    ),
    "power law": lambda depth, mcilwain_l, east: 0.5 * mcilwain_l**2 / (1 + depth**2) ** 1.2,
}


class Truth:
    def __init__(self, scale=1.0, particle_scale=1.0, limb_shape="exponential"):
        self.limb_shape = limb_shape
        with fits.open(data_path("bkge/p7rep_transient_v15.fits")) as hdus:
            tables = {hdu.name: np.array(hdu.data, float) for hdu in hdus[1:]}
        self.edges = tables["ENERGY_EDGES"]
        self.l_range = tables["L_EDGES"][[0, -1]]
        self.polynomials = tables["RATE_POLY"] * scale * particle_scale
        ring = -np.diff(np.cos(np.radians(np.arange(81)))) * 2 * np.pi / 5
        self.instrument = (
            tables["THETA_PHI"] / ring / tables["THETA_PHI"].sum(axis=(1, 2))[:, None, None]
        )
        self.earth = np.where(tables["EARTH"] > 0, np.minimum(tables["EARTH"], 2.0), 1.0)
        self.energy = np.sqrt(self.edges[1:] * self.edges[:-1])
        x = self.energy / 300
        self.band = scale * 0.35 * x**0.7 / (1 + x**2.1)
        self.limb = scale * 3.0 * (self.energy / 60) ** -1.3

    def rate(self, state, directions, k):
        """Per steradian and second of elapsed time, for one direction and energy bin per moment."""
        theta, phi, zenith, azimuth = state.angles(directions)
        mcilwain_l = np.clip(state.mcilwain_l, *self.l_range)
        total = np.polynomial.polynomial.polyval(mcilwain_l, self.polynomials[k].T, tensor=False)
        folded = np.minimum((45 - np.abs(phi % 90 - 45)) // 9, 4).astype(int)
        instrument = self.instrument[k, folded, np.minimum(theta, 79).astype(int)] * (theta < 80)
        x, y = (
            np.clip((zenith * turn(np.radians(azimuth)) + 110) * 30 / 220, 0, 29).astype(int)
            for turn in (np.sin, np.cos)
        )
        east = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth))
        particles = (
            total * instrument * self.earth[k, x, y] * (1 + 0.5 * (1.25 - mcilwain_l) * east)
        )

        lon, lat = galactic(directions)
        area = np.maximum(np.cos(np.radians(theta)) - 0.25, 0) ** 1.2 * state.live_fraction
        width = np.hypot(2.0, 5 * (self.energy[k] / 100) ** -0.8)
        band = (
            self.band[k]
            * (1.5 + np.cos(np.radians(lon)))
            * 4
            / width
            * np.exp(-np.abs(lat) / width)
        )
        depth = (113 - np.minimum(zenith, 113)) / (1 + 6 * (self.energy[k] / 100) ** -0.5)
        limb = self.limb[k] * LIMB_SHAPES[self.limb_shape](depth, mcilwain_l, east)
        return (particles + area * (band + limb)) * (zenith <= ZMAX)

    def expected(self, orbit, start, stop, centre, radius, points=20_000, seed=0):
        """Counts in a circle, by Monte Carlo integration that is good to about 0.3%."""
        rank = (np.arange(points) + 0.5) / points
        shift = np.random.default_rng(seed).random(3)
        u, v, w = (
            (shift + np.outer(np.arange(points), [0.8191725134, 0.6710436067, 0.5497004779])) % 1
        ).T
        cap = 1 - np.cos(np.radians(radius))
        directions = around(centre, 1 - cap * u, 2 * np.pi * v)
        k, chance = self._energy_bins(w)
        time = start + (stop - start) * rank
        rates = self.rate(orbit.at(time), directions, k) / chance * orbit.covers(time)
        return rates.mean() * 2 * np.pi * cap * (stop - start)

    def _energy_bins(self, uniform):
        chance = np.polynomial.polynomial.polyval(1.2, self.polynomials.T)
        chance /= chance.sum()
        k = np.minimum(np.searchsorted(np.cumsum(chance), uniform), 19)
        return k, chance[k]

    def draw(self, orbit, rng):
        """Events by thinning, in columns of time, energy and direction."""
        duration = orbit.stop - orbit.start
        parts = []
        for k in range(20):
            ceiling = self._ceiling(orbit, rng, k)
            count = rng.poisson(ceiling * duration.sum() * 2 * np.pi * 0.83)
            for size in np.diff(np.append(np.arange(0, count, 300_000), count)):
                time, state, directions = self._trials(orbit, rng, size)
                # Above the ceiling a trial yields more than one event, so no bright spot is clipped.
                copies = np.floor(
                    self.rate(state, directions, np.full(size, k)) / ceiling + rng.random(size)
                ).astype(int)
                energy = 1 / rng.uniform(1 / self.edges[k + 1], 1 / self.edges[k], copies.sum())
                parts.append((time.repeat(copies), energy, directions.repeat(copies, axis=0)))
        time, energy, directions = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(time)
        return time[order], energy[order], directions[order]

    def _trials(self, orbit, rng, size):
        ends = np.cumsum(orbit.stop - orbit.start)
        elapsed = np.sort(rng.uniform(0, ends[-1], size))
        row = np.searchsorted(ends, elapsed)
        time = orbit.stop[row] - (ends[row] - elapsed)
        state = orbit.at(time)
        return (
            time,
            state,
            around(state.z, rng.uniform(0.17, 1, size), rng.uniform(0, 2 * np.pi, size)),
        )

    def _ceiling(self, orbit, rng, k):
        _, state, directions = self._trials(orbit, rng, 20_000)
        return np.quantile(self.rate(state, directions, np.full(20_000, k)), 0.995)

    def write(self, ft2, path, seed, keep=None):
        """An FT1 for the whole of an FT2; `keep` is an (ra, dec, radius) to cut it to."""
        orbit = Orbit(ft2)
        time, energy, directions = self.draw(orbit, np.random.default_rng(seed))
        cuts = [
            ("BIT_MASK(EVENT_CLASS,0,P7REP)", "1:1"),
            ("ENERGY", "50:150000"),
            ("ZENITH_ANGLE", "0:100"),
        ]
        if keep:
            inside = directions @ unit(*keep[:2]) > np.cos(np.radians(keep[2]))
            time, energy, directions = time[inside], energy[inside], directions[inside]
            cuts.append(("POS(RA,DEC)", "CIRCLE({},{},{})".format(*keep)))
        write_ft1(path, orbit, time, energy, directions, cuts, "P7REP")
        return len(time)


def around(axis, cosine, angle):
    first = np.cross(axis, [0.36, 0.48, 0.8])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    sideways = np.cos(angle)[:, None] * first + np.sin(angle)[:, None] * np.cross(axis, first)
    return cosine[:, None] * axis + np.sqrt(1 - cosine**2)[:, None] * sideways
