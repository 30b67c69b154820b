"""The error budget of a model made from templates. docs/accuracy/models.md gives each entry's basis."""

import numpy as np

from gtbkg.model.budget import DIRECTIONS, Error
from gtbkg.utils.arrays import Array

_WEEKS = "measured on weeks left out of the fit"
_HALVES = "assumed: about the most that the half of the sky left out of the fit allows"
_HIGH_L = "measured on monitored rates at L left out of the fit"
_PASS_7 = "measured against the BKGE's Pass 7 tables, in 100 s and 12 degrees"
_ONE_DAY = "assumed: twice the Poisson error of the one day that set it"
_ONE_FIELD = "assumed: one field near the Galactic plane was fitted"


def budget(centres: Array, particle_fraction: Array) -> tuple[Error, ...]:
    """Return the independent systematic errors, each a fraction of its component in each energy bin.

    `centres` are the bins' energies in MeV, and `particle_fraction` is the part of the isotropic rate
    in each that is misclassified cosmic rays.
    """
    flat, decades = np.ones(len(centres)), np.clip(np.log10(centres / 400), -1, 2)
    soft, hard = np.clip(np.log2(140 / centres), 0, 1), np.clip(np.log10(centres / 5000), 0, 1)
    entries = [
        ("isotropic level", "ISO", 0.025 * flat, _WEEKS),
        ("isotropic slope", "ISO", 0.03 * decades, _HALVES),
        ("isotropic below 100 MeV", "ISO", 0.25 * soft, _ONE_FIELD),
        ("sky level", "SKY", 0.005 * flat, _WEEKS),
        ("sky slope", "SKY", 0.02 * decades, _HALVES),
        ("sky below 100 MeV", "SKY", 0.1 * soft, _ONE_FIELD),
        (
            "spectrum above 10 GeV",
            "TOTAL",
            0.15 * hard,
            "assumed: two sets of cubes differ by that",
        ),
        ("particle level", "ISO", 0.12 * particle_fraction, _ONE_DAY),
        (DIRECTIONS, "ISO", 0.18 * particle_fraction, _PASS_7),
        ("particle slope", "ISO", 0.1 * particle_fraction * decades, "assumed, like the level"),
        (
            "particles above 10 GeV",
            "ISO",
            0.4 * particle_fraction * hard,
            "assumed: no events test it",
        ),
        ("limb slope", "LIMB", 0.2 * decades, "assumed: the limb's events are few"),
        ("limb below 100 MeV", "LIMB", 0.7 * soft, "assumed: only whole-instrument rates show it"),
    ]
    against_l = Error("particles against L", "ISO", 0.15 * particle_fraction, True, _HIGH_L)
    return *(
        Error(name, part, sigma, False, basis) for name, part, sigma, basis in entries
    ), against_l
