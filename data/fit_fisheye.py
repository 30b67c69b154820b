"""Fit the COEFFICIENTS of gtbkg/response/fisheye_formula.py to the CALDB's fisheye tables.

Usage: CALDB=... python data/fit_fisheye.py

It prints them, and each shipped model's rms shift and misfit over the field of view, in units of the
PSF's 68% radius. The classes that are not in FITTED test the formula.
"""

import numpy as np
from scipy.optimize import least_squares

import gtbkg
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.lat.irfs.psf import CORE_SHIFT
from gtbkg.model.shipped import shipped_names
from gtbkg.response.fisheye import fisheye_shift
from gtbkg.response.fisheye_formula import COEFFICIENTS, FITTED_ENERGIES, fisheye_table
from gtbkg.selection.rois import psf_radii

FITTED = ["P8R3_TRANSIENT020E", "P8R3_SOURCE"] + [
    f"P8R3_SOURCE_{part}" for part in ("FRONT", "BACK", "PSF0", "PSF1", "PSF2", "PSF3")
]


def comparison(name):
    """The CALDB's shifts, each cell's share of the acceptance, and the formula's shifts as a function."""
    model = gtbkg.Model.read(name)
    irfs, grid = load_irfs(None, model.event_class), fisheye_table(model)
    bins = grid.energy < FITTED_ENERGIES[1]
    energy, cos_theta = np.meshgrid(grid.energy[bins], grid.cos_theta)
    r68 = psf_radii(model, model.energy_bins, 0.68)[bins]
    shift = fisheye_shift(irfs, energy.ravel(), cos_theta.ravel()).reshape(energy.shape)
    area = irfs.area(grid.energy[bins], grid.cos_theta)

    def formula(coefficients):
        return np.degrees(fisheye_table(model, coefficients).columns[CORE_SHIFT][:, bins]) / r68

    return shift / r68, area / area.sum(axis=0), formula


def main():
    models = {name: comparison(name) for name in shipped_names()}

    def residuals(coefficients):
        # Weights softer than the acceptance keep the edge of the field, where bursts are seen too.
        parts = [
            (f(coefficients) - shift) * share**0.25 for shift, share, f in map(models.get, FITTED)
        ]
        return np.concatenate(parts).ravel()

    best = least_squares(residuals, COEFFICIENTS).x.round(3)
    print("COEFFICIENTS:", best.tolist())
    for name, (shift, share, formula) in models.items():
        size, misfit = (
            np.average(v**2, weights=share) ** 0.5 for v in (shift, formula(best) - shift)
        )
        print(f"{name:26} shift {size:.3f}  misfit {misfit:.3f}  {'fitted' * (name in FITTED)}")


if __name__ == "__main__":
    main()
