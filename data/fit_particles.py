"""Write particles.txt: smooth fits to the BKGE's own calibration of P7REP_TRANSIENT_V15.

Usage: python data/fit_particles.py p7rep_transient_v15.fits > data/particles.txt
"""

import sys

import numpy as np
from astropy.io import fits

ENERGIES = np.geomspace(60, 1.2e5, 11)
L_CENTRE = 1.2


def smoothed(values, log_energy):
    """Least squares onto straight pieces between ENERGIES."""
    tents = np.transpose(
        [np.interp(log_energy, np.log(ENERGIES), u) for u in np.eye(len(ENERGIES))]
    )
    return np.linalg.lstsq(tents, values, rcond=None)[0]


def main(path):
    with fits.open(path) as hdus:
        tables = {hdu.name: np.array(hdu.data, float) for hdu in hdus[1:]}
    log_energy = np.convolve(np.log(tables["ENERGY_EDGES"]), [0.5, 0.5], "valid")
    offset = np.convolve(tables["L_EDGES"], [0.5, 0.5], "valid") - L_CENTRE
    cubics = np.polynomial.polynomial.polyfit(offset, np.log(tables["RATE"]).T, 3)[1:].T

    # The part of the Earth pattern that changes sign between east and west, as a dipole.
    x, y = np.meshgrid(*[(np.arange(30) - 14.5) * 220 / 30] * 2, indexing="ij")
    zenith = np.hypot(x, y)
    east = np.sin(np.radians(zenith)) * x / zenith
    inside = zenith < 85
    pattern = tables["EARTH"][:, inside]
    mirrored = tables["EARTH"][:, ::-1][:, inside]
    dipole = (pattern - mirrored) @ east[inside] / ((pattern + mirrored) @ east[inside] ** 2)

    print("# How the particle background varies, fitted by fit_particles.py to the calibration of")
    print("# V. Vasileiou's BKGE for P7REP_TRANSIENT_V15. With x = L - 1.2, the rate goes as")
    print("# exp(a x + b x^2 + c x^3) (1 + d sin(zenith angle) sin(Earth azimuth)).")
    print("# MeV a b c d")
    table = np.column_stack([ENERGIES, smoothed(np.column_stack([cubics, dipole]), log_energy)])
    np.savetxt(sys.stdout, table, "%.0f %.3f %.3f %.3f %.3f")


if __name__ == "__main__":
    main(sys.argv[1])
