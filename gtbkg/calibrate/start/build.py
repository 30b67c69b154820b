"""Assembling the model that a fit starts from."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate.start.folding import PSF_WIDTHS, Folding, generic_response
from gtbkg.calibrate.start.galaxy import diffuse_spectrum, rough_galaxy
from gtbkg.calibrate.start.limb import limb_spectrum, limb_table
from gtbkg.calibrate.start.particles import isotropic_component, photon_floor
from gtbkg.calibrate.start.sky import is_ladder, ladder_sky, ladder_weights, stored_plane
from gtbkg.estimate.rebin import Rebin
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import Range
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.sky_inputs import isotropic_intensity, read_catalogue
from gtbkg.model.components import Isotropic, Model, Response, Sky, Validity, map_energy
from gtbkg.model.coordinates import LIMB_COS_THETA, instrument_integral
from gtbkg.model.table import Table

# What the paper's users adopt for a model whose error has not been measured.
UNMEASURED_ERROR = 0.15
NOTHING_FITTED = Validity(0.0, Range(np.inf, 0), Range(np.inf, 0), 0.0)


def blank_model(
    event_class: EventClass, edges: Array, folding: Folding | None, with_ladder: bool
) -> Model:
    """Photons only, a rough Galaxy and a rough limb. `with_ladder` prepares the sky for maps."""
    bins = Bins.from_edges(edges)
    centres = bins.log_centre
    if folding:
        response = folding.response
        spectrum = folding.intensity(diffuse_spectrum(folding.energy))
        limb = folded_limb(folding)
    else:
        response = generic_response(len(bins))
        spectrum = diffuse_spectrum(centres) * bins.width
        nearest = np.abs(np.log(PSF_WIDTHS[:, None] / np.hypot(4 * (centres / 100) ** -0.8, 0.3)))
        psf = np.tile(
            np.exp(-2 * nearest**2) / np.exp(-2 * nearest**2).sum(axis=0),
            (LIMB_COS_THETA.size, 1, 1),
        )
        limb = limb_table(limb_spectrum(centres) * bins.width, centres, psf, response.area)

    unseen, no_sources = (
        Table.constant(np.zeros(1), 2),
        (np.zeros((0, 3)), np.zeros((0, len(bins)))),
    )
    sky = Sky((stored_plane(rough_galaxy(), 0),), np.zeros(1), spectrum[None], *no_sources, unseen)
    if with_ladder and folding:
        sky = ladder_sky(sky, response, spectrum, centres)
    rate = 9e-8 * (centres / 100) ** -2.28 * bins.width * instrument_integral(response.area)
    return Model(
        event_class=event_class,
        irfs=folding.irfs.name if folding else "none",
        energy_edges=edges,
        isotropic=isotropic_component(response, rate, 0 * rate, centres),
        response=response,
        sky=sky,
        limb=limb,
        drift=Table.constant(np.ones(len(bins))),
        systematic=np.full(len(bins), UNMEASURED_ERROR),
        validity=NOTHING_FITTED,
        method="TEMPLATE",
    )


def folded_limb(folding: Folding) -> Table:
    flux = folding.intensity(limb_spectrum(folding.energy))
    return limb_table(
        flux,
        Bins.from_edges(folding.edges).log_centre,
        folding.psf_by_angle(),
        folding.response.area,
    )


def template_component(
    response: Response, folding: Folding, isofile: InputFile
) -> tuple[Isotropic, Array]:
    """The isotropic component that a template implies, and the share of particles in each bin."""
    intensity = isotropic_intensity(isofile, folding.energy)
    rate = folding.undispersed_rate(intensity)
    photons = folding.undispersed_rate(np.minimum(photon_floor(folding.energy), intensity))
    share = 1 - ratio(photons, rate, 1)
    return isotropic_component(
        response, rate, share, Bins.from_edges(folding.edges).log_centre
    ), share


def with_catalogue(sky: Sky, folding: Folding, srcfile: InputFile) -> Sky:
    catalogue = read_catalogue(srcfile, folding.energy)
    flux = folding.intensity(catalogue.flux).astype(np.float32)
    return replace(sky, source_directions=catalogue.directions, source_flux=flux)


def for_other_class(model: Model, event_class: EventClass, old: Folding, new: Folding) -> Model:
    """The same sky and limb, seen through other IRFs. The isotropic part is still the old one."""
    response, typical = new.response, diffuse_spectrum(new.energy)
    gain = ratio(new.intensity(typical), old.intensity(typical))
    weights = model.sky.weights * gain
    if is_ladder(model.sky):
        weights = ladder_weights(response, weights[:-1].sum(axis=0), weights[-1])
    template = folded_limb(new)
    fitted = ratio(model.limb.on(*template.axes), folded_limb(old).values, 1)
    # In the far tails both are next to nothing, and their ratio means nothing.
    limb = template.with_values(template.values * np.clip(fitted, 0.03, 30))
    sky = replace(model.sky, weights=weights, source_flux=model.sky.source_flux * gain)
    return replace(
        model,
        event_class=event_class,
        irfs=new.irfs.name,
        response=response,
        sky=sky,
        limb=limb,
        drift=Table.constant(np.ones(len(gain))),
    )


def rebinned(model: Model, edges: Array) -> Model:
    """The model in other energy bins within its range."""
    bins, old = Bins.from_edges(edges), model.energy_bins
    rebin = Rebin(model, bins)
    along = np.interp(np.log(bins.log_centre), np.log(old.log_centre), np.arange(len(old)))
    below = np.minimum(along.astype(int), max(len(old) - 2, 0))
    above, weight = np.minimum(below + 1, len(old) - 1), along - below
    shapes = map_energy(model, lambda v: v[..., below] * (1 - weight) + v[..., above] * weight)

    def summed(values: Array) -> Array:
        return rebin(values[..., rebin.bins])

    # Intensities are shared out as counts: weighted by the acceptance, then freed of it again.
    acceptance = instrument_integral(model.response.area), instrument_integral(shapes.response.area)

    def intensity(values: Array) -> Array:
        return ratio(summed(values * acceptance[0]), acceptance[1])

    iso, sky = model.isotropic, model.sky
    return replace(
        shapes,
        energy_edges=edges,
        isotropic=replace(shapes.isotropic, rate=iso.rate.with_values(summed(iso.rate.values))),
        sky=replace(sky, weights=intensity(sky.weights), source_flux=intensity(sky.source_flux)),
        limb=model.limb.with_values(summed(model.limb.values)),
    )
