"""An adjustment's parameters, told as fractions by which the model changed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtbkg.adjust.fit import Likelihood, Posterior
from gtbkg.arrays import Array, ratio
from gtbkg.model.components import COMPONENTS, ISO

# Waves are told by the change at the first of these values, relative to that at the second.
_CONTRASTS = {
    "cos_theta": ("particles at theta 65 over 30 deg", np.cos(np.radians([65, 30]))),
    "up": ("particles at zenith 95 over 45 deg", np.cos(np.radians([95, 45]))),
    "east": ("particles in the east over the west", np.array([0.7, -0.7])),
}


class Correction(NamedTuple):
    """A fraction, and its error from the fit alone."""

    name: str
    value: float
    error: float


def corrections(likelihood: Likelihood, posterior: Posterior, used: Array) -> list[Correction]:
    """Each component's total, and then each entry that the data had a say in."""
    values, covariance = posterior.values, posterior.covariance
    before, after = likelihood.expected.weight * used, likelihood.weights(values) * used

    def spread(slopes: Array) -> float:
        return float(np.sqrt(slopes @ covariance @ slopes))

    found = []
    for component, name in enumerate(COMPONENTS):
        rows = likelihood.expected.component == component
        if (total := before[rows].sum()) > 0:
            slopes = after[rows] @ likelihood.design[rows] / total
            found.append(Correction(f"all {name}", after[rows].sum() / total - 1, spread(slopes)))
    for name, slopes in _entries(likelihood, np.abs(after)):
        change, prior = float(slopes @ values), float(np.linalg.norm(slopes))
        if (
            prior > 1e-3
            and change != 0
            and (spread(slopes) < 0.95 * prior or abs(change) > 0.5 * prior)
        ):
            found.append(Correction(name, np.expm1(change), np.exp(change) * spread(slopes)))
    return found


def _entries(likelihood: Likelihood, weights: Array) -> Iterator[tuple[str, Array]]:
    """Each one's name and derivatives. Its size is the rms over the events that it changes."""
    parameters, expected = likelihood.parameters, likelihood.expected
    unit = np.eye(len(parameters))
    by_component = np.bincount(expected.component, weights, 3)
    for n, parameter in enumerate(parameters.smooth):
        if not parameter.wave:
            size = ratio(
                weights @ likelihood.design[:, n] ** 2, parameters.applies[n] @ by_component
            )
            yield parameter.entry.name, unit[n] * np.sqrt(size)
    of_iso = weights * (expected.component == ISO)
    spectrum = np.bincount(expected.points.energy_bin, of_iso, len(parameters.model.energy_bins))
    spectrum = ratio(spectrum, spectrum.sum())
    for coordinate, (name, ends) in _CONTRASTS.items():
        slopes = np.zeros(len(parameters))
        for n, parameter in enumerate(parameters.smooth):
            if parameter.coordinate == coordinate:
                slopes[n] = parameter.entry.sigma @ spectrum * -np.diff(parameter.lever(ends))[0]
        yield name, slopes
    own = unit[len(parameters.smooth) :] * parameters.source_sigma[:, None]
    yield from zip(parameters.source_names, own, strict=True)
