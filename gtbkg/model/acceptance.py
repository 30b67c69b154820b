"""The acceptance: the factor of each component's rate that depends on direction.

For ISO it is the share of the isotropic rate per steradian, for SKY the effective area in cm², and
for LIMB the limb's rate per steradian. Each is the product of its direction terms in `terms.TERMS`
and of its east-west dipole. `rate.component_rates` makes a rate of it.
"""

from functools import reduce
from operator import imul

import numpy as np

from gtbkg.lat.angle_cuts import BORESIGHT, SUN, ZENITH
from gtbkg.lat.pointing import Pointing
from gtbkg.model.components import Model
from gtbkg.model.coordinates import frame_coordinates, limb_lift
from gtbkg.model.table import blend
from gtbkg.model.terms import DIPOLE_TERMS, DIRECTION_TERMS
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array


def acceptance(model: Model, pointing: Pointing, directions: Array) -> Array:
    """Return the acceptance towards one J2000 unit vector per time sample.

    The shape is (time samples, component, energy bin). It is zero outside the field of view.
    """
    axes = pointing.axes().astype(np.float32)
    cosines = dot(axes, directions.astype(np.float32))
    limb = limb_geometry(pointing, axes, model.limb_follows_orbit)
    dipoles = dipole_strengths(model, pointing)
    components = acceptance_from_cosines(model, cosines, np.arange(len(pointing)), dipoles, limb)
    in_view = cosines[BORESIGHT] > lowest_cos_theta(model)
    return np.stack(components, axis=1) * in_view[:, None, None]


def acceptance_from_cosines(
    model: Model, cosines: Array, time_sample: Array, dipoles: Array, limb: Array
) -> list[Array]:
    """Return each component's acceptance, with shape (pairs, energy bin), inside the field of view.

    A pair is a direction at a time sample. `cosines` (axis, pairs) are those to the `moving_axes`, and
    `time_sample` is each pair's index into `dipole_strengths` and `limb_geometry`.
    """
    x, y, z, east, north, up = cosines[:SUN]
    coordinates = frame_coordinates(x, y, z, east, north, up, *limb.take(time_sample, axis=1))
    factors: list[list[Array]] = [[], [], []]
    # Tables on the same nodes share the work of finding them.
    corners: dict[object, list[tuple[Array, Array]]] = {}
    for term in DIRECTION_TERMS:
        table = term.table(model)
        if (key := (term.frame, table.axes)) not in corners:
            corners[key] = table.corners(*coordinates[term.frame])
        factors[term.component].append(blend(table.rows, corners[key]))
    for term in DIPOLE_TERMS:
        asymmetry = dipoles[term.component].take(time_sample, axis=0)
        asymmetry *= east[:, None]
        factors[term.component].append(np.add(asymmetry, 1, out=asymmetry))
    return [reduce(imul, parts) for parts in factors]


def dipole_strengths(model: Model, pointing: Pointing) -> Array:
    """Return the amplitudes of the east-west effect, with shape (component, time samples, energy bin)."""
    strengths = np.zeros((3, len(pointing), len(model.energy_bins)), np.float32)
    for term in DIPOLE_TERMS:
        strengths[term.component] = term.table(model).at(pointing.mcilwain_l)
    return strengths


def limb_geometry(pointing: Pointing, axes: Array, follows_orbit: bool = True) -> Array:
    """Return the cosine of the rocking angle and the `limb_lift`, with shape (2, time samples).

    These place the Earth's limb in the LAT's frame. `axes` are the pointing's `moving_axes`.
    """
    return np.array(
        [dot(axes[BORESIGHT], axes[ZENITH]), limb_lift(pointing.radius) * follows_orbit]
    )


def lowest_cos_theta(model: Model) -> float:
    """Return cos θ at the edge of the model's field of view, below which its acceptance is zero."""
    tables = model.isotropic.instrument, model.response.area
    return max(0.0, min(_first_used(t.values) * t.axes[0].step + t.axes[0].start for t in tables))


def _first_used(values: Array) -> int:
    return int(np.argmax(values.any(axis=(1, 2)))) - 1
