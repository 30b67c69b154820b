"""One counts map's exposure, and how its isotropic and limb counts respond to a change of their tables.

A map cannot resolve those tables' cells, so it responds to their means over broad "zones": ranges of
McIlwain L for the isotropic rate, and of zenith angle and θ for the limb.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.background.estimate.bodies import with_bodies_as_sources
from gtbkg.background.exposure import counts_by_direction
from gtbkg.calibrate.joint.cells import CELL_AXES
from gtbkg.calibrate.joint.tables import tabulate
from gtbkg.calibrate.samples import MapSample
from gtbkg.calibrate.start.isotropic import ORBIT_L, mean_rate
from gtbkg.calibrate.validity import OrbitConditions
from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.model.components import ISO, LIMB, SKY, Model, map_energy
from gtbkg.model.coordinates import (
    COS_THETA,
    COS_ZENITH,
    LIMB_FRAME,
    MCILWAIN_L,
    instrument_integral,
)
from gtbkg.model.table import Table
from gtbkg.selection.timeline import Timeline
from gtbkg.utils.arrays import Array, linear_weights, ratio

# A map cannot resolve these tables, only their means over a few broad, overlapping zones.
_L_KNOTS = np.array([1.0, 1.08, 1.16, 1.26, 1.4, 1.55, 1.7, 1.8])
_COS_ZENITH_KNOTS = np.cos(np.radians([104, 97, 88, 70]))
_COS_THETA_KNOTS = np.array([0.25, 0.8])


@dataclass(frozen=True, eq=False)
class MapExposure:
    """One map's prediction at the nodes of a lattice of directions.

    `components` (node, component, energy bin) holds counts per steradian for ISO and LIMB, and the
    exposure in cm² s for SKY. `zone_fractions` has, for "rate" and "limb", the fraction of the counts
    from each zone, with shape (node, zone). `bodies` is a model whose only sources are the Sun and
    the Moon along their tracks.
    """

    components: Array
    zone_fractions: dict[str, Array]
    conditions: OrbitConditions
    bodies: Model


def zones() -> dict[str, Array]:
    """Return each zone's weight in each cell of the "rate" and "limb" tables, with the zones first."""
    by_zenith = linear_weights(COS_ZENITH.nodes, _COS_ZENITH_KNOTS)
    by_theta = linear_weights(COS_THETA.nodes, _COS_THETA_KNOTS)
    limb = np.einsum("za,mb->abzm", by_zenith, by_theta).reshape(
        -1, COS_ZENITH.size, COS_THETA.size
    )
    return {"rate": linear_weights(MCILWAIN_L.nodes, _L_KNOTS).T, "limb": limb}


def cell_weights(model: Model, cuts: Cuts, bands: Array) -> dict[str, Array]:
    """Return weights roughly proportional to the counts from each cell of the "rate" and "limb" tables.

    `bands` (energy bin, band) is each bin's fraction in each of the map's bands. The result's first
    axis is the band; the limb has one for all.
    """
    tables = tabulate(model)
    allowed = cuts.zenith.contains(np.degrees(np.arccos(COS_ZENITH.nodes)))[:, None]
    limb = tables["limb"] * allowed * bands.sum(axis=1)[:, None, None]
    return {"rate": tables["rate"] * bands.T[..., None], "limb": limb[None]}


def map_exposure(task: tuple[MapSample, Model, Array, Array, float]) -> MapExposure:
    """Return the exposure for (sample, model, each bin's fraction in the map, nodes, their spacing)."""
    sample, model, in_band, nodes, spacing = task
    cuts, gti = sample.counts.cuts, sample.counts.gti
    if not sample.ft2:
        return _per_unit_exposure(model, len(nodes))
    spacecraft = read_spacecraft(sample.ft2, gti)
    spacecraft.require(gti)
    timeline = Timeline.build(spacecraft, gti, spacing)
    angle_cuts = AngleCuts(spacing, cuts.zenith, cuts.theta)
    components = counts_by_direction(model, timeline, nodes, angle_cuts)
    by_zone = counts_by_direction(_zone_model(model, in_band), timeline, nodes, angle_cuts)
    fractions = {
        name: ratio(
            by_zone[:, part], by_zone[:, part].sum(axis=1, keepdims=True), 1 / by_zone.shape[2]
        )
        for name, part in (("rate", ISO), ("limb", LIMB))
    }
    bodies = bodies_alone(model, timeline, angle_cuts, cuts)
    return MapExposure(
        components.astype(np.float32), fractions, OrbitConditions.of(spacecraft, gti), bodies
    )


def bodies_alone(model: Model, timeline: Timeline, angle_cuts: AngleCuts, cuts: Cuts) -> Model:
    """Return a model whose only sky is the Sun and the Moon, as fixed sources along their tracks."""
    empty = model.without_sky()
    moving = replace(empty, sky=replace(empty.sky, bodies=model.sky.bodies))
    return with_bodies_as_sources(moving, timeline, angle_cuts, cuts.roi)


def _per_unit_exposure(model: Model, count: int) -> MapExposure:
    """Without an FT2, the isotropic intensity is that of the usual orbit, and there is no limb."""
    components = np.zeros((count, 3, len(model.energy_bins)), np.float32)
    components[:, ISO] = ratio(mean_rate(model.isotropic), instrument_integral(model.response.area))
    components[:, SKY] = 1
    by_l = linear_weights(ORBIT_L, _L_KNOTS).mean(axis=0)
    fractions = {"rate": np.tile(by_l, (count, 1)), "limb": np.zeros((count, len(zones()["limb"])))}
    return MapExposure(components, fractions, OrbitConditions(0, np.inf, 0, 0), model.without_sky())


def _zone_model(model: Model, in_band: Array) -> Model:
    """A model whose "energy bins" are the zones, each with the band's mean response."""
    count = len(_L_KNOTS)
    spectrum = model.isotropic.rate.values.mean(axis=0) * in_band
    mean = map_energy(
        model, lambda values: (values @ spectrum / spectrum.sum())[..., None].repeat(count, -1)
    )
    by_zone = {name: np.moveaxis(weights, 0, -1) for name, weights in zones().items()}
    limb = (model.limb.on(*CELL_AXES[LIMB_FRAME]) @ in_band)[..., None] * by_zone["limb"]
    rate = Table((MCILWAIN_L,), mean.isotropic.rate.on(MCILWAIN_L) * by_zone["rate"])
    return replace(
        mean,
        energy_edges=np.arange(1.0, count + 2),
        isotropic=replace(mean.isotropic, rate=rate),
        limb=Table(CELL_AXES[LIMB_FRAME], limb),
    )
