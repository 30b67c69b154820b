"""The Earth's limb as the PSF shows it: the shape that a fit then corrects."""

import numpy as np
from scipy.special import i0e

from gtbkg.calibrate.start.constants import constants
from gtbkg.calibrate.start.folding import PSF_WIDTHS, Folding
from gtbkg.lat.bins import Bins
from gtbkg.model.budget import USUAL_L
from gtbkg.model.coordinates import COS_ZENITH, LIMB_COS_THETA, LIMB_ZENITH, MCILWAIN_L, TAN_PHI
from gtbkg.model.gaussians import gaussian_density
from gtbkg.model.table import Axis, Table
from gtbkg.utils.arrays import Array

# The bright ring's half-width in degrees.
_THICKNESS = 0.7
_LARGEST_SHIFT = 30.0
_TRUE_ZENITH = Axis.of_cells(105, 180, 300)


def limb_spectrum(energy: Array) -> Array:
    """Return the whole Earth's flux in photons cm⁻² s⁻¹ MeV⁻¹ at `energy` (MeV).

    At high energy it has the index of the cosmic-ray protons, 2.75.
    """
    fitted = constants()
    power_law = 3e-6 * fitted["limb_level"] * (energy / 1000) ** -fitted["limb_index"]
    return (
        power_law
        / (1 + energy / 2000) ** (2.75 - fitted["limb_index"])
        / (1 + (fitted["limb_turnover"] / energy) ** 2)
    )


def limb_table(flux: Array, centres: Array, psf_weights: Array, area: Table) -> Table:
    """Return the limb's rate in s⁻¹ sr⁻¹ against the cosines of zenith angle and of θ.

    `flux` (cm⁻² s⁻¹) and `centres` (MeV) have a value per energy bin, and `psf_weights` has shape
    (LIMB_COS_THETA, width, energy bin). The emission is a thin ring and a fainter disc inside it.
    """
    true = _TRUE_ZENITH.nodes[:, None]
    ring = np.exp(-0.5 * ((true - LIMB_ZENITH) / _THICKNESS) ** 2)
    # Low-energy photons leave the air showers at wide angles, and light up the disc as well.
    depth = np.clip(constants()["limb_depth"] * (centres / 100) ** -0.6, 0.3, 30)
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
    # Soft photons far off axis are measured nearer the boresight (the fisheye effect), so higher up.
    shift = constants()["limb_fisheye"] * np.outer(
        1 - LIMB_COS_THETA.nodes**2, (centres / 100) ** -constants()["limb_fisheye_index"]
    )
    zenith = np.degrees(seen[::-1, 0])
    for column, k in np.ndindex(shift.shape):
        moved = zenith + min(shift[column, k], _LARGEST_SHIFT)
        values[::-1, column, k] = np.exp(
            np.interp(moved, zenith, np.log(values[::-1, column, k] + 1e-300))
        )
    values *= area.on(LIMB_COS_THETA, TAN_PHI).mean(axis=1)
    # A table keeps its last value beyond its ends, and there the limb is out of sight.
    values[-1] = values[:, 0] = 0
    return Table((COS_ZENITH, LIMB_COS_THETA), values)


def folded_limb(folding: Folding) -> Table:
    """Return `limb_table` for the limb's spectrum seen through these IRFs."""
    flux = folding.intensity(limb_spectrum(folding.energy))
    return limb_table(
        flux,
        Bins.from_edges(folding.edges).log_centre,
        folding.psf_by_angle(),
        folding.incident_area,
    )


def limb_rate(centres: Array) -> Table:
    """Return the limb's brightness against McIlwain L, relative to that at USUAL_L.

    It rises as the geomagnetic cutoff falls and lets in more of the protons that make the photons.
    """
    x = np.log(MCILWAIN_L.nodes / USUAL_L)
    exponent = np.polynomial.polynomial.polyval(x, [0, *constants()["limb_against_l"]])
    return Table((MCILWAIN_L,), np.exp(np.outer(exponent, _below_cutoff(centres))))


def limb_east_west(centres: Array) -> Table:
    """Return the amplitude of the limb's east-west dipole: protons from the west have the lowest cutoff."""
    return Table.constant(constants()["limb_east_west"] * _below_cutoff(centres))


def _below_cutoff(energy: Array) -> Array:
    """Roughly the fraction of photons whose protons feel the cutoff, which is some ten times their energy."""
    return 1 / (1 + (energy / constants()["limb_cutoff"]) ** 2)
