"""The Earth's limb as the PSF shows it: the shape that a fit then corrects."""

import numpy as np
from scipy.special import i0e

from gtbkg.arrays import Array
from gtbkg.calibrate.start.folding import PSF_WIDTHS
from gtbkg.model.components import gaussian_density
from gtbkg.model.coordinates import COS_ZENITH, LIMB_COS_THETA
from gtbkg.model.table import Axis, Table

# Degrees: where the limb is brightest from Fermi's orbit, and how thick it is.
LIMB_ZENITH, _THICKNESS = 112.5, 0.7
_TRUE_ZENITH = Axis.of_cells(105, 180, 300)


def limb_spectrum(energy: Array) -> Array:
    """The whole Earth in photons cm⁻² s⁻¹ MeV⁻¹, roughly: index 2 steepening to the protons' 2.75."""
    return 6e-7 * (energy / 1000) ** -2.0 / (1 + energy / 2000) ** 0.75


def limb_table(flux: Array, centres: Array, psf_weights: Array) -> Table:
    """The intensity on (cos ζ, cos θ), from a flux per bin and PSF weights (cos θ, width, bin)."""
    true = _TRUE_ZENITH.nodes[:, None]
    ring = np.exp(-0.5 * ((true - LIMB_ZENITH) / _THICKNESS) ** 2)
    # Low-energy photons leave the air showers at wide angles, and light up the disc as well.
    depth = np.clip(8 * (centres / 100) ** -0.6, 0.3, 20)
    disc = 0.5 * np.exp(-np.abs(true - LIMB_ZENITH) / depth) * (true > LIMB_ZENITH)
    emitted = (ring + disc) * np.sin(np.radians(true))
    emitted *= flux / emitted.sum(axis=0)

    seen, true = np.arccos(COS_ZENITH.nodes)[:, None], np.radians(true.T)
    blurred = []
    # A Gaussian narrower than the table's cells would fall between its nodes.
    for width in np.maximum(PSF_WIDTHS, 0.4):
        round_the_ring = i0e(np.sin(seen) * np.sin(true) / np.radians(width) ** 2)
        blurred.append((gaussian_density(np.cos(seen - true), width) * round_the_ring) @ emitted)
    values = np.einsum("wzk,cwk->zck", np.array(blurred), psf_weights)
    return Table((COS_ZENITH, LIMB_COS_THETA), values)
