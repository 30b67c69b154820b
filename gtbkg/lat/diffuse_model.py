"""The LAT Collaboration's Galactic diffuse model, such as gll_iem_v07, or a part of it."""

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import COUNTS_MAP, EXPOSURE_MAP
from gtbkg.files.units import ENERGY
from gtbkg.sky.pixels import WcsPixels
from gtbkg.utils.arrays import Array

_ENERGY_COLUMNS = "ENERGY", "ENERGY_TRUE", "E_REF"


def read_diffuse_model(file: InputFile, directions: Array) -> tuple[Array, Array]:
    """Return a map cube's energies (MeV), and its mean intensity at groups of J2000 unit vectors.

    `directions` has shape (group, point, 3). The intensity (group, energy) is in photons cm⁻² s⁻¹ sr⁻¹
    MeV⁻¹, and is NaN for a group that the cube does not wholly cover.
    """
    with open_fits(file, EXPOSURE_MAP, COUNTS_MAP) as hdus:
        tables = [Columns(file, hdus, hdu.name) for hdu in hdus[1:] if "TFIELDS" in hdu.header]
        found = [(table, name) for table in tables for name in _ENERGY_COLUMNS if name in table]
        if not found or hdus[0].header["NAXIS"] != 3 or "NDSKEYS" in hdus[0].header:
            raise file.error(
                "is no map cube of the diffuse emission. Give one such as gll_iem_v07.fits."
            )
        table, name = found[0]
        energy = (
            table.read(name).ravel() * ENERGY.factors[table.unit(name).strip().lower() or "mev"]
        )
        pixels = WcsPixels.from_header(hdus[0].header).locate(directions.reshape(-1, 3))
        pixels = pixels.reshape(directions.shape[:2])
        if len(energy) != len(cube := hdus[0].data) or not np.all(np.diff(energy, prepend=0) > 0):
            raise ValueError("its energies do not rise, one to a plane")
        # The whole model is 460 MB, so it is read a plane at a time.
        intensity = np.transpose(
            [plane.ravel().take(pixels).mean(axis=1, dtype=float) for plane in cube]
        )
    is_covered = (pixels >= 0).all(axis=1) & (intensity > 0).all(axis=1)
    if not is_covered.any():
        raise file.error(
            "covers no whole square degree with a positive intensity. Give a larger map."
        )
    return energy, np.where(is_covered[:, None], intensity, np.nan)
