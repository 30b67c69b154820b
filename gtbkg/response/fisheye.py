"""The fisheye effect on a point source: its soft photons are measured nearer the LAT's boresight.

The PSF is taken to be centred on the source's apparent position, which lies towards the boresight by
the MEDIAN of the CALDB's FISHEYE_CORRECTION table. At 100 MeV that is about 0.3° at θ = 40°, 1° at
60° and 4° at 70°, and it falls roughly as the square of the energy.
"""

import numpy as np

from gtbkg.lat.event_class import ANY_TYPE
from gtbkg.lat.irfs.caldb import Irfs
from gtbkg.sky.frames import dot
from gtbkg.utils.arrays import Array, ratio


def undo_fisheye(
    irfs: Irfs,
    directions: Array,
    energy: Array,
    z_axis: Array,
    source: Array | None = None,
    types: Array | None = None,
) -> Array:
    """Events' directions with the fisheye shift undone: unit vectors of shape (event, 3).

    A PSF about a source's true position describes these. The background model and the cuts describe
    the measured `directions`. `energy` is in MeV, and `z_axis` is the boresight at each event.

    The shift depends on the photon's true angle from the boresight. Give the unit vector of the
    `source`, or one for each event, if it is known to a degree or two; without it each event's own
    direction stands in. `types` are as in `fisheye_shift`.
    """
    source = directions if source is None else source
    shift = fisheye_shift(irfs, energy, dot(z_axis, source), types)
    return towards_boresight(directions, source, z_axis, -shift)


def fisheye_shift(irfs: Irfs, energy: Array, cos_theta: Array, types: Array | None = None) -> Array:
    """The shift towards the boresight, in degrees, for each pair of energy (MeV) and true cos θ.

    `types` give each event's place in `irfs.types`. Without them, or for ANY_TYPE, the types' shifts
    are averaged with their effective areas as weights.
    """
    shifts = np.array([part.psf.fisheye_shift(energy, cos_theta) for part in irfs.types])
    areas = np.array([part.area.at_pairs(energy, cos_theta) for part in irfs.types])
    mean = (shifts * ratio(areas, areas.sum(axis=0), 1 / len(areas))).sum(axis=0)
    if types is None:
        return mean
    return np.where(types == ANY_TYPE, mean, shifts[types, np.arange(len(types))])


def towards_boresight(vectors: Array, source: Array, z_axis: Array, angle: Array | float) -> Array:
    """`vectors` under the rotation that carries `source` towards `z_axis` by `angle` degrees.

    All are unit vectors in a last axis of 3, and they broadcast with `angle`. A rotation keeps solid
    angles, so a PSF keeps its normalisation. A source on the boresight is not moved.
    """
    axis = np.cross(source, z_axis)
    length = np.sqrt(dot(axis, axis))[..., None]
    axis = axis / np.maximum(length, 1e-12)
    turn = np.radians(angle)[..., None] * (length > 1e-12)
    along = axis * dot(axis, vectors)[..., None]
    return along + (vectors - along) * np.cos(turn) + np.cross(axis, vectors) * np.sin(turn)
