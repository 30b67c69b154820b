"""Settle, in a model fitted to counts maps, what those maps cannot decide.

Usage: python data/finish_model.py MODEL HARD OUTFILE    (HARD is the model as fitted above 10 GeV)
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import gtbkg
from gtbkg.calibrate.result import with_notes
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.calibrate.start.folding import Folding
from gtbkg.calibrate.start.galaxy import coarse_ratio, colour_maps
from gtbkg.calibrate.start.isotropic import mean_rate
from gtbkg.calibrate.start.limb import folded_limb
from gtbkg.lat.irfs.caldb import load_irfs
from gtbkg.model.coordinates import instrument_integral
from gtbkg.model.file_format import model_bytes
from gtbkg.model.table import Table
from gtbkg.utils.arrays import ratio

NOTES = [
    "ISO: the template's spectrum, with its dependence on L fitted to maps. Other even light is in SKY.",
    "LIMB: a physical shape, fitted to events and monitored rates; its tail inside 100 degrees, to maps.",
]


def with_physical_limb(model):
    """The maps end at 100 MeV and a zenith angle of 100°. Beyond, fit_constants.py had the better data."""
    shape = folded_limb(Folding(load_irfs(model.irfs, model.event_class), model.energy_edges))
    zenith = np.degrees(np.arccos(shape.axes[0].nodes))[:, None, None]
    kept = np.interp(zenith, [100, 105], [1, 0]) * np.interp(
        model.energy_bins.log_centre, [50, 100], [0, 1]
    )
    fitted = ratio(model.limb.on(*shape.axes), shape.values, 1)
    return replace(model, limb=shape.with_values(shape.values * fitted**kept))


def with_hard_sky(model, hard):
    """Above 10 GeV a week has few counts, so the sky goes back to the one that was fitted to seven years."""
    blend = np.interp(np.log(model.energy_bins.log_centre), np.log([4000, 10_000]), [0, 1])
    sky, iso = model.sky, model.isotropic
    ours, theirs = diffuse_on_cells(model), diffuse_on_cells(hard)
    gain = coarse_ratio(theirs, ours) ** blend[:, None, None]
    level = np.median(gain, axis=(1, 2))
    colour = np.moveaxis(sky.colour.values @ sky.colour_weights, -1, 0)
    sky = replace(
        sky,
        weights=sky.weights * level,
        colour=colour_maps(colour * gain / level[:, None, None], sky.colour_weights),
        source_flux=sky.source_flux * ratio(hard.sky.source_flux, sky.source_flux, 1) ** blend,
    )
    rate = iso.rate.values * (mean_rate(hard.isotropic) / mean_rate(iso)) ** blend
    iso = replace(iso, rate=iso.rate.with_values(rate))
    # Its isotropic part was fitted to this class's maps, in a step before the last.
    model = replace(
        model, validity=replace(model.validity, zmax=hard.validity.zmax, provisional=False)
    )
    return replace(
        model, sky=sky, isotropic=iso, systematic=np.minimum(model.systematic, hard.systematic)
    )


def with_official_isotropic(model):
    """The same total, split so that ISO is the template that goes with the official Galactic model.

    The fit's change to the isotropic spectrum becomes an even plane of SKY, which may be negative as far
    as the faintest diffuse sky allows.
    """
    sky, iso = model.sky, model.isotropic
    acceptance = instrument_integral(model.response.area)
    floor = diffuse_on_cells(model).min(axis=(1, 2)) * acceptance
    even = np.maximum(mean_rate(iso) - iso.template, -0.9 * floor)
    rate = iso.rate.with_values(iso.rate.values * (1 - even / mean_rate(iso)))
    sky = replace(
        sky,
        planes=(*sky.planes, Table.constant(np.ones(1), 2)),
        blurs=np.append(sky.blurs, 0),
        weights=np.vstack([sky.weights, even / acceptance]),
    )
    return replace(model, sky=sky, isotropic=replace(iso, rate=rate))


def main(path, hard, outfile):
    model = with_hard_sky(gtbkg.Model.read(path), gtbkg.Model.read(hard))
    model = with_official_isotropic(with_physical_limb(model))
    Path(outfile).write_bytes(model_bytes(with_notes(model, NOTES)))


if __name__ == "__main__":
    main(*sys.argv[1:])
