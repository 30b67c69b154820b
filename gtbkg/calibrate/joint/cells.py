"""The cells in which events and exposure are counted, and a model's tables on them.

An event is packed into eight bytes: its cells in L, instrument frame, zenith angle, Earth frame
and sky, and its live fraction. The limb's cell in θ shares the Earth frame's two bytes.
"""

from dataclasses import replace

import numpy as np

from gtbkg.arrays import Array
from gtbkg.calibrate.sky_cells import diffuse_on_cells
from gtbkg.calibrate.start.folding import LOWEST_COS_THETA
from gtbkg.model.components import Model
from gtbkg.model.coordinates import (
    COS_THETA,
    COS_ZENITH,
    EARTH_PLANE,
    MCILWAIN_L,
    TAN_PHI,
    earth_direction,
)
from gtbkg.model.table import Axis, Table

Tables = dict[str, Array]

PHI_CELLS = Axis.of_cells(0, 1, 4)
LIVE_CELLS = Axis.of_cells(0.5, 1, 256)
# Live fractions are counted from this usual one.
USUAL_LIVE = 0.9
AXES = {
    "rate": (MCILWAIN_L,),
    "instrument": (COS_THETA, PHI_CELLS),
    "earth": (EARTH_PLANE, EARTH_PLANE),
    "east_west": (MCILWAIN_L,),
    "area": (COS_THETA, PHI_CELLS),
    "limb": (COS_ZENITH, COS_THETA),
}
RECORD = np.dtype(
    [("l", "u1"), ("live", "u1"), ("lat", "u1"), ("zenith", "u1"), ("earth", "<u2"), ("sky", "<u2")]
)
EARTH_BITS = 10
_EAST, _, _UP = earth_direction(*np.meshgrid(EARTH_PLANE.nodes, EARTH_PLANE.nodes, indexing="ij"))
EAST = _EAST.ravel()
ABOVE_HORIZON = np.maximum(_UP, 0)


def stored_tables(model: Model) -> dict[str, Table]:
    iso = model.isotropic
    own = iso.rate, iso.instrument, iso.earth, iso.east_west, model.response.area, model.limb
    return dict(zip(AXES, own, strict=True))


def fittable(model: Model) -> Model:
    """The model as a product of factors, none zero where events are counted, and without drift."""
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
    return replace(model, isotropic=isotropic, sky=replace(model.sky, planes=planes), drift=drift)


def tabulate(model: Model) -> Tables:
    """The model at the cells' centres, with energy first."""
    tables = {
        name: np.ascontiguousarray(np.moveaxis(table.on(*AXES[name]), -1, 0), float)
        for name, table in stored_tables(model).items()
    }
    tables["live_slope"] = model.isotropic.efficiency[1].copy()
    tables["diffuse"] = diffuse_on_cells(model)
    return tables


def at_usual_live(efficiency: Array) -> Array:
    return efficiency[0] + efficiency[1] * USUAL_LIVE
