"""A starting model made from an earlier one: for another event class, or in other energy bins."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate.start.bodies import bodies
from gtbkg.calibrate.start.error_budget import budget
from gtbkg.calibrate.start.folding import Folding, diffuse_spectrum
from gtbkg.calibrate.start.isotropic import mean_rate, template_component
from gtbkg.calibrate.start.limb import folded_limb
from gtbkg.calibrate.start.sky import for_response, has_smoothed_planes
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import Bins
from gtbkg.lat.cuts import UNBOUNDED
from gtbkg.lat.event_class import EventClass
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model.components import Model, map_energy
from gtbkg.model.coordinates import instrument_integral
from gtbkg.model.rebin import Rebin
from gtbkg.model.table import Table
from gtbkg.utils.arrays import Array, ratio


def for_class(
    model: Model, event_class: EventClass, folding: Folding, isofiles: list[InputFile]
) -> Model:
    """Return a provisional model for `event_class`, whose IRFs `folding` holds.

    The sky and the limb are those of `model`, folded through the new IRFs. The isotropic component
    comes from `isofiles`: one template, or one for each event type.
    """
    iso = model.isotropic
    fitted = 0 if iso.template is None else mean_rate(iso) - iso.template
    intensity = ratio(fitted, instrument_integral(model.response.area))
    if event_class != model.event_class:
        model = _refolded(model, event_class, folding)
    surplus = intensity * instrument_integral(model.response.area)
    is_transient = event_class.is_pass_8 and event_class.class_name.startswith("TRANSIENT")
    isotropic, particle_fraction = template_component(
        model.response, folding, isofiles, is_transient, surplus
    )
    return replace(
        model,
        isotropic=isotropic,
        budget=budget(model.energy_bins.log_centre, particle_fraction),
        validity=replace(model.validity, provisional=True, time=UNBOUNDED),
        method="TEMPLATE",
        notes=(
            *(note for note in model.notes if note.startswith(("SKY", "LIMB", "SPECTRA"))),
            "ISO: not fitted to events of this class. It is the isotropic template, whose particles vary "
            "as in V. Vasileiou's Pass 7 calibration, mended to follow the LAT's monitored rates.",
        ),
    )


def _refolded(model: Model, event_class: EventClass, new: Folding) -> Model:
    old = Folding(load_irfs(model.irfs, model.event_class), model.energy_edges)
    response = new.response
    typical = diffuse_spectrum(new.energy)
    gain = ratio(new.intensity(typical), old.intensity(typical))
    weights = model.sky.weights * gain
    if has_smoothed_planes(model.sky):
        weights = for_response(weights, response)
    template = folded_limb(new)
    fitted = ratio(model.limb.on(*template.axes), folded_limb(old).values, 1)
    # In the far tails both are next to nothing, and their ratio means nothing.
    limb = template.with_values(template.values * np.clip(fitted, 0.03, 30))
    sky = replace(model.sky, weights=weights, source_flux=model.sky.source_flux * gain)
    sky = replace(sky, bodies=bodies(new) if sky.bodies else ())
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
    """Return the model in the energy bins with these `edges` (MeV), which must lie within its range.

    Rates and fluxes are summed over the old bins; angular shapes are interpolated in log energy.
    """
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

    # Intensities are rebinned as counts: multiplied by the acceptance, then divided by it again.
    acceptance = instrument_integral(model.response.area), instrument_integral(shapes.response.area)

    def intensity(values: Array) -> Array:
        return ratio(summed(values * acceptance[0]), acceptance[1])

    iso, sky = model.isotropic, model.sky
    template = None if iso.template is None else summed(iso.template)
    sky = replace(
        sky, bodies=tuple(replace(body, flux=intensity(body.flux)) for body in sky.bodies)
    )
    return replace(
        shapes,
        energy_edges=edges,
        isotropic=replace(
            shapes.isotropic, rate=iso.rate.with_values(summed(iso.rate.values)), template=template
        ),
        sky=replace(
            sky,
            weights=intensity(sky.weights),
            source_flux=intensity(sky.source_flux),
            colour_weights=shapes.sky.colour_weights,
        ),
        limb=model.limb.with_values(summed(model.limb.values)),
    )
