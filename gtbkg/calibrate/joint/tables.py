"""Converting a model to the arrays that a fit varies, and the fitted arrays back to a model."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate.joint.cells import CELL_AXES, USUAL_LIVE
from gtbkg.calibrate.joint.corrections import (
    FactorCorrection,
    SkyShapeCorrection,
    SkySpectrumCorrection,
)
from gtbkg.calibrate.joint.posterior import LogPosterior, Tables
from gtbkg.calibrate.sky_planes import diffuse_on_cells
from gtbkg.calibrate.start.folding import LOWEST_COS_THETA
from gtbkg.calibrate.start.sky import sky_by_energy, stored_plane
from gtbkg.model.components import Model
from gtbkg.model.coordinates import (
    COS_THETA,
    COS_ZENITH,
    LAT_FRAME,
    LIMB_COS_THETA,
    LIMB_FRAME,
    TAN_PHI,
    instrument_integral,
)
from gtbkg.model.table import Table
from gtbkg.model.terms import TERMS, with_tables
from gtbkg.utils.arrays import Array, ratio

# Where a model file's nodes are not the cells' centres.
_STORED_AXES = {LAT_FRAME: (COS_THETA, TAN_PHI), LIMB_FRAME: (COS_ZENITH, LIMB_COS_THETA)}


def fittable(model: Model) -> Model:
    """Return the model as a product of factors, none zero where events are counted, and without drift."""
    iso = model.isotropic
    instrument = iso.instrument.on(COS_THETA, TAN_PHI)
    floor = 1e-4 * instrument.max(axis=(0, 1)) * (COS_THETA.nodes > LOWEST_COS_THETA)[:, None, None]
    isotropic = replace(
        iso,
        rate=iso.rate.with_values(np.maximum(iso.rate.values, 1e-12)),
        instrument=Table((COS_THETA, TAN_PHI), np.maximum(instrument, floor)),
        earth=iso.earth.with_values(np.maximum(iso.earth.values, 1e-3)),
        occultation=None,
    )
    # The paper's residual sky is negative in places.
    planes = tuple(plane.with_values(np.maximum(plane.values, 0)) for plane in model.sky.planes)
    drift = Table.constant(np.ones(len(model.energy_bins)))
    sky = replace(model.sky, planes=planes)
    return replace(model, isotropic=isotropic, sky=sky, drift=drift, limb_follows_orbit=True)


def tabulate(model: Model) -> Tables:
    """Return each of the model's terms at the centres of its cells, by name, with the energy bin first.

    Besides TERMS there are "diffuse", the intensity on (b, l), and "live_slope", the slope of the
    isotropic component's efficiency against live fraction.
    """
    on_cells = {term.name: term.table(model).on(*CELL_AXES[term.frame]) for term in TERMS}
    tables = {n: np.ascontiguousarray(np.moveaxis(x, -1, 0), float) for n, x in on_cells.items()}
    live_slope = model.isotropic.efficiency[1].copy()
    return tables | {"live_slope": live_slope, "diffuse": diffuse_on_cells(model)}


def at_usual_live(efficiency: Array) -> Array:
    """Return the efficiency at the live fraction USUAL_LIVE, from its (intercept, slope) in each bin."""
    return efficiency[0] + efficiency[1] * USUAL_LIVE


def fitted_model(
    model: Model, posterior: LogPosterior, parameters: Array, free_sources: Array
) -> Model:
    """Return `model` with the posterior's corrections at these `parameters` applied.

    `free_sources` are the numbers of the sources that the table "source_scale" scales.
    """
    parts, tables = posterior.split(parameters), posterior.tables(parameters)
    stored = {term.name: term.table(model) for term in TERMS}
    for name, frame in ((term.name, term.frame) for term in TERMS if term.name in parts):
        correction, axes = posterior.corrections[name], _STORED_AXES.get(frame)
        if isinstance(correction, FactorCorrection) and axes:
            factor = Table(CELL_AXES[frame], np.moveaxis(correction.factor(parts[name]), 0, -1))
            stored[name] = Table(axes, stored[name].on(*axes) * factor.on(*axes))
        else:
            stored[name] = Table(CELL_AXES[frame], np.moveaxis(tables[name], 0, -1))
    # The instrument pattern integrates to one, so that the rate reads as the paper's.
    rate, pattern = stored["rate"], stored["instrument"]
    integral = instrument_integral(pattern)
    stored["rate"] = rate.with_values(rate.values * integral)
    stored["instrument"] = pattern.with_values(ratio(pattern.values, integral))
    model = with_tables(model, stored)

    sky, diffuse = model.sky, posterior.corrections.get("diffuse")
    if isinstance(diffuse, SkyShapeCorrection):
        planes = diffuse.planes(parts["diffuse"])
        sky = replace(sky, planes=tuple(map(stored_plane, planes, sky.blurs)))
    elif isinstance(diffuse, SkySpectrumCorrection):
        sky = replace(sky, weights=diffuse.weights(parts["diffuse"]))
    elif diffuse is not None:
        sky = sky_by_energy(sky, tables["diffuse"])
    flux = sky.source_flux.copy()
    if "source_scale" in parts:
        flux[free_sources] *= tables["source_scale"][:, None]
    level, slope = at_usual_live(model.isotropic.efficiency), tables["live_slope"]
    isotropic = replace(model.isotropic, efficiency=np.array([level - slope * USUAL_LIVE, slope]))
    return replace(model, isotropic=isotropic, sky=replace(sky, source_flux=flux))
