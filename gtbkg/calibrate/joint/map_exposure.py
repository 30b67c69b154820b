"""One counts map's exposure, and how its isotropic and limb counts would follow a change of table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gtbkg.arrays import Array, linear_weights, ratio
from gtbkg.calibrate.joint.cells import CELL_AXES
from gtbkg.calibrate.joint.tables import tabulate
from gtbkg.calibrate.samples import MapSample
from gtbkg.calibrate.validity import Conditions
from gtbkg.estimate.rates import counts_by_direction
from gtbkg.estimate.timeline import Timeline
from gtbkg.estimate.window import Window
from gtbkg.lat.cuts import Cuts
from gtbkg.lat.ft2 import read_spacecraft
from gtbkg.model.components import ISO, LIMB, Model, map_energy
from gtbkg.model.coordinates import COS_THETA, COS_ZENITH, LIMB_FRAME, MCILWAIN_L
from gtbkg.model.table import Table

# A map cannot resolve these tables, only their means over a few broad, overlapping zones.
_L_KNOTS = np.array([1.0, 1.08, 1.16, 1.26, 1.4, 1.55, 1.7, 1.8])
_COS_ZENITH_KNOTS = np.cos(np.radians([104, 97, 88, 70]))
_COS_THETA_KNOTS = np.array([0.25, 0.8])


@dataclass(frozen=True, eq=False)
class MapExposure:
    """At some directions: the three components, and the share of ISO and LIMB in each zone."""

    components: Array
    zone_shares: dict[str, Array]
    conditions: Conditions


def zones() -> dict[str, Array]:
    """Each zone's weight in each cell of the rate and limb tables, with the zones first."""
    by_zenith = linear_weights(COS_ZENITH.nodes, _COS_ZENITH_KNOTS)
    by_theta = linear_weights(COS_THETA.nodes, _COS_THETA_KNOTS)
    limb = np.einsum("za,mb->abzm", by_zenith, by_theta).reshape(
        -1, COS_ZENITH.size, COS_THETA.size
    )
    return {"rate": linear_weights(MCILWAIN_L.nodes, _L_KNOTS).T, "limb": limb}


def cell_weights(model: Model, cuts: Cuts, in_band: Array) -> dict[str, Array]:
    """Roughly the counts that each cell of those tables gives to a map."""
    tables = tabulate(model)
    allowed = cuts.zenith.contains(np.degrees(np.arccos(COS_ZENITH.nodes)))[:, None]
    limb = tables["limb"] * allowed
    return {"rate": tables["rate"] * in_band[:, None], "limb": limb * in_band[:, None, None]}


def map_exposure(task: tuple[MapSample, Model, Array, Array, float]) -> MapExposure:
    sample, model, in_band, nodes, spacing = task
    cuts, gti = sample.counts.cuts, sample.counts.gti
    spacecraft = read_spacecraft(sample.ft2, gti)
    spacecraft.require(gti)
    timeline = Timeline.build(spacecraft, gti, spacing)
    window = Window(spacing, cuts.zenith, cuts.theta)
    components = counts_by_direction(model, timeline, nodes, window)
    by_zone = counts_by_direction(_zone_model(model, in_band), timeline, nodes, window)
    shares = {
        name: ratio(
            by_zone[:, part], by_zone[:, part].sum(axis=1, keepdims=True), 1 / by_zone.shape[2]
        )
        for name, part in (("rate", ISO), ("limb", LIMB))
    }
    return MapExposure(components.astype(np.float32), shares, Conditions.of(spacecraft, gti))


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
