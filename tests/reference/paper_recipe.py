"""Section 5 of Vasileiou (2013), followed to the letter: slow, and sharing no code with gtbkg.

It reads the model file as docs/model-format.md describes it. For a model without ISO_OCCULTATION
the isotropic map is not renormalised, and the terms that the paper lacks are added, but for
the Sun and the Moon.
"""

import numpy as np
from astropy.io import fits
from scipy.interpolate import RegularGridInterpolator

from reference.sky import Orbit, galactic_axes, unit

PIXEL = 0.5
USUAL_RADIUS = 6_915_000


class ModelFile:
    def __init__(self, path, bins):
        self.hdus = fits.open(path, memmap=False, lazy_load_hdus=False)
        self.bins = bins
        self.zmax = self.hdus[0].header["ZMAX"]

    def values(self, name):
        hdu = self.hdus[name]
        values = hdu.data.astype(float)
        if "LOGSCALE" in hdu.header:
            values = np.exp(hdu.header["LOGZERO"] + hdu.header["LOGSCALE"] * values) * (
                values != -32768
            )
        return values

    def array(self, name):
        return self.values(name)[..., self.bins]

    def table(self, name, *points):
        header = self.hdus[name].header
        values = self.values(name)
        values = values if name.startswith(("SKY_PLANE", "SKY_COLOUR")) else values[..., self.bins]
        grids, clipped = [], []
        for axis, x in enumerate(points):
            n = len(points) + 1 - axis
            beyond = values.take([0 if f"WRAPS{n}" in header else -1], axis)
            values = np.concatenate([values, beyond], axis)
            grids.append(header[f"CRVAL{n}"] + header[f"CDELT{n}"] * np.arange(values.shape[axis]))
            clipped.append(np.clip(x, grids[-1][0], grids[-1][-1]))
        return RegularGridInterpolator(grids, values)(
            np.stack(np.broadcast_arrays(*clipped), axis=-1)
        )


def paper_estimate(path, ft2, start, stop, ra, dec, radius, zmax, bins):
    """Counts in these model bins, for an interval wholly inside the FT2's rows."""
    model = ModelFile(path, bins)
    orbit = Orbit(ft2)
    grid = np.meshgrid(np.arange(0, 360, PIXEL), np.arange(-90, 90, PIXEL))
    lon, lat = (corner.ravel() + PIXEL / 2 for corner in grid)
    pixels = unit(lon, lat) @ galactic_axes()
    solid_angle = (np.radians(PIXEL) ** 2 * np.cos(np.radians(lat)))[:, None]

    # Steps 1 to 4: sum the isotropic maps and the exposure over short intervals.
    edges = np.append(np.arange(start, stop, 30 if stop - start > 200 else 10), stop)
    diffuse_counts, exposure = np.zeros((2, len(pixels), len(bins)))
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        livetime = orbit.livetime(low, high)
        state = orbit.at(np.array([(low + high) / 2]))
        theta, phi, zenith, azimuth = map(np.radians, state.angles(pixels))
        cos_theta, height = np.cos(theta), orbit.radius[orbit.row(low)]
        folded = np.tan(np.pi / 4 - np.abs(phi % (np.pi / 2) - np.pi / 4))
        seen = ((np.degrees(zenith) < zmax) & (cos_theta > 0))[:, None]
        live = livetime / (high - low)

        flat = np.minimum(np.tan(zenith / 2), 100)
        pattern = (
            model.table("ISO_INSTRUMENT", cos_theta, folded)
            * (cos_theta > 0)[:, None]
            * solid_angle
        )
        pattern *= model.table("ISO_EARTH", flat * np.sin(azimuth), flat * np.cos(azimuth))
        pattern *= (
            1
            + model.table("ISO_EAST_WEST", state.mcilwain_l)
            * (np.sin(zenith) * np.sin(azimuth))[:, None]
        )
        if "ISO_OCCULTATION" in model.hdus:
            pattern *= model.table("ISO_OCCULTATION", state.rocking) / pattern[
                np.degrees(zenith) < model.zmax
            ].sum(axis=0)
        rate = model.table("ISO_RATE", state.mcilwain_l) * (
            np.array([1, live]) @ model.array("ISO_EFFICIENCY")
        )
        photon_time = livetime * (np.array([1, live]) @ model.array("EFFICIENCY"))
        diffuse_counts += seen * (
            pattern * rate * livetime
            + _limb(model, state, height, pixels, zenith, azimuth) * solid_angle * photon_time
        )
        exposure += seen * model.table("AREA", cos_theta, folded) * photon_time

    # Steps 5 to 8: add the residual sky, integrate over the ROI, and correct for the drift.
    offsets = (np.arange(4) - 1.5) * PIXEL / 4
    near = np.flatnonzero(pixels @ unit(ra, dec) > np.cos(np.radians(radius + 1)))
    corners = np.array(
        [unit(lon[near] + x, lat[near] + y) @ galactic_axes() for x in offsets for y in offsets]
    )
    inside = corners @ unit(ra, dec) > np.cos(np.radians(radius))
    planes = [
        model.table(f"SKY_PLANE{n + 1}", lat[near], lon[near])
        for n in range(len(model.values("SKY_BLURS")))
    ]
    parts = np.hstack(planes)[..., None] * model.array("SKY_WEIGHTS")
    if "SKY_COLOUR" in model.hdus:
        colour = model.table("SKY_COLOUR", lat[near], lon[near]) @ model.array("SKY_COLOUR_WEIGHTS")
        parts[:, [0, *np.flatnonzero(model.values("SKY_BLURS"))]] *= colour[:, None]
    intensity = parts.sum(axis=1)
    flux = intensity * solid_angle[near] * inside.mean(axis=0)[:, None] + _sources(
        model, corners, inside, solid_angle[near]
    )
    total = inside.mean(axis=0) @ diffuse_counts[near] + (flux * exposure[near]).sum(axis=0)
    return total * model.table("DRIFT", np.array([(start + stop) / 2]))[0]


