"""A start for the diffuse sky from the official Galactic model: one map, and each place's own spectrum."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate.blur import blur
from gtbkg.calibrate.sky_cells import SHAPE, SIZE, GalacticCells
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.calibrate.start.folding import Folding
from gtbkg.calibrate.start.sky import SMOOTHINGS, has_smoothed_planes, plane_weights, stored_plane
from gtbkg.files.inputs import InputFile
from gtbkg.lat.diffuse_model import read_diffuse_model
from gtbkg.model.components import Model, Sky
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L, instrument_integral, sky_cell_areas
from gtbkg.model.table import Axis, Table
from gtbkg.utils.arrays import Array, linear_weights, log_interp, ratio

# Each cell's intensity is the mean of so many points on a side.
_POINTS = 6
# The colour has a map at each of these energies (MeV), on this grid. It changes fastest with latitude.
_COLOUR_ENERGIES = np.array([60.0, 250.0, 1000.0, 4000.0, 10_000.0, 40_000.0, 250_000.0])
_COLOUR_AXES = Axis(-90.0, 2.0, 91), Axis(0.0, 5.0, 72, periodic=True)
# The one map is that of the counts above this energy (MeV), as the all-sky counts maps are.
_LOWEST = 100.0


def with_galaxy(model: Model, folding: Folding, galfile: InputFile) -> Sky:
    """Return the model's sky with the diffuse emission of a map cube, wherever that has any.

    The cube is folded through the energy dispersion and the PSF. Its counts above 100 MeV give one map,
    which a fit to counts maps corrects. What is left at each energy becomes the sky's `colour`.
    """
    response, centres = folding.response, model.energy_bins.log_centre
    by_bin = _folded_cube(galfile, folding)
    by_bin = np.where(np.isnan(by_bin), np.maximum(_unsmoothed(model), 1e-30), by_bin)
    counted = instrument_integral(response.area) * ((centres > _LOWEST) | (centres.max() < _LOWEST))
    shape = np.tensordot(counted / counted.max(), by_bin, 1)
    areas = sky_cell_areas()
    spectrum = (by_bin * areas).sum(axis=(1, 2)) / (shape * areas).sum()
    planes = np.array([blur(shape, width) for width in SMOOTHINGS])
    weights = plane_weights(response, spectrum, np.zeros((0, len(centres))))

    # Both are averaged before they are divided, so that bright places keep their own spectra.
    seen = [
        sum(
            share * blur(plane, width)
            for share, width in zip(shares, SMOOTHINGS, strict=True)
            if share
        )
        for plane, shares in zip(by_bin, (weights / spectrum).T, strict=True)
    ]
    colour = coarse_ratio(np.array(seen), np.tensordot(weights.T, planes, 1))
    tents = linear_weights(np.log(centres), np.log(_COLOUR_ENERGIES)).T
    tents = tents[tents.any(axis=1)]
    return replace(
        model.sky,
        planes=tuple(map(stored_plane, planes, SMOOTHINGS)),
        blurs=SMOOTHINGS,
        weights=weights,
        colour=colour_maps(colour, tents),
        colour_weights=tents,
    )


def coarse_ratio(first: Array, second: Array) -> Array:
    """Return the ratio of two intensities (energy bin, b, l), each summed around the colour's nodes."""
    return ratio(_coarse(first), _coarse(second), 1)


def colour_maps(colour: Array, weights: Array) -> Table:
    """Return the maps whose sum with `weights` (map, energy bin) is nearest a colour (energy bin, b, l)."""
    maps = np.linalg.lstsq(weights.T, colour.reshape(len(colour), -1), rcond=0.02)[0]
    return Table(_COLOUR_AXES, np.maximum(maps, 0.05).T.reshape(*colour.shape[1:], len(weights)))


def _folded_cube(galfile: InputFile, folding: Folding) -> Array:
    """Photons cm⁻² s⁻¹ sr⁻¹ in each bin of measured energy, with shape (bin, b, l); NaN outside the cube."""
    cells = np.arange(SIZE)
    steps = (np.arange(_POINTS) + 0.5) / _POINTS
    points = [
        GalacticCells().points(cells, x + 0 * cells, y + 0 * cells)[0] for x in steps for y in steps
    ]
    energy, spectra = read_diffuse_model(galfile, np.stack(points, axis=1))
    return folding.intensity(log_interp(folding.energy, energy, spectra)).T.reshape(-1, *SHAPE)


def _unsmoothed(model: Model) -> Array:
    """The model's own diffuse intensity (bin, b, l), as nearly before the PSF as it holds it."""
    sky = model.sky
    weights = sky.weights.copy()
    if has_smoothed_planes(sky):
        weights[0] = weights[: len(SMOOTHINGS)].sum(axis=0)
        weights[1 : len(SMOOTHINGS)] = 0
    return diffuse_on_cells(replace(model, sky=replace(sky, weights=weights)))


def _coarse(intensity: Array) -> Array:
    """Maps (..., b, l), summed around each node of the colour's grid."""
    along_b = linear_weights(GALACTIC_B.nodes, _COLOUR_AXES[0].nodes) * sky_cell_areas()
    along_l = linear_weights(GALACTIC_L.nodes, np.append(_COLOUR_AXES[1].nodes, 360))
    along_l[:, 0] += along_l[:, -1]
    return along_b.T @ intensity @ along_l[:, :-1]
