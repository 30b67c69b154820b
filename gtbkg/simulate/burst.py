"""The events of a simulated burst, drawn through the response that gtbkgburst has without a CALDB."""

from dataclasses import replace

import numpy as np

from gtbkg.errors import ModelError
from gtbkg.lat.cuts import ANY_ANGLE
from gtbkg.lat.events import EventTable
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import Model
from gtbkg.model.emitters import Emitter
from gtbkg.model.gaussians import gaussian_radius
from gtbkg.model.sampler import Sampler
from gtbkg.response.fisheye import fisheye_shift, towards_boresight
from gtbkg.response.source_exposure import HORIZON
from gtbkg.response.source_irfs import model_irfs
from gtbkg.simulate.classes import draw_classes
from gtbkg.simulate.draw import as_recorded
from gtbkg.sky.frames import offset_by
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range


def draw_burst(
    sampler: Sampler,
    models: list[Model],
    source: Array,
    flux: float,
    index: float,
    rng: np.random.Generator,
) -> tuple[EventTable, Array]:
    """Return the events of a steady power law from the unit vector `source`, and each one's class bits.

    `flux` is in photons cm⁻² s⁻¹ above 100 MeV. Photons are detected with the effective area at the
    source's own angle, then scattered by the PSF and shifted by the fisheye effect, and then cut.
    There is no energy dispersion.
    """
    if not sampler.model.response.psf_weights.any():
        raise ModelError("burstflux: the model has no PSF. Calibrate it again with irfs.")

    def photons(model: Model) -> list[Emitter]:
        in_bin = -flux * np.diff((model.energy_edges / 100) ** (1 - index))[0]
        return [_TrueDirection(source, in_bin)]

    seen = [
        replace(m.without_sky(), response=replace(m.response, area=m.response.source_area()))
        for m in models
    ]
    cuts = sampler.cuts
    uncut = replace(cuts, zenith=Range(0.0, HORIZON), theta=ANY_ANGLE, circles=())
    events, bits = draw_classes(replace(sampler, cuts=uncut), seen, photons, rng)

    pointing = sampler.spacecraft.at(events.time)
    directions = _measured_directions(sampler.model, source, events.energy, pointing, rng)
    events, passes = as_recorded(pointing, directions, events.energy, cuts)
    passes &= cuts.contains(events.directions)
    return events[passes], bits[passes]


class _TrueDirection(Emitter):
    """Photons from exactly one direction, of this flux (cm⁻² s⁻¹) in a model's one energy bin."""

    numbers_used = 0

    def __init__(self, source: Array, flux: float) -> None:
        self._source, self._flux = source, flux

    def flux(self, cells: Array) -> Array:
        return np.full((len(cells), 1), self._flux)

    def directions(self, cells: Array, pointing: Pointing, uniforms: Array) -> Array:
        return np.tile(self._source, (len(cells), 1))


def _measured_directions(
    model: Model, source: Array, energy: Array, pointing: Pointing, rng: np.random.Generator
) -> Array:
    running = np.cumsum(model.response.psf_weights, axis=0, dtype=float)
    energy_bin, draws = np.searchsorted(model.energy_edges[1:-1], energy), rng.random(len(energy))
    gaussian = np.zeros(len(energy), int)
    for below in running[:-1] / running[-1]:
        gaussian += draws > below[energy_bin]
    distance = gaussian_radius(rng.random(len(energy)), model.response.psf_widths[gaussian])
    scattered = offset_by(source, distance, rng.uniform(0, 360, len(energy)))
    shift = fisheye_shift(model_irfs(model), energy, pointing.z_axis @ source)
    return towards_boresight(scattered, source, pointing.z_axis, shift)
