"""The isotropic component from a template, with its particle part varying round the orbit."""

import numpy as np

from gtbkg.arrays import Array, linear_weights, ratio
from gtbkg.calibrate.start.folding import Folding
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import Bins
from gtbkg.lat.isotropic_template import isotropic_intensity
from gtbkg.model.components import Isotropic, Response
from gtbkg.model.coordinates import MCILWAIN_L, instrument_integral
from gtbkg.model.table import Table
from gtbkg.resources import shipped

# Twelve values of McIlwain L that Fermi spends equal shares of its livetime near.
ORBIT_L = np.array(
    [1.01, 1.05, 1.072, 1.093, 1.115, 1.139, 1.168, 1.203, 1.256, 1.332, 1.44, 1.564]
)
_L_CENTRE = 1.2


def photon_floor(energy: Array) -> Array:
    """The part of any template taken to be photons: a curve just under the cleanest class's."""
    return 9e-8 * (energy / 100) ** -2.28 * np.exp(-energy / 3e5)


def isotropic_component(
    response: Response, rate: Array, particle_share: Array, centres: Array
) -> Isotropic:
    """A component whose orbit average is `rate`, arriving over the field of view as photons do."""
    behaviour = np.loadtxt(shipped("data") / "particles.txt")
    *cubic, dipole = (linear_weights(np.log(centres), np.log(behaviour[:, 0])) @ behaviour[:, 1:]).T

    def particles(mcilwain_l: Array) -> Array:
        return np.exp((mcilwain_l[:, None] - _L_CENTRE) ** np.arange(1, 4) @ np.array(cubic))

    charged = particle_share * particles(MCILWAIN_L.nodes) / particles(ORBIT_L).mean(axis=0)
    relative = 1 - particle_share + charged
    shape = ratio(response.area.values, instrument_integral(response.area))
    return Isotropic(
        rate=Table((MCILWAIN_L,), rate * relative),
        instrument=response.area.with_values(shape),
        earth=Table.constant(np.ones(len(rate)), 2),
        east_west=Table((MCILWAIN_L,), dipole * charged / relative),
        efficiency=response.efficiency,
    )


def template_component(
    response: Response, folding: Folding, isofile: InputFile
) -> tuple[Isotropic, Array]:
    """The isotropic component that a template implies, and the share of particles in each bin."""
    intensity = isotropic_intensity(isofile, folding.energy)
    rate = folding.undispersed_rate(intensity)
    photons = folding.undispersed_rate(np.minimum(photon_floor(folding.energy), intensity))
    share = 1 - ratio(photons, rate, 1)
    return isotropic_component(
        response, rate, share, Bins.from_edges(folding.edges).log_centre
    ), share
