"""The model's rate: acceptance × orbit factor × efficiency × live fraction.

`component_rates` is that formula at single times and directions, and serves events, real or simulated.
`response.exposure` integrates the same factors over time. docs/method.md gives each one's terms.
"""

import numpy as np

from gtbkg.lat.angle_cuts import AngleCuts
from gtbkg.lat.efficiency import efficiency
from gtbkg.lat.pointing import Pointing
from gtbkg.lat.spacecraft import Spacecraft
from gtbkg.model.acceptance import acceptance
from gtbkg.model.acceptance_sums import sum_over_directions
from gtbkg.model.components import ISO, Model
from gtbkg.model.terms import ORBIT_TERMS
from gtbkg.sky.frames import sphere_points
from gtbkg.utils.arrays import Array, ratio
from gtbkg.utils.ranges import Range

# Directions for integrating over the whole sky, about 4.5° apart.
_SPHERE_POINTS = 2000
# Events within so many seconds share an orbit factor that needs such an integral.
_SHARED_TIME = 20


def component_rates(
    model: Model,
    spacecraft: Spacecraft,
    pointing: Pointing,
    directions: Array,
    orbit: Array | None = None,
) -> Array:
    """Return the rate from one J2000 unit vector per time sample, before any cut.

    The shape is (time samples, component, energy bin). ISO and LIMB are in counts per steradian and
    elapsed second. SKY is in cm², and gives such a rate when multiplied by the sky's intensity.
    `pointing` is `spacecraft.at` those times. `orbit` is their `orbit_factor`, if that is known already.
    """
    live_fraction = spacecraft.live_fraction_at(pointing.time)
    if orbit is None:
        orbit = _orbit_factor_of_events(model, pointing)
    rates = acceptance(model, pointing, directions) * orbit
    return rates * efficiency(efficiency_lines(model), live_fraction) * live_fraction[:, None, None]


def orbit_factor(model: Model, pointing: Pointing) -> Array:
    """Return the factor of the rate that is the same in all directions: the drift and the terms in L.

    The shape is (time samples, component, energy bin). ISO's is in counts per live second, and the
    others are pure numbers. In a method=PAPER model, ISO's also has the Earth's occultation, over the
    integral of the acceptance within the model's zenith cut (Vasileiou 2013).
    """
    factors = model.drift.at(pointing.time).astype(float)[:, None].repeat(3, axis=1)
    for term in ORBIT_TERMS:
        factors[:, term.component] *= term.table(model).at(pointing.mcilwain_l)
    if model.isotropic.occultation is not None:
        unocculted = model.isotropic.occultation.at(pointing.rocking)
        factors[:, ISO] *= ratio(unocculted, _isotropic_acceptance_in_cut(model, pointing))
    return factors


def efficiency_lines(model: Model) -> Array:
    """Return the efficiency's offsets and slopes against the live fraction: (2, component, energy bin)."""
    photons = model.response.efficiency
    return np.stack([model.isotropic.efficiency, photons, photons], axis=1)


def _orbit_factor_of_events(model: Model, pointing: Pointing) -> Array:
    if model.isotropic.occultation is None:
        return orbit_factor(model, pointing)
    steps = pointing.time // _SHARED_TIME
    _, first, which = np.unique(steps, return_index=True, return_inverse=True)
    return orbit_factor(model, pointing[first])[which]


def _isotropic_acceptance_in_cut(model: Model, pointing: Pointing) -> Array:
    solid_angle = 4 * np.pi / _SPHERE_POINTS
    angle_cuts = AngleCuts(np.degrees(np.sqrt(solid_angle)), Range(0, model.validity.zmax))
    weights = np.full((_SPHERE_POINTS, 3, len(model.energy_bins)), solid_angle)
    directions = sphere_points(_SPHERE_POINTS)
    return sum_over_directions(model, pointing, directions, angle_cuts, weights)[:, ISO]
