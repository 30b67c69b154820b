"""The start of a fit that has no earlier model."""

import numpy as np

from gtbkg.calibrate.start.folding import PSF_WIDTHS, Folding, diffuse_spectrum, generic_response
from gtbkg.calibrate.start.isotropic import isotropic_component
from gtbkg.calibrate.start.limb import (
    folded_limb,
    limb_east_west,
    limb_rate,
    limb_spectrum,
    limb_table,
)
from gtbkg.calibrate.start.sky import rough_galaxy, smoothed_sky, stored_plane
from gtbkg.lat.bins import Bins
from gtbkg.lat.event_class import EventClass
from gtbkg.model.components import Model, Sky, Validity
from gtbkg.model.coordinates import LIMB_COS_THETA, instrument_integral
from gtbkg.model.table import Table
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

# What the paper's users adopt for a model whose error has not been measured.
UNMEASURED_ERROR = 0.15
NOTHING_FITTED = Validity(0.0, Range(np.inf, 0), Range(np.inf, 0), 0.0)


def scratch_model(
    event_class: EventClass, edges: Array, folding: Folding | None, for_maps: bool
) -> Model:
    """Return a rough model with these energy `edges` (MeV): isotropic photons, a Galaxy and a limb.

    Without `folding` it has a generic response. `for_maps` keeps the sky at several smoothings, which
    a fit to counts maps needs.
    """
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

    unseen = Table.constant(np.zeros(1), 2)
    no_sources = (np.zeros((0, 3)), np.zeros((0, len(bins))), np.zeros(0))
    sky = Sky((stored_plane(rough_galaxy(), 0),), np.zeros(1), spectrum[None], *no_sources, unseen)
    if for_maps and folding:
        sky = smoothed_sky(sky, response, spectrum, centres)
    rate = 9e-8 * (centres / 100) ** -2.28 * bins.width * instrument_integral(response.area)
    return Model(
        event_class=event_class,
        irfs=folding.irfs.name if folding else "none",
        energy_edges=edges,
        isotropic=isotropic_component(response, rate, 0 * rate, centres),
        response=response,
        sky=sky,
        limb=limb,
        limb_rate=limb_rate(centres),
        limb_east_west=limb_east_west(centres),
        drift=Table.constant(np.ones(len(bins))),
        systematic=np.full(len(bins), UNMEASURED_ERROR),
        validity=NOTHING_FITTED,
        method="TEMPLATE",
    )
