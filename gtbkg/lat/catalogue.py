"""The LAT Collaboration's source catalogue."""

from dataclasses import dataclass

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import CATALOGUE
from gtbkg.sky.frames import unit_vectors
from gtbkg.utils.arrays import Array

# Sources wider than this (degrees) are left for the diffuse map to take up.
_WIDEST_POINT_SOURCE = 0.5


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Point sources, with `flux` in cm⁻² s⁻¹ MeV⁻¹ and shape (source, energy).

    `variability` is the fractional scatter of the flux from year to year. `names` read
    "3C 279 (4FGL J1256.1-0547)", or "4FGL J0000.3-7355" for a source with no association.
    """

    directions: Array
    flux: Array
    variability: Array
    names: tuple[str, ...]


def read_catalogue(file: InputFile, energy: Array) -> Catalogue:
    """Return the point sources of a 4FGL catalogue of any data release.

    Each one's preferred spectrum is evaluated at `energy`, a one-dimensional array in MeV.
    """
    with open_fits(file, CATALOGUE) as hdus:
        table = Columns(file, hdus, "LAT_Point_Source_Catalog")
        flux = _spectra(table, energy)
        compact = np.isfinite(flux).all(axis=1)
        if "ExtendedSources" in hdus:
            extended = Columns(file, hdus, "ExtendedSources")
            wide = extended.read("MODEL_SEMIMAJOR") > _WIDEST_POINT_SOURCE
            names = _text(extended, "SOURCE_NAME")[wide]
            compact &= ~np.isin(_text(table, "EXTENDED_SOURCE_NAME"), names)
        directions = unit_vectors(table.read("RAJ2000"), table.read("DEJ2000"))
        variability = np.nan_to_num(table.read("FRAC_VARIABILITY"), posinf=0, neginf=0)
        labels = zip(*(_text(table, n)[compact] for n in ("SOURCE_NAME", "ASSOC1")), strict=True)
    full_names = tuple(
        f"{known_as} ({name})" if known_as else str(name) for name, known_as in labels
    )
    return Catalogue(directions[compact], flux[compact], variability[compact], full_names)


def _text(table: Columns, name: str) -> Array:
    return np.char.strip(table.read(name, dtype=str))


def _spectra(table: Columns, energy: Array) -> Array:
    """The spectral forms of Abdollahi et al. (2020, 2022)."""

    def column(name: str) -> Array:
        return table.read(name)[:, None]

    pivot = column("PIVOT_ENERGY")
    x = np.log(energy / pivot)
    form = _text(table, "SPECTRUMTYPE")[:, None]
    power = column("PLEC_EXP_INDEX")
    with np.errstate(all="ignore"):
        if "PLEC_EXPFACTORS" in table:
            curvature = column("PLEC_EXPFACTORS")
            slope = curvature / power - column("PLEC_INDEXS")
            cutoff = slope * x + curvature / power**2 * (1 - np.exp(power * x))
        else:
            decay = column("PLEC_EXPFACTOR") * (pivot**power - energy**power)
            cutoff = decay - column("PLEC_INDEX") * x
        parabola = -(column("LP_INDEX") + column("LP_BETA") * x) * x
        return np.select(
            [form == "PowerLaw", form == "LogParabola"],
            [
                column("PL_FLUX_DENSITY") * np.exp(-column("PL_INDEX") * x),
                column("LP_FLUX_DENSITY") * np.exp(parabola),
            ],
            column("PLEC_FLUX_DENSITY") * np.exp(cutoff),
        )
