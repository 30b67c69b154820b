"""Photons of a power-law burst, drawn one by one from the CALDB's formulae. It shares no gtbkg code."""

import numpy as np
from astropy.io import fits
from flight import data_path
from scipy.interpolate import RegularGridInterpolator

from reference.truth import around


class Caldb:
    def __init__(self, irfs, side):
        folder = data_path("caldb/data/glast/lat/bcf")
        self.tables = {}
        for path in (
            f"ea/aeff_{irfs}_FB.fits",
            f"psf/psf_{irfs}_FB.fits",
            f"edisp/edisp_{irfs}_FB.fits",
        ):
            with fits.open(f"{folder}/{path}", memmap=False) as hdus:
                self.tables |= {
                    hdu.name.removesuffix(f"_{side}"): hdu.data
                    for hdu in hdus[1:]
                    if hdu.name.endswith(side)
                }

    def grid(self, name):
        row = self.tables[name][0]
        return (row["CTHETA_LO"] + row["CTHETA_HI"]) / 2, np.log10(
            row["ENERG_LO"] * row["ENERG_HI"]
        ) / 2

    def node(self, name, mu, x, rng):
        """One of the four surrounding nodes, by its interpolation weight: (cos θ, log E, row values)."""
        axes = self.grid(name)
        i, j = (
            np.floor(np.interp(v, a, np.arange(len(a))) + rng.random(len(x)) * (1 - 1e-9)).astype(
                int
            )
            for v, a in zip((mu, x), axes, strict=True)
        )
        table = self.tables[name]
        return (
            axes[0][i],
            axes[1][j],
            {column: table[0][column][i, j] for column in table.names[4:]},
        )

    def area(self, mu, x, phi):
        axes = self.grid("EFFECTIVE AREA")
        area = RegularGridInterpolator(
            axes, self.tables["EFFECTIVE AREA"][0]["EFFAREA"].astype(float)
        )
        table = self.tables["PHI_DEPENDENCE"][0]
        cell = (
            np.searchsorted(table["CTHETA_LO"][1:], mu),
            np.searchsorted(table["ENERG_LO"][1:], 10**x),
        )
        q0 = table["PHIDEP0"][cell]
        q1 = table["PHIDEP1"][cell]
        xi = 2 * np.abs(np.abs(phi % 180 - 90) / 90 - 0.5)
        return (
            1e4
            * area((np.clip(mu, *axes[0][[0, -1]]), x))
            * (mu > 0.2)
            * (1 + q0 * xi**q1)
            / (1 + q0 / (1 + q1))
        )

    def efficiency(self, x, live):
        p0, p1 = (
            np.interp(x, [0, x1, x2, 9], np.cumsum([b0, a0 * x1, a1 * (x2 - x1), a2 * (9 - x2)]))
            for a0, b0, a1, x1, a2, x2 in self.tables["EFFICIENCY_PARAMS"]["EFFICIENCY_PARS"]
        )
        return p0 * live + p1

    def deflection(self, mu, x, rng):
        _, x, p = self.node("RPSF", mu, x, rng)
        c0, c1, beta = self.tables["PSF_SCALING_PARAMS"][0][0]
        in_core = rng.random(len(x)) < 1 / (1 + p["NTAIL"] * (p["STAIL"] / p["SCORE"]) ** 2)
        sigma, gamma = (np.where(in_core, p[f"{name}CORE"], p[f"{name}TAIL"]) for name in "SG")
        return (
            np.hypot(c0 * (10**x / 100) ** beta, c1)
            * sigma
            * np.sqrt(2 * gamma * (rng.random(len(x)) ** (1 / (1 - gamma)) - 1))
        )

    def fisheye(self, mu, x):
        """The mean shift towards the boresight, in radians."""
        axes = self.grid("FISHEYE_CORRECTION")
        table = self.tables["FISHEYE_CORRECTION"][0]["MEDIAN"].astype(float)
        c0, c1, beta = self.tables["PSF_SCALING_PARAMS"][0][0]
        mean = RegularGridInterpolator(axes, table)((np.clip(mu, *axes[0][[0, -1]]), x))
        return mean * np.hypot(c0 * (10**x / 100) ** beta, c1)

    def dispersion(self, mu, x, rng):
        mu, x, p = self.node("ENERGY DISPERSION", mu, x, rng)
        scale = self.tables["EDISP_SCALING_PARAMS"][0][0] @ np.array(
            [x**2, mu**2, x, mu, x * mu, 1 + 0 * x]
        )
        first = rng.random(len(x)) < p["F"]
        sigma, k, power, bias = (
            np.where(first, p[a], p[b])
            for a, b in (("S1", "S2"), ("K1", "K2"), ("PINDEX1", "PINDEX2"), ("BIAS", "BIAS2"))
        )
        size = sigma * rng.gamma(1 / power) ** (1 / power)
        return 1 + scale * (
            bias + np.where(rng.random(len(x)) < 1 / (1 + k**2), size / k, -size * k)
        )


def draw_burst(*arguments):
    """FRONT and BACK together."""
    return map(np.concatenate, zip(*draw_sides(*arguments), strict=True))


def draw_sides(irfs, orbit, start, stop, source, flux, index, rng, kept_share=None, delay=None):
    """Each side's measured (time, energy, direction), for `flux` photons/cm²/s above 100 MeV.

    That is the flux before `kept_share`, a function of MeV, thins the power law. `delay` maps a
    uniform number to a share of the time.
    """
    sides = [Caldb(irfs, side) for side in ("FRONT", "BACK")]
    lowest = 20.0
    largest = 8000.0
    parts = []
    for caldb in sides:
        count = rng.poisson(flux * (lowest / 100) ** (1 - index) * largest * (stop - start))
        time = rng.uniform(start, stop, count)
        x = np.minimum(np.log10(lowest * rng.random(count) ** (1 / (1 - index))), 6)
        if delay:
            time = start + (stop - start) * delay((time - start) / (stop - start))
        state = orbit.at(time)
        theta, phi, zenith, _ = state.angles(source)
        mu = np.cos(np.radians(theta))
        live = state.live_fraction
        chance = (
            caldb.area(mu, x, phi) / largest * sides[0].efficiency(x, live) * live * (zenith < 113)
        )
        kept = rng.random(count) < chance * (kept_share(10**x) if kept_share else 1)
        time, x, mu = time[kept], x[kept], mu[kept]
        inwards = state.z[kept] - mu[:, None] * source
        inwards /= np.linalg.norm(inwards, axis=1, keepdims=True)
        shift = caldb.fisheye(mu, x)[:, None]
        directions = around(
            np.cos(shift) * source + np.sin(shift) * inwards,
            np.cos(np.minimum(caldb.deflection(mu, x, rng), 3)),
            rng.uniform(0, 2 * np.pi, len(x)),
        )
        parts.append((time, 10**x * caldb.dispersion(mu, x, rng), directions))
    return parts
