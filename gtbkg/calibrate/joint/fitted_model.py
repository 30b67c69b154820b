"""The model that a fit's tables make."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate.joint.cells import AXES, USUAL_LIVE, Tables, at_usual_live, stored_tables
from gtbkg.calibrate.joint.problem import Problem
from gtbkg.calibrate.joint.unknowns import BlurredFactor, Factor
from gtbkg.calibrate.start.sky import sky_by_energy, stored_plane
from gtbkg.model.components import Model, Sky
from gtbkg.model.coordinates import (
    COS_THETA,
    COS_ZENITH,
    LIMB_COS_THETA,
    TAN_PHI,
    instrument_integral,
)
from gtbkg.model.table import Table

_STORED_AXES = AXES | {
    "instrument": (COS_THETA, TAN_PHI),
    "area": (COS_THETA, TAN_PHI),
    "limb": (COS_ZENITH, LIMB_COS_THETA),
}


def fitted_model(model: Model, problem: Problem, position: Array, free_sources: Array) -> Model:
    parts = problem.split(position)
    tables = problem.tables(position)
    stored = stored_tables(model)
    for name in stored.keys() & problem.unknowns.keys():
        fitted = Table(AXES[name], np.moveaxis(tables[name], 0, -1))
        unknown, axes = problem.unknowns[name], _STORED_AXES[name]
        if isinstance(unknown, Factor) and axes != AXES[name]:
            factor = Table(AXES[name], np.moveaxis(unknown.factor(parts[name]), 0, -1))
            fitted = Table(axes, stored[name].on(*axes) * factor.on(*axes))
        stored[name] = fitted

    # The instrument pattern integrates to one, so that the rate reads as the paper's.
    integral = instrument_integral(stored["instrument"])
    level = at_usual_live(model.isotropic.efficiency)
    slope = tables["live_slope"]
    isotropic = replace(
        model.isotropic,
        rate=stored["rate"].with_values(stored["rate"].values * integral),
        instrument=stored["instrument"].with_values(ratio(stored["instrument"].values, integral)),
        earth=stored["earth"],
        east_west=stored["east_west"],
        efficiency=np.array([level - slope * USUAL_LIVE, slope]),
    )
    sky = _fitted_sky(model.sky, problem, parts, tables, free_sources)
    response = replace(model.response, area=stored["area"])
    return replace(model, isotropic=isotropic, response=response, sky=sky, limb=stored["limb"])


def _fitted_sky(
    sky: Sky, problem: Problem, parts: dict[str, Array], tables: Tables, free_sources: Array
) -> Sky:
    unknown = problem.unknowns.get("diffuse")
    if isinstance(unknown, BlurredFactor):
        planes = unknown.planes(parts["diffuse"])
        sky = replace(sky, planes=tuple(map(stored_plane, planes, sky.blurs)))
    elif unknown is not None:
        sky = sky_by_energy(sky, tables["diffuse"])
    flux = sky.source_flux.copy()
    flux[free_sources] *= tables["source_scale"][:, None]
    return replace(sky, source_flux=flux)
