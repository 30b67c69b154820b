"""A start made from an earlier model: for another class, or in other energy bins."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate.start.folding import Folding, diffuse_spectrum
from gtbkg.calibrate.start.limb import folded_limb
from gtbkg.calibrate.start.sky import has_smoothed_planes, plane_weights
from gtbkg.estimate.rebin import Rebin
from gtbkg.lat.bins import Bins
from gtbkg.lat.event_class import EventClass
from gtbkg.model.components import Model, map_energy
from gtbkg.model.coordinates import instrument_integral
from gtbkg.model.table import Table


def for_other_class(model: Model, event_class: EventClass, old: Folding, new: Folding) -> Model:
    """The same sky and limb, seen through other IRFs. The isotropic part is still the old one."""
    response = new.response
    typical = diffuse_spectrum(new.energy)
    gain = ratio(new.intensity(typical), old.intensity(typical))
    weights = model.sky.weights * gain
    if has_smoothed_planes(model.sky):
        weights = plane_weights(response, weights[:-1].sum(axis=0), weights[-1])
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
    bins = Bins.from_edges(edges)
    old = model.energy_bins
    rebin = Rebin(model, bins)
    along = np.interp(np.log(bins.log_centre), np.log(old.log_centre), np.arange(len(old)))
    below = np.minimum(along.astype(int), max(len(old) - 2, 0))
    above = np.minimum(below + 1, len(old) - 1)
    weight = along - below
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
