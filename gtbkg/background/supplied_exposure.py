"""Taking the sky's exposure from a gtltcube or gtexpcube2 product.

The product fixes the exposure under its own cuts. The FT2 still says how that is shared between
intervals, and what a different zenith cut or thetamax takes away. So the product enters as a scale:
its exposure over the exposure that the FT2 gives under the same cuts. That ratio hardly depends on
energy, so it can be interpolated between the planes of a coarse map, as the exposure cannot.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from gtbkg.background.exposure import for_true_exposure, sky_exposure
from gtbkg.errors import warn
from gtbkg.files.inputs import InputFile
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.cuts import ANY_ANGLE, Cuts
from gtbkg.lat.exposure_products import (
    ExposureMap,
    LivetimeCube,
    read_exposure_map,
    read_livetime_cube,
)
from gtbkg.lat.gti import Gti
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.components import Model
from gtbkg.selection.observation import ExposureFiles, ExposureScale
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array, linear_weights, log_interp, ratio
from gtbkg.utils.ranges import Range

# The share of the good time by which a product may differ from the request.
_TIME_TOLERANCE = 1e-3
_SUSPICIOUS = 0.1
# Below this energy (MeV) the exposure bends too much for planes further apart than this factor.
_BENDS_BELOW, _WIDEST_STEP = 1000.0, 2.2


@dataclass(frozen=True, eq=False)
class SuppliedExposure:
    """A gtltcube or gtexpcube2 product. `zeniths` are the zenith cuts that it may have been made with."""

    product: LivetimeCube | ExposureMap
    zeniths: tuple[Range, ...]
    spacecraft: Spacecraft

    def in_bins_of(self, whole: Model, part: Model, directions: Array, spacing: float) -> Array:
        """Return the scale in the energy bins of `part`, measured over all those of `whole`."""
        bins = np.searchsorted(whole.energy_edges, part.energy_bins.log_centre) - 1
        return self(whole, directions, spacing)[:, bins]

    def __call__(self, model: Model, directions: Array, spacing: float) -> Array:
        """Return the product's exposure over the FT2's, with shape (directions, model's bins)."""
        product = self.product
        model = for_true_exposure(model)
        located = product.pixels.locate(directions)
        if np.mean(located < 0) > 0.5:
            raise product.file.error("does not cover the ROI. Make it larger, or leave it out.")
        pixels, index = np.unique(located[located >= 0], return_inverse=True)
        own = model.energy_bins.log_centre
        energy = _common_energies(own, product.energy) if isinstance(product, ExposureMap) else own
        theirs = self._exposure(model, pixels, energy)

        centres = product.pixels.centres(pixels)
        on_sky = np.isfinite(centres).all(axis=1)
        timeline = Timeline.build(self.spacecraft, product.gti, spacing)
        candidates = [
            sky_exposure(model, timeline, centres[on_sky], AngleCuts(spacing, zenith))
            for zenith in self.zeniths
        ]
        candidates = [_resampled(found, own, energy) for found in candidates]
        ours = min(candidates, key=lambda found: np.abs(found - theirs[on_sky]).sum())
        overall = float(ratio(theirs[on_sky].sum(), ours.sum(), 1))
        if abs(overall - 1) > _SUSPICIOUS:
            warn(
                f"{product.file} holds {overall:.2f} times the exposure that scfile gives, and the "
                "sky's counts follow it. Check it, or leave it out."
            )

        # Where there is next to no exposure, the ratio is that of the whole.
        floor = 1e-3 * ours.max(axis=0, initial=0)
        by_pixel = np.full(theirs.shape, overall)
        by_pixel[on_sky] = ratio(theirs[on_sky] + overall * floor, ours + floor, overall)
        scale = np.full((len(directions), theirs.shape[1]), overall)
        scale[located >= 0] = by_pixel[index]
        return scale @ linear_weights(np.log(own), np.log(energy)).T

    def _exposure(self, model: Model, pixels: Array, energy: Array) -> Array:
        if isinstance(self.product, ExposureMap):
            return _resampled(self.product.planes[pixels], self.product.energy, energy)
        cos_theta, area = self.product.cos_theta, model.response.true_area
        return self.product.exposure(
            pixels, area.at(cos_theta, 0 * cos_theta), model.response.efficiency
        )


def supplied_exposure(
    files: ExposureFiles, spacecraft: Spacecraft, gti: Gti, cuts: Cuts
) -> SuppliedExposure:
    """Return the product that expcube or bexpmap names, checked against the good time and the class."""
    cube = read_livetime_cube(files.expcube) if files.expcube else None
    binned = read_exposure_map(files.bexpmap) if files.bexpmap else None
    if cube:
        _check(cube, gti, cuts)
    if binned:
        _check(binned, gti, cuts)
    if binned is None:
        assert cube is not None
        return SuppliedExposure(cube, (cube.zenith,), spacecraft)
    # An exposure map does not say whether its livetime cube had a zenith cut.
    zeniths = (cube.zenith,) if cube else tuple(dict.fromkeys((cuts.zenith, ANY_ANGLE)))
    return SuppliedExposure(binned, zeniths, spacecraft)


def exposure_alone(file: InputFile, gti: Gti, cuts: Cuts) -> ExposureScale:
    """Return an exposure map as the scale of a unit exposure, for counts maps that have no FT2."""
    binned = read_exposure_map(file)
    _check(binned, gti, cuts)
    low, high = binned.energy[:-1], binned.energy[1:]
    if np.any((high > _WIDEST_STEP * low) & (low < _BENDS_BELOW) & (high > cuts.energy.low)):
        raise file.error(
            "has too few energy planes to follow the exposure below 1 GeV, which would come "
            "out several per cent low. Run gtexpcube2 with 10 bins a decade, or give scfile."
        )

    def exposure(model: Model, directions: Array, spacing: float) -> Array:
        pixels = binned.pixels.locate(directions)
        if np.any(pixels < 0):
            raise file.error("does not reach past the counts map on every side. Make it larger.")
        return _resampled(binned.planes[pixels], binned.energy, model.energy_bins.log_centre)

    return exposure


def _common_energies(first: Array, second: Array) -> Array:
    """The energies of the coarser grid that lie within the finer, or failing any, the first's."""
    fine, coarse = sorted(
        (first, second),
        key=lambda grid: np.log(grid[-1] / grid[0]) / (len(grid) - 1 or 1) or np.inf,
    )
    within = coarse[(coarse >= fine[0]) & (coarse <= fine[-1])]
    return within if len(within) else first


def _resampled(exposure: Array, nodes: Array, energy: Array) -> Array:
    """Exposures (..., nodes) at other energies: a cubic in log-log, and a power law beyond."""
    exposure = np.maximum(exposure, 1e-30)
    found = log_interp(energy, nodes, exposure)
    within = (energy > nodes[0]) & (energy < nodes[-1])
    if within.any() and exposure.size:
        curve = PchipInterpolator(np.log(nodes), np.log(exposure), axis=-1)
        found[..., within] = np.exp(curve(np.log(energy[within])))
    return found


def _check(product: LivetimeCube | ExposureMap, gti: Gti, cuts: Cuts) -> None:
    differing = (product.gti - gti).duration + (gti - product.gti).duration
    if differing > _TIME_TOLERANCE * gti.duration + 0.01:
        raise product.file.error(
            f"is for another interval: {product.gti.duration:.6g} s in {product.gti.describe()}, "
            f"against {gti.duration:.6g} s in {gti.describe()}. Make it for this good time, or "
            "leave it out to use the FT2."
        )
    own = product.event_class if isinstance(product, ExposureMap) else cuts.event_class
    if own.mask is not None and own != cuts.event_class:
        raise product.file.error(
            f"is for {own} events, not {cuts.event_class}. Run gtexpcube2 again."
        )
