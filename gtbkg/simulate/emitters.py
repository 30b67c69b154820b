"""Where each part of a model's events may come from, before the LAT's response thins them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gtbkg.arrays import Array
from gtbkg.estimate.sky_light import diffuse_intensity
from gtbkg.lat.cuts import Circle
from gtbkg.lat.frames import from_galactic, offset_by, separation
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import ISO, LIMB, SKY, Body, Model
from gtbkg.model.coordinates import GALACTIC_B, GALACTIC_L, sky_cell_areas
from gtbkg.model.gaussians import gaussian_radius

# The half-angle in degrees of a cone that holds the whole field of view.
_FIELD_OF_VIEW = 86.0
# Widths beyond which a Gaussian is neglected.
_REACH = 6.0


@dataclass(frozen=True, eq=False)
class Emitter:
    """`propose` gives a direction per moment; rate = `weight` × the mean of a component's pattern."""

    component: int
    weight: float
    propose: Callable[[Pointing], Array]
    brightness: Callable[[Array], Array] = np.ones_like


def emitters(model: Model, roi: Circle, rng: np.random.Generator) -> list[Emitter]:
    """For a model with a single energy bin."""
    radius = min(roi.radius, _FIELD_OF_VIEW)
    cap = 1 - np.cos(np.radians(radius))

    def anywhere(pointing: Pointing) -> Array:
        distance = np.degrees(np.arccos(1 - cap * rng.random(len(pointing))))
        centre = roi.centre if roi.radius < _FIELD_OF_VIEW else pointing.z_axis
        return offset_by(centre, distance, rng.uniform(0, 360, len(pointing)))

    sources = point_sources(
        model, model.sky.source_directions, model.sky.source_flux[:, 0], roi, rng
    )
    even = [Emitter(component, 2 * np.pi * cap, anywhere) for component in (ISO, LIMB)]
    return [
        *even,
        _diffuse(model, roi, rng),
        sources,
        *(_body(model, body, rng) for body in model.sky.bodies),
    ]


def point_sources(
    model: Model, directions: Array, flux: Array, roi: Circle, rng: np.random.Generator
) -> Emitter:
    """Each source through each of the PSF's Gaussians that can carry it into the ROI."""
    widths = model.response.psf_widths
    in_reach = separation(directions, roi.centre)[:, None] < roi.radius + _REACH * widths
    weights = np.outer(flux, model.response.psf_weights[:, 0]) * in_reach

    def propose(pointing: Pointing) -> Array:
        source, gaussian = np.divmod(_pick(weights.ravel(), len(pointing), rng), len(widths))
        return _scattered(directions[source], widths[gaussian], rng)

    return Emitter(SKY, float(weights.sum()), propose)


def _body(model: Model, body: Body, rng: np.random.Generator) -> Emitter:
    def propose(pointing: Pointing) -> Array:
        gaussian = _pick(body.flux[:, 0], len(pointing), rng)
        return _scattered(body.track(pointing), model.response.psf_widths[gaussian], rng)

    return Emitter(SKY, float(body.flux.sum()), propose, body.brightness)


def _scattered(directions: Array, widths: Array, rng: np.random.Generator) -> Array:
    distance = gaussian_radius(rng.random(len(widths)), widths)
    return offset_by(directions, distance, rng.uniform(0, 360, len(widths)))


def _diffuse(model: Model, roi: Circle, rng: np.random.Generator) -> Emitter:
    lat, lon = (
        grid.ravel() for grid in np.meshgrid(GALACTIC_B.nodes, GALACTIC_L.nodes, indexing="ij")
    )
    area = sky_cell_areas().repeat(GALACTIC_L.size)
    near = separation(from_galactic(lon, lat), roi.centre) < roi.radius + 2
    lat, lon = lat[near], lon[near]
    flux = np.maximum(diffuse_intensity(model, from_galactic(lon, lat))[:, 0], 0) * area[near]

    def propose(pointing: Pointing) -> Array:
        # A triangular spread round each node is the bilinear map.
        node = _pick(flux, len(pointing), rng)
        across, up = rng.triangular(-1, 0, 1, (2, len(pointing)))
        return from_galactic(lon[node] + across * GALACTIC_L.step, lat[node] + up * GALACTIC_B.step)

    return Emitter(SKY, float(flux.sum()), propose)


def _pick(weights: Array, size: int, rng: np.random.Generator) -> Array:
    running = np.cumsum(weights, dtype=float)
    return np.searchsorted(running, rng.random(size) * running[-1], "right")
