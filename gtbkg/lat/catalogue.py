"""The LAT Collaboration's source catalogue."""

from dataclasses import dataclass

import numpy as np

from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import CATALOGUE
from gtbkg.sky.frames import unit_vectors
from gtbkg.utils.arrays import Array

# The columns with a source's other names. A catalogue need not have them all.
_OTHER_NAMES = [
    "EXTENDED_SOURCE_NAME",
    "ASSOC2",
    "ASSOC_TEV",
    "ASSOC_4FGL",
    "ASSOC_FGL",
    "ASSOC_FHL",
    "ASSOC_GAM1",
    "ASSOC_GAM2",
    "ASSOC_GAM3",
]
# The catalogue gives a Gaussian's 68% radius, and the edge of any other shape. These are so many σ.
_GAUSSIAN_RADIUS, _DISC_RADIUS = 1.51, 2.0


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Sources, with `flux` in cm⁻² s⁻¹ MeV⁻¹ and shape (source, energy).

    `variability` is the fractional scatter of the flux from year to year. `names` read
    "3C 279 (4FGL J1256.1-0547)", or "4FGL J0000.3-7355" for a source with no association, and `aliases`
    have each one's other names with ; between them. `sizes` are the σ (degrees) of the Gaussians that
    stand for the extended sources, and 0 for the points.
    """

    directions: Array
    flux: Array
    variability: Array
    sizes: Array
    names: tuple[str, ...]
    aliases: tuple[str, ...]


def read_catalogue(file: InputFile, energy: Array) -> Catalogue:
    """Return the sources of a LAT catalogue in the 4FGL's form, such as any of its releases or FL16Y.

    Each one's preferred spectrum is evaluated at `energy`, a one-dimensional array in MeV.
    """
    with open_fits(file, CATALOGUE) as hdus:
        table = Columns(file, hdus, "LAT_Point_Source_Catalog")
        flux = _spectra(table, energy)
        kept = np.isfinite(flux).all(axis=1)
        sizes = np.zeros(len(flux))
        if "ExtendedSources" in hdus:
            by_name = _sizes(Columns(file, hdus, "ExtendedSources"))
            sizes = np.array(
                [by_name.get(name, 0.0) for name in _text(table, "EXTENDED_SOURCE_NAME")]
            )
        directions = unit_vectors(table.read("RAJ2000"), table.read("DEJ2000"))
        variability = np.zeros(len(flux))
        if "FRAC_VARIABILITY" in table:
            variability = np.nan_to_num(table.read("FRAC_VARIABILITY"), posinf=0, neginf=0)
        own = np.char.strip(table.read("SOURCE_NAME", dtype=str))
        labels = [
            column[kept].tolist()
            for column in (own, *(_text(table, n) for n in ("ASSOC1", *_OTHER_NAMES)))
        ]
    names, aliases = [], []
    for name, known_as, *others in zip(*labels, strict=True):
        names.append(f"{known_as} ({name})" if known_as else name)
        # "LMC-Galaxy field" marks a source that merely lies there.
        others = [
            one for one in others if one not in ("", name, known_as) and not one.endswith(" field")
        ]
        aliases.append(";".join(dict.fromkeys(others)))
    return Catalogue(
        directions[kept], flux[kept], variability[kept], sizes[kept], (*names,), (*aliases,)
    )


def _sizes(table: Columns) -> dict[str, float]:
    radii = np.sqrt(table.read("MODEL_SEMIMAJOR") * table.read("MODEL_SEMIMINOR"))
    is_gaussian = np.char.find(np.char.lower(_text(table, "MODEL_FORM")), "gauss") >= 0
    sizes = np.nan_to_num(radii / np.where(is_gaussian, _GAUSSIAN_RADIUS, _DISC_RADIUS))
    # Sources of one size share their tables, and 10% is finer than a Gaussian stands for their shapes.
    rounded = 1.1 ** np.round(np.log(np.maximum(sizes, 1e-3)) / np.log(1.1))
    return dict(zip(_text(table, "SOURCE_NAME").tolist(), rounded.tolist(), strict=True))


def _text(table: Columns, name: str) -> Array:
    """A column of text, which is blank if the table lacks it."""
    return np.char.strip(table.read(name, dtype=str)) if name in table else np.full(len(table), "")


def _spectra(table: Columns, energy: Array) -> Array:
    """The spectral forms of Abdollahi et al. (2020, 2022)."""

    def column(name: str) -> Array:
        return table.read(name)[:, None]

    pivot = column("PIVOT_ENERGY")
    x = np.log(energy / pivot)
    form = np.char.strip(table.read("SPECTRUMTYPE", dtype=str))[:, None]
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
