"""Which of a model's tables are free in a fit, and what holds each one."""

import numpy as np

from gtbkg.arrays import Array, linear_weights, ratio
from gtbkg.calibrate import sky_cells
from gtbkg.calibrate.joint.cells import ABOVE_HORIZON, Tables
from gtbkg.calibrate.joint.priors import prior_field
from gtbkg.calibrate.joint.problem import Problem
from gtbkg.calibrate.joint.unknowns import BlurredFactor, Factor, Slope, Unknown
from gtbkg.calibrate.start.choose import Start
from gtbkg.calibrate.start.particles import ORBIT_L
from gtbkg.model.coordinates import GALACTIC_B, MCILWAIN_L, sky_cell_areas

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
