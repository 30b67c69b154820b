"""The isotropic component from a template, with its particle part varying round the orbit."""

from dataclasses import replace

import numpy as np

from gtbkg.calibrate.start.constants import constants
from gtbkg.calibrate.start.folding import Folding
from gtbkg.files.inputs import InputFile
from gtbkg.lat.bins import Bins
from gtbkg.lat.isotropic_template import isotropic_intensity
from gtbkg.model.budget import USUAL_L
from gtbkg.model.components import Isotropic, Response
from gtbkg.model.coordinates import COS_THETA, MCILWAIN_L, instrument_integral
from gtbkg.model.table import Table
from gtbkg.utils.arrays import Array, linear_weights, ratio
from gtbkg.utils.resources import shipped

# Twelve values of McIlwain L that Fermi spends equal fractions of its livetime near.
ORBIT_L = np.array(
    [1.01, 1.05, 1.072, 1.093, 1.115, 1.139, 1.168, 1.203, 1.256, 1.332, 1.44, 1.564]
)


def photon_floor(energy: Array) -> Array:
    """Return the isotropic photon intensity in cm⁻² s⁻¹ sr⁻¹ MeV⁻¹ at `energy` (MeV).

    The curve lies just under the cleanest class's template. Whatever a template has above it is taken
    to be misclassified cosmic rays.
    """
    return 9e-8 * (energy / 100) ** -2.28 * np.exp(-energy / 3e5)


def isotropic_component(
    response: Response, rate: Array, particle_fraction: Array, centres: Array
) -> Isotropic:
    """Return an isotropic component whose mean over the orbit is `rate` (Hz, whole sky, per bin).

    Its `particle_fraction` varies with McIlwain L and from east to west as data/particles.txt says,
    at the bins' `centres` (MeV). It is spread over the field of view like the effective area.
    """
    behaviour = np.loadtxt(shipped("data") / "particles.txt")
    *cubic, dipole = (linear_weights(np.log(centres), np.log(behaviour[:, 0])) @ behaviour[:, 1:]).T

    def particles(mcilwain_l: Array) -> Array:
        """The BKGE's rates are per elapsed second, so dead time and pile-up are taken out of them."""
        powers = (mcilwain_l[:, None] - USUAL_L) ** np.arange(4)
        live = (powers[:, :3] @ constants()["live_fraction"])[:, None]
        corrected = np.array(cubic) + np.array(constants()["particles_against_l"])[:, None]
        return np.exp(powers[:, 1:] @ corrected) / (
            live * (response.efficiency[0] + response.efficiency[1] * live)
        )

    charged = particle_fraction * particles(MCILWAIN_L.nodes) / particles(ORBIT_L).mean(axis=0)
    relative = 1 - particle_fraction + charged
    shape = ratio(response.area.values, instrument_integral(response.area))
    return Isotropic(
        rate=Table((MCILWAIN_L,), rate * relative),
        instrument=response.area.with_values(shape),
        earth=Table.constant(np.ones(len(rate)), 2),
        east_west=Table((MCILWAIN_L,), dipole * charged / relative),
        efficiency=response.efficiency,
    )


def mean_rate(isotropic: Isotropic) -> Array:
    """Return the whole-sky rate in Hz in each energy bin, averaged over McIlwain L as the orbit does."""
    return isotropic.rate.at(ORBIT_L).mean(axis=0, dtype=float)


def template_component(
    response: Response,
    folding: Folding,
    isofiles: list[InputFile],
    is_transient: bool,
    surplus: Array,
) -> tuple[Isotropic, Array]:
    """Return the isotropic component that templates imply, and its particle fraction in each bin.

    `isofiles` is one template, or one for each event type. `surplus` is the rate of photons (Hz, per
    bin) that an earlier fit found beyond its own template.
    """
    intensities = [isotropic_intensity(file, folding.energy) for file in isofiles]
    areas = [
        part.area(folding.energy, COS_THETA.nodes).mean(axis=0) + 1e-9
        for part in folding.irfs.types
    ]
    intensity = np.average(intensities, axis=0, weights=areas if len(isofiles) > 1 else None)
    template = folding.undispersed_rate(intensity)
    photons = folding.undispersed_rate(np.minimum(photon_floor(folding.energy), intensity))
    centres, particles = Bins.from_edges(folding.edges).log_centre, template - photons
    if is_transient:
        tail = np.clip(np.log(centres / 5000) / np.log(4), 0, 1)
        particles = (
            particles * constants()["transient_level"] * constants()["transient_tail"] ** tail
        )
    rate = particles + np.maximum(photons + surplus, 0.2 * photons)
    particle_fraction = ratio(particles, rate)
    component = isotropic_component(response, rate, particle_fraction, centres)
    return replace(component, template=particles + photons), particle_fraction
