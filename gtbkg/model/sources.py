"""A model's point sources, numbered together: the catalogued ones, and then the Sun and the Moon."""

from dataclasses import replace
from functools import cache

import numpy as np

from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import Model, Sky
from gtbkg.model.shipped import named_model
from gtbkg.sky.frames import lon_lat, separation, unit_vectors
from gtbkg.utils.arrays import Array

# Two models' sources are the same if they are this close (degrees).
_SAME_PLACE = 1e-3
# A source of this σ (degrees) is half as wide as the sharpest PSF, and can be fitted as a point.
LARGEST_POINT = 0.05


def source_name(model: Model, number: int) -> str:
    """Return a name such as "Sun" or "3C 279 (4FGL J1256.1-0547)", or else the coordinates."""
    sky = model.sky
    if number >= len(sky.source_flux):
        return sky.bodies[number - len(sky.source_flux)].name.capitalize()
    if sky.source_names:
        return sky.source_names[number]
    direction, named = sky.source_directions[number], shipped_sky()
    nearest = int(np.argmax(named.source_directions @ direction))
    if separation(named.source_directions[nearest], direction) < _SAME_PLACE:
        return named.source_names[nearest]
    return "source at ({:.3f}, {:.3f})".format(*lon_lat(direction))


def is_extended(model: Model, number: int) -> bool:
    """Return whether a source is catalogued as too wide to be fitted as a point."""
    sky = model.sky
    return number < len(sky.source_flux) and bool(
        sky.sizes_of(np.array([number]))[0] > LARGEST_POINT
    )


def extent_text(size: float) -> str:
    """Return text such as "68% within 0.7°", for a Gaussian source of this σ in degrees."""
    return f"68% within {1.51 * size:.1g}°"


@cache
def shipped_sky() -> Sky:
    """Return the sky of the shipped SOURCE model, whose sources have names."""
    return named_model("calfile", "P8R3_SOURCE").sky


def number_at(sky: Sky, ra: float, dec: float) -> int | None:
    """Return the number of the catalogued source at this J2000 position (degrees), if there is one."""
    angles = separation(sky.source_directions[: len(sky.source_flux)], unit_vectors(ra, dec))
    return int(np.argmin(angles)) if angles.min(initial=180) < _SAME_PLACE else None


def source_separations(model: Model, position: Array, pointing: Pointing) -> Array:
    """Return each source's angle (degrees) from a J2000 unit vector.

    For the Sun and the Moon it is the least angle at the times of `pointing`.
    """
    fixed = separation(model.sky.source_directions, position)
    tracks = (separation(body.track(pointing), position) for body in model.sky.bodies)
    return np.append(fixed, [angles.min(initial=180.0) for angles in tracks])


def usual_fluxes(model: Model) -> Array:
    """Return the flux (cm⁻² s⁻¹) that the model gives each source, with shape (source, energy bin)."""
    return np.vstack([model.sky.source_flux, *(body.flux.sum(axis=0) for body in model.sky.bodies)])


def variabilities(model: Model) -> Array:
    """Return the fractional scatter of each source's flux."""
    return np.append(model.sky.source_variability, [body.variability for body in model.sky.bodies])


def without_sources(model: Model, numbers: Array) -> Model:
    """Return the model with no flux from these sources. Every source keeps its number."""
    if not len(numbers):
        return model
    sky, count = model.sky, len(model.sky.source_flux)
    is_kept = ~np.isin(np.arange(count + len(sky.bodies)), numbers)
    bodies = tuple(replace(b, flux=b.flux * is_kept[count + n]) for n, b in enumerate(sky.bodies))
    flux = sky.source_flux * is_kept[:count, None]
    return replace(model, sky=replace(sky, source_flux=flux, bodies=bodies))


def with_variability(model: Model, numbers: Array, variability: Array | float) -> Model:
    """Return the model with this fractional scatter for the fluxes of these sources."""
    if not len(numbers):
        return model
    sky, count = model.sky, len(model.sky.source_flux)
    scatter = variabilities(model)
    scatter[numbers] = variability
    bodies = (replace(b, variability=float(scatter[count + n])) for n, b in enumerate(sky.bodies))
    return replace(model, sky=replace(sky, source_variability=scatter[:count], bodies=(*bodies,)))