def _limb(model, state, radius, pixels, zenith, azimuth):
    level = pixels - np.cos(zenith)[:, None] * state.up
    level /= np.linalg.norm(level, axis=1, keepdims=True)
    lowered = np.maximum(zenith, np.radians(112.5))[:, None]
    cos_theta = (np.cos(lowered) * state.up + np.sin(lowered) * level) @ state.z[0]
    usual = np.radians(112.5)
    horizon = np.pi - np.arcsin(np.sin(usual) * USUAL_RADIUS / radius)
    glow = model.table("LIMB", np.cos(zenith) - np.cos(horizon) + np.cos(usual), cos_theta)
    dipole = (
        model.table("LIMB_EAST_WEST", state.mcilwain_l)
        * (np.sin(zenith) * np.sin(azimuth))[:, None]
    )
    return glow * model.table("LIMB_RATE", state.mcilwain_l) * (1 + dipole)


def _sources(model, corners, inside, solid_angle):
    """Each pixel's flux from the sources, inside the ROI."""
    flux = np.zeros((corners.shape[1], len(model.bins)))
    if "SOURCE_FLUX" not in model.hdus:
        return flux
    directions = model.values("SOURCE_DIRECTIONS")
    spectra = model.array("SOURCE_FLUX")
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centres = corners.mean(axis=0) / np.linalg.norm(corners.mean(axis=0), axis=1, keepdims=True)
    closest = (centres @ directions.T).max(axis=0)
    sizes = np.zeros(len(spectra))
    for number, size in model.values("SOURCE_SIZES") if "SOURCE_SIZES" in model.hdus else ():
        sizes[int(number)] = size
    for width, share in zip(model.values("PSF_WIDTHS"), model.array("PSF_WEIGHTS"), strict=True):
        near = closest > np.cos(np.radians(np.minimum(5 * np.hypot(width, sizes) + 0.5, 180)))
        # The narrowest Gaussians are widened to the spacing of the points.
        kappa = np.radians(np.maximum(np.hypot(width, sizes[near]), 0.08)) ** -2
        points, weights = (
            (corners, inside / len(inside)) if width < 0.5 else ([centres], [inside.mean(axis=0)])
        )
        for point, weight in zip(points, weights, strict=True):
            density = (
                np.exp(kappa * (point @ directions[near].T - 1))
                * kappa
                / (2 * np.pi * (1 - np.exp(-2 * kappa)))
            )
            flux += density @ spectra[near] * share * weight[:, None] * solid_angle
    return flux
