"""The Earth's limb as the PSF shows it: the shape that a fit then corrects."""

import numpy as np
from scipy.special import i0e

from gtbkg.arrays import Array
from gtbkg.calibrate.start.folding import PSF_WIDTHS, Folding
from gtbkg.lat.bins import Bins
from gtbkg.model.coordinates import COS_ZENITH, LIMB_COS_THETA, LIMB_ZENITH, TAN_PHI
from gtbkg.model.gaussians import gaussian_density
from gtbkg.model.table import Axis, Table

# The bright ring's half-width in degrees.
_THICKNESS = 0.7
_TRUE_ZENITH = Axis.of_cells(105, 180, 300)


def limb_spectrum(energy: Array) -> Array:
    """The whole Earth in photons cm⁻² s⁻¹ MeV⁻¹, roughly: steepening to the protons' index of 2.75."""
    return 3e-6 * (energy / 1000) ** -2.25 / (1 + energy / 3000) ** 0.5


def limb_table(flux: Array, centres: Array, psf_weights: Array, area: Table) -> Table:
    """The limb's rate, from a flux per bin and PSF weights (cos θ, width, bin)."""
    true = _TRUE_ZENITH.nodes[:, None]
    ring = np.exp(-0.5 * ((true - LIMB_ZENITH) / _THICKNESS) ** 2)
    # Low-energy photons leave the air showers at wide angles, and light up the disc as well.
    depth = np.clip(12 * (centres / 100) ** -0.6, 0.3, 30)
    disc = 0.5 * np.exp(-np.abs(true - LIMB_ZENITH) / depth) * (true > LIMB_ZENITH)
    emitted = (ring + disc) * np.sin(np.radians(true))
    emitted *= flux / emitted.sum(axis=0)

    seen = np.arccos(COS_ZENITH.nodes)[:, None]
    true = np.radians(true.T)
    blurred = []
    # A Gaussian narrower than the table's cells would fall between its nodes.
    for width in np.maximum(PSF_WIDTHS, 0.4):
        round_the_ring = i0e(np.sin(seen) * np.sin(true) / np.radians(width) ** 2)
        blurred.append((gaussian_density(np.cos(seen - true), width) * round_the_ring) @ emitted)
    values = np.einsum("wzk,cwk->zck", np.array(blurred), psf_weights)
    values *= area.on(LIMB_COS_THETA, TAN_PHI).mean(axis=1)
    # A table keeps its last value beyond its ends, and there the limb is out of sight.
    values[-1] = values[:, 0] = 0
    return Table((COS_ZENITH, LIMB_COS_THETA), values)


def folded_limb(folding: Folding) -> Table:
    flux = folding.intensity(limb_spectrum(folding.energy))
    return limb_table(
        flux,
        Bins.from_edges(folding.edges).log_centre,
        folding.psf_by_angle(),
        folding.response.area,
    )
