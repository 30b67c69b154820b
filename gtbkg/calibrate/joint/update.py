"""Which of a model's tables are free, and the model that their fitted values make."""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array, ratio
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import (
    ABOVE_HORIZON,
    AXES,
    USUAL_LIVE,
    Tables,
    at_usual_live,
    stored_tables,
)
from gtbkg.calibrate.joint.priors import prior_field
from gtbkg.calibrate.joint.problem import Problem
from gtbkg.calibrate.joint.unknowns import BlurredFactor, Factor, Slope, Unknown
from gtbkg.calibrate.start.choose import Start
from gtbkg.calibrate.start.particles import ORBIT_L
from gtbkg.calibrate.start.sky import sky_by_energy, stored_plane
from gtbkg.lat.irfs.grid import linear_weights
from gtbkg.model.components import Model, Sky
from gtbkg.model.coordinates import (
    COS_THETA,
    COS_ZENITH,
    GALACTIC_B,
    LIMB_COS_THETA,
    MCILWAIN_L,
    TAN_PHI,
    instrument_integral,
    sky_cell_areas,
)
from gtbkg.model.table import Table

_STORED_AXES = AXES | {
    "instrument": (COS_THETA, TAN_PHI),
    "area": (COS_THETA, TAN_PHI),
    "limb": (COS_ZENITH, LIMB_COS_THETA),
}
_FREE_WITH_EVENTS = {
    "ISO": ("rate", "instrument", "earth", "east_west", "live_slope"),
    "SKY": ("diffuse", "area"),
    "LIMB": ("limb",),
}
_FREE_WITH_MAPS = {"ISO": ("rate",), "SKY": ("diffuse", "source_scale"), "LIMB": ("limb",)}
_HIGH_LATITUDE = 50.0
_SLOPE_LIMITS = {"east_west": 0.95, "live_slope": 5.0}


def make_problem(
    start: Start, tables: Tables, components: tuple[str, ...], has_events: bool
) -> Problem:
    free = _FREE_WITH_EVENTS if has_events else _FREE_WITH_MAPS
    names = [name for component in components for name in free[component] if tables[name].size]
    return Problem(
        tables, {name: _unknown(name, start, tables[name], has_events) for name in names}
    )


def _unknown(name: str, start: Start, table: Array, has_events: bool) -> Unknown:
    model = start.model
    if name == "diffuse" and not has_events:
        return BlurredFactor(
            model.sky, prior_field("true_sky", sky_cells.SHAPE, model.energy_bins, start.is_blank)
        )
    # The limb stays loosely held until events have fixed it.
    is_blank = start.is_blank or (
        name == "limb" and not any(n.startswith("LIMB: fitted to events") for n in model.notes)
    )
    field = prior_field(
        "map_rate" if name == "rate" and not has_events else name,
        table.shape,
        model.energy_bins,
        is_blank,
    )
    if name in _SLOPE_LIMITS:
        return Slope(table, field, _SLOPE_LIMITS[name])
    if name in ("area", "instrument", "earth"):
        # These are shapes: their level would only trade against the sky's or the rate's.
        weights = table * (ABOVE_HORIZON if name == "earth" else 1)
        return Factor(table, field, ratio(weights, weights.sum(axis=(1, 2), keepdims=True)))
    if name == "diffuse" and start.is_blank:
        # An even sky passes for particles, so the sky far from the plane keeps its physical level.
        reach = np.clip(2 * np.abs(GALACTIC_B.nodes) / _HIGH_LATITUDE - 1, 0, 1)[:, None]
        far = sky_cell_areas() * (reach == 1) * np.ones(sky_cells.SHAPE)
        return Factor(table, field, far / far.sum(), reach)
    if name == "rate" and start.is_blank and not has_events:
        # Maps cannot tell the isotropic level from an even sky, so the template's is kept.
        return Factor(
            table,
            field,
            np.tile(linear_weights(ORBIT_L, MCILWAIN_L.nodes).mean(axis=0), (len(table), 1)),
        )
    return Factor(table, field)


def fitted_model(model: Model, problem: Problem, position: Array, free_sources: Array) -> Model:
    parts, tables, stored = problem.split(position), problem.tables(position), stored_tables(model)
    for name in stored.keys() & problem.unknowns.keys():
        fitted = Table(AXES[name], np.moveaxis(tables[name], 0, -1))
        unknown, axes = problem.unknowns[name], _STORED_AXES[name]
        if isinstance(unknown, Factor) and axes != AXES[name]:
            factor = Table(AXES[name], np.moveaxis(unknown.factor(parts[name]), 0, -1))
            fitted = Table(axes, stored[name].on(*axes) * factor.on(*axes))
        stored[name] = fitted

    # The instrument pattern integrates to one, so that the rate reads as the paper's.
    integral = instrument_integral(stored["instrument"])
    level, slope = at_usual_live(model.isotropic.efficiency), tables["live_slope"]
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
